"""What has come of a request, or of a file: the results, and what the user has done to them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event
from typing import Any, TypeAlias

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Track
from sonobayes.core.measures.edits import UNPAINTED, paint_of, sure_labels, with_paint
from sonobayes.core.measures.regions import Window, window_at
from sonobayes.core.restoration import Restoration
from sonobayes.core.timing import Timing
from sonobayes.io.store.series import Series
from sonobayes.plugin.runs.notebook import Frame, Notebook, frame_number
from sonobayes.plugin.runs.request import Request
from sonobayes.plugin.runs.stored import StoredFrames


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """What a method without chains gives."""

    trf: Array
    bmode: Array
    status: str = "finished"
    progress: float = 1.0


Outcome: TypeAlias = Restoration | Deconvolution
# By the index of a frame in the scan, an image of that whole frame with the label of each painted pixel.
Paint: TypeAlias = Mapping[tuple[int, ...], Array]

# News of a run comes by frame. Under this key comes the scan itself, to show until there is an estimate.
PREVIEW = -1


@dataclass(frozen=True, eq=False)
class Run:
    """``layer.metadata["sonobayes"].run``.

    Attributes
    ----------
    request
        ``None`` for a result that was read from a file.
    results
        By position in `frames`. Those of a series file are read when they are asked for.
    failures
        Why a frame of a stack could not be restored.
    resumptions
        The ``iterations`` of each press of Continue that changed where the run ends.
    earlier_paint
        What the user had painted before the run. It is kept where the run does not reach, too.
    file, saved_method
        Where a result without a request was read from, and the `Method` value in its layers' names.
    notebook
        The user's objects.
    timing
        What the user says that the frames are, in place of what the file tells.
    """

    request: Request | None
    results: Mapping[int, Outcome] = field(default_factory=dict)
    failures: Mapping[int, str] = field(default_factory=dict)
    resumptions: tuple[int | None, ...] = ()
    is_running: bool = False
    earlier_paint: Paint = field(default_factory=dict)
    file: Path | None = None
    saved_method: str = ""
    notebook: Notebook = field(default_factory=Notebook)
    timing: Timing = field(default_factory=Timing)

    @property
    def method_name(self) -> str:
        """What stands between the scan's name and a layer's role."""
        return self.request.method.value if self.request else self.saved_method

    @property
    def shares_psf(self) -> bool:
        """Whether its frames were restored as one loop, as the viewer always does."""
        if not isinstance(stored := self.results, StoredFrames):
            return self.frame_count > 1
        return bool(stored.series.view.get("share_psf") or stored[max(stored)].settings.shared)

    @property
    def restorations(self) -> Mapping[int, Restoration]:
        """The results that have labels, in the order of their frames."""
        if isinstance(self.results, StoredFrames):
            return self.results
        return {at: result for at, result in sorted(self.results.items()) if isinstance(result, Restoration)}

    @property
    def is_painted(self) -> bool:
        """Whether there is any paint to clear. In a file's frames it is not looked for."""
        held = self.results.painted if isinstance(self.results, StoredFrames) else self.restorations
        return bool(self.earlier_paint) or any(result.edited is not None for result in held.values())

    @property
    def has_classes(self) -> bool:
        """Whether its results are, or will be, `Restoration`s."""
        return self.request is None or self.request.method.samples

    @property
    def frames(self) -> tuple[Frame, ...]:
        """The index in the scan of each of the run's frames."""
        if isinstance(self.results, StoredFrames):
            return tuple((at,) for at in range(self.results.count))
        return self.request.frames if self.request else ((),)

    @property
    def window(self) -> Window:
        """The block of each frame that it covers."""
        if self.request:
            return self.request.window
        if isinstance(self.results, StoredFrames):
            return window_at((0, 0), self.results.first.data.shape)
        return window_at((0, 0), self.results[0].trf.shape if self.results else (0, 0))

    def marked(self, position: int, *, with_tracks: bool = True) -> Restoration:
        """One frame's result, with the user's objects and timing."""
        result, frame = self.restorations[position], self.frames[position]
        self.notebook.adopt(frame, self.window, result.objects)
        objects = self.notebook.objects(frame, self.window, with_tracks=with_tracks)
        return replace(result, objects=objects, scan=self.timing.of_frame(result.scan, frame_number(frame)))

    def tracks(self) -> dict[str, Track]:
        """The objects that were followed through its frames."""
        tracks = self.notebook.tracks(self.window) if self.frame_count > 1 else {}
        return {name: _within(track, self.results) for name, track in tracks.items()}

    def series(self, stop: Event | None = None) -> Series:
        """Its frames as the library takes them, without the tracks. After ``stop``, work on them ends in an error."""

        def read(position: int) -> Restoration:
            if stop is not None and stop.is_set():
                raise InputError("Stopped.")
            return self.marked(position, with_tracks=False)

        return Series(self.restorations, read)

    def frozen(self) -> "Run":
        """With the objects as they are now, for another thread to read."""
        return replace(self, notebook=copy(self.notebook))

    def with_changes(self, painted: Mapping[int, Restoration], geometry: Mapping[str, Any]) -> "Run":
        """With other labels in some frames, and with these fields in the scans of all."""
        if isinstance(stored := self.results, StoredFrames):
            changes = {"painted": {**stored.painted, **painted}, "geometry": geometry or stored.geometry}
            return replace(self, results=replace(stored, **changes))  # type: ignore[arg-type]
        results = {**self.restorations, **painted}
        if geometry:
            results = {at: replace(x, scan=replace(x.scan, **geometry)) for at, x in results.items()}
        return replace(self, results=results)

    def paint(self) -> Paint:
        """All that the user has painted, before the run and over its results."""
        paint = dict(self.earlier_paint)
        for position, result in self.restorations.items():
            if result.edited is not None or self.frames[position] in paint:
                around = paint.get(self.frames[position], UNPAINTED)
                paint[self.frames[position]] = self._in_frame(paint_of(result), around)
        return {frame: image for frame, image in paint.items() if (image != UNPAINTED).any()}

    def _sure_labels(self) -> Paint:
        """In each painted frame, the labels that the run was surest of, and 0 elsewhere."""
        painted = {at: result for at, result in self.restorations.items() if result.edited is not None}
        return {self.frames[at]: self._in_frame(sure_labels(result), 0) for at, result in painted.items()}

    def holding_paint(self, request: Request) -> Request:
        """A later request, made to hold what was painted over this run and to keep the meaning of its numbers.

        Left to itself, a stroke would name the whole tissue under it, and so undo the correction. So the chains
        start from the labels that this run was surest of.
        """
        paint, sure, given = self.paint(), self._sure_labels(), request.options.get("labels", 0)
        parts = {
            at: paint[frame][request.window] for at, frame in enumerate(request.frames) if frame in paint
        }
        labels = {at: np.where(p > 0, p, given).astype(np.uint8) for at, p in parts.items() if (p > 0).any()}
        if not labels:
            return request
        counts = [len(result.class_std) for result in self.restorations.values()]
        classes = max([*counts, *(int(image.max()) for image in labels.values())])
        options = (
            {**request.options, "classes": classes}
            if request.options["classes"] == "auto"
            else request.options
        )
        held = {at: {"labels": image} for at, image in labels.items()}
        if options["classes"] == classes and "initial_labels" not in options:
            for at in (at for at in held if request.frames[at] in sure):
                held[at]["initial_labels"] = sure[request.frames[at]][request.window]
        return replace(request, held=held, options=options)

    @property
    def result(self) -> Outcome:
        """The result, or the last frame's if there are several, with the user's objects."""
        return self.marked(max(self.results)) if self.has_classes else self.results[max(self.results)]

    @property
    def frame_count(self) -> int:
        """How many frames were asked for."""
        return len(self.frames)

    @property
    def progress(self) -> float:
        """The share of the work that is done."""
        shares = (1 if result.status == "finished" else result.progress for result in self.results.values())
        return (sum(shares) + len(self.failures)) / self.frame_count

    @property
    def unfinished(self) -> set[int]:
        """The frames that were stopped, or never started."""
        done = {at for at, result in self.results.items() if result.status == "finished"}
        return set(range(self.frame_count)) - done - set(self.failures)

    @property
    def to_continue(self) -> set[int]:
        """The frames that Continue works on: the unfinished ones first, then those whose chains are kept."""
        if self.request is None:
            return set()
        return self.unfinished or {
            at for at, x in self.results.items() if getattr(x, "state", None) is not None
        }

    def updated(self, news: Mapping[int, Outcome | str]) -> "Run":
        """With newer results, or failures, for some frames. The user's paint stays on them."""
        results = {at: self._painted(at, item) for at, item in news.items() if not isinstance(item, str)}
        failures = {at: item for at, item in news.items() if isinstance(item, str)}
        return replace(self, results={**self.results, **results}, failures={**self.failures, **failures})

    def ended(self) -> "Run":
        """With each frame that was still running marked as stopped."""
        results = {
            at: replace(result, status="stopped") if result.status == "running" else result
            for at, result in self.results.items()
        }
        return replace(self, results=results, is_running=False)

    def _in_frame(self, image: Array, around: Array | int) -> Array:
        """An image of the window, in its place in the whole frame."""
        if self.request is None:
            return image
        whole = np.full(self.request.scan.data.shape[-2:], around, image.dtype)
        whole[self.request.window] = image
        return whole

    def _painted(self, position: int, result: Outcome) -> Outcome:
        if not (isinstance(result, Restoration) and self.request):
            return result
        if isinstance(earlier := self.results.get(position), Restoration):
            return result if earlier.edited is None else with_paint(result, paint_of(earlier))
        paint = self.earlier_paint.get(self.frames[position])
        return result if paint is None else with_paint(result, paint[self.request.window])


def _within(track: Track, frames: Mapping[int, object]) -> Track:
    """A later run may have been stopped before it reached all of a track's frames."""
    if all(at in frames for at in track.objects):
        return track
    marked, doubtful = (tuple(at for at in some if at in frames) for some in (track.marked, track.doubtful))
    objects = {at: found for at, found in track.objects.items() if at in frames}
    return replace(track, objects=objects, marked=marked, doubtful=doubtful)
