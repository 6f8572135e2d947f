"""One scan, and all that has been done to it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from psygnal import Signal

from sonobayes import InputError, Restoration, Scan, Sector, Series
from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_values, pixel_centres
from sonobayes.core.marked import Marked, Track
from sonobayes.core.measure.edits import UNPAINTED, paint_of, with_paint, without_paint
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.core.timing import Timing
from sonobayes.io.read.truth_file import Truth
from sonobayes.plugin.document.geometry import geometry_code, geometry_of, with_geometry
from sonobayes.plugin.document.objects import MarkedObjects
from sonobayes.plugin.document.runs import Method, RunRecord
from sonobayes.workflows.marking import with_tracks


class Document:
    """A scan with its runs, objects and paint, whether from a run, a file or a study. A single image is frame 0.

    Attributes
    ----------
    scan
        The samples, perhaps lazy, in the geometry that they are shown in.
    truth
        The true TRF, labels and levels of a simulated scan.
    stack
        The shape of its layers before depth and line. Frames count through all of these axes.
    runs
        The latest run of each method, and any that is under way. The last in the list is the one in use.
    paint
        By frame, the label of each painted pixel, or ``None`` where the user has cleared the paint of a file.
    timing
        What the user says that the frames are, in place of what the file tells.
    file
        The file that it was read from, or last saved to.
    seen
        The objects that it has read or saved. Saving may replace these in the file, but no other writer's.
    look
        The display settings that its file holds, such as the layers' contrast and the frame shown.
    revision, saved_revision
        The count of its changes, now and at the last save.
    """

    changed = Signal()

    def __init__(self, name: str, scan: Scan, code: str | None = None, truth: Truth | None = None) -> None:
        self.name, self.scan, self.truth = name, scan, truth or Truth()
        self.stack: tuple[int, ...] = tuple(scan.data.shape[:-2])
        self.runs: list[RunRecord] = []
        self.objects = MarkedObjects(self.touch, self.changed.emit)
        self.paint: Mapping[int, Array | None] = {}
        self.timing = Timing()
        self.file: Path | None = None
        self.seen: list[Marked | Track] = []
        self.look: dict[str, Any] = {}
        self.revision = self.saved_revision = 0
        self._code, self._opened_scan = code, scan
        self._stored_paint: dict[int, Array] = {}
        self._earlier_paint: dict[int, list[Array]] = {}  # By frame, the paint that a save may replace.

    def __deepcopy__(self, memo: object) -> "Document":
        return self  # Duplicating a layer must not copy open files and the chains' state.

    @property
    def code(self) -> str | None:
        """A Python expression for ``scan``, if there is one."""
        if self._code is None or geometry_of(self.scan) == geometry_of(self._opened_scan):
            return self._code
        return f"replace({self._code}, {geometry_code(self.scan)})"

    @property
    def has_new_geometry(self) -> bool:
        """Whether the user has set a geometry, which then holds for all frames. Until then each keeps its own."""
        return self.scan is not self._opened_scan

    @property
    def run(self) -> RunRecord | None:
        """The run that objects are marked on, and that is saved."""
        return next((run for run in reversed(self.runs) if run.method.has_chains), None)

    @property
    def is_running(self) -> bool:
        """Whether any of its runs is under way."""
        return any(run.is_running for run in self.runs)

    @property
    def settled_revision(self) -> int | None:
        """``revision``, but ``None`` throughout a run, whose updates are not worth measuring."""
        return None if self.is_running else self.revision

    @property
    def can_close(self) -> bool:
        """Whether closing would lose nothing."""
        return not self.runs or (self.revision == self.saved_revision and not self.is_running)

    @property
    def is_at_risk(self) -> bool:
        """Whether closing would lose what the user did by hand, or the long work of restoring a loop."""
        by_hand = self.objects.earlier or self.objects.frames or self.paint or self.timing != Timing()
        return bool(by_hand or (self.run and self.run.is_loop and self.run.computed)) and not self.can_close

    @property
    def frames_without_result(self) -> set[int]:
        """The frames with objects or paint from an earlier run, but no result in this one. They cannot be saved."""
        return {frame for frame in {*self.objects.frames, *self.all_paint()} if not self.has_picture(frame)}

    def touch(self) -> None:
        """Note a change that is worth saving."""
        self.revision += 1
        self.changed.emit()

    def run_of(self, method: Method) -> RunRecord | None:
        """The latest run of a method."""
        return next((run for run in reversed(self.runs) if run.method is method), None)

    def bring_forward(self, run: RunRecord) -> None:
        """Make a run the one in use, and add it if it is new."""
        self.runs = [*(other for other in self.runs if other is not run), run]
        self.changed.emit()

    def has_picture(self, frame: int) -> bool:
        """Whether there is a result to outline on."""
        return (run := self.run) is not None and frame in run.results

    def frame(self, index: int, run: RunRecord | None = None) -> Restoration:
        """One frame's result, with the user's objects, tracks, paint and geometry."""
        return with_tracks(self._reader(run or self.run)(index), self.objects.state.tracks.values(), index)

    def series(self, run: RunRecord | None = None) -> Series:
        """The frames as they are now, without the tracks, for any thread to read."""
        run = run or self.run
        return Series(run.results if run else (), self._reader(run))

    def tracks(self, run: RunRecord | None = None) -> list[Track]:
        """The objects that were followed, in the frames that have a result."""
        results = run.results if (run := run or self.run) else {}
        within = (_within(track, results) for track in self.objects.state.tracks.values())
        return [track for track in within if track.objects]

    def all_paint(self) -> dict[int, Array]:
        """The paint of each frame that has any, as far as the frames of a file have been read."""
        paint = {**self._stored_paint, **self.paint}
        return {at: image for at, image in paint.items() if image is not None and (image != UNPAINTED).any()}

    def set_paint(self, paint: Mapping[int, Array | None]) -> None:
        """Replace the paint of some frames."""
        for frame in paint:
            if (earlier := self.paint.get(frame)) is not None:
                self._earlier_paint.setdefault(frame, []).append(earlier)
        self.paint = {**self.paint, **paint}
        self.touch()

    def paint_as(self, frame: int, shown: Array, sector: Sector | None) -> None:
        """Derive a frame's paint from the labels that its layer shows. napari's undo sends no event to follow."""

        def picture(labels: Array) -> Array:
            return sector.convert(labels) if sector else labels

        def samples(image: Array) -> Array:
            return nearest_values(image, sector.to_picture(pixel_centres(sector.shape))) if sector else image

        result = self.frame(frame)
        if (differs := (shown != picture(result.labels)) & (shown <= MAX_CLASSES)).any():
            is_unedited = samples(shown == picture(without_paint(result).labels))
            strokes = np.where(is_unedited, UNPAINTED, samples(shown).astype(np.int8))
            if not np.array_equal(
                paint := np.where(samples(differs), strokes, paint_of(result)), paint_of(result)
            ):
                self.set_paint({frame: paint})
        if (label := shown.max()) > MAX_CLASSES:
            raise InputError(f"Label {label} is painted, but classes go up to {MAX_CLASSES}. Paint over it.")

    def read_all(self) -> None:
        """Read the objects and the paint of every frame in the file, so that they outlast a new run."""
        read = self._reader(self.run)
        for index in self.run.stored if self.run else ():
            with suppress(InputError):  # The widgets report a frame that cannot be read.
                read(index)

    def _reader(self, run: RunRecord | None) -> Callable[[int], Restoration]:
        results, state = run.results if run else {}, self.objects.state
        paint, scan, timing, has_new_geometry = self.paint, self.scan, self.timing, self.has_new_geometry

        def read(index: int) -> Restoration:
            result: Restoration = results[index]
            # Only the first reading counts. What another writer adds later is not shown, so we may not replace it.
            if index not in self.objects.stored:
                self.objects.stored[index] = result.objects
                self.seen.extend(result.objects.values())
                if result.edited is not None:
                    self._stored_paint[index] = paint_of(result)
                    self._earlier_paint.setdefault(index, []).append(self._stored_paint[index])
            result, strokes = without_paint(result), paint.get(index, self._stored_paint.get(index))
            placed = with_geometry(result.scan, scan) if has_new_geometry else result.scan
            return replace(
                result if strokes is None else with_paint(result, strokes),
                objects=dict(self.objects.of(index, state)),
                superseded_paint=tuple(self._earlier_paint.get(index, ())),
                scan=timing.of_frame(placed, index),
            )

        return read


def until_stopped(series: Series, stop: Event) -> Series:
    """The same frames, but reading one raises once ``stop`` is set, which ends any work on them."""

    def read(index: int) -> Restoration:
        if stop.is_set():
            raise InputError("Stopped.")
        return series[index]

    return Series(series, read)


def _within(track: Track, frames: Mapping[int, object]) -> Track:
    """The part of a track in these frames. A later run may have been stopped before it reached them all."""
    if all(at in frames for at in track.objects):
        return track
    marked, doubtful = (tuple(at for at in some if at in frames) for some in (track.marked, track.doubtful))
    objects = {at: found for at, found in track.objects.items() if at in frames}
    return replace(track, objects=objects, marked=marked, doubtful=doubtful)
