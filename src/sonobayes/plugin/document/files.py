"""From a result file or a series to a document, and back."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes import InputError, Restoration, Scan, load_result, load_series, save_result, save_series
from sonobayes.core.arrays import Array
from sonobayes.core.running.region import region_of
from sonobayes.io.failures import reading
from sonobayes.io.store.result import saved_view
from sonobayes.io.store.result_folder import loops, result_files
from sonobayes.io.store.series import Series, size_mismatch
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.geometry import fields_of, with_geometry
from sonobayes.plugin.document.lazy import lazy_frames
from sonobayes.plugin.document.objects import ObjectState
from sonobayes.plugin.document.runs import Method, RunRecord


class StoredFrames(Series):
    """The frames of a file, which must have one ``shape``. ``series`` is replaced when the file is."""

    def __init__(self, series: Series, shape: tuple[int, ...]) -> None:
        super().__init__(series, self._of_one_shape, files=series.files)
        self.series, self._shape = series, shape
        self.opened_scan: Scan | None = None  # The stack of these frames, before any change of its geometry.

    def _of_one_shape(self, frame: int) -> Restoration:
        if (result := self.series[frame]).labels.shape != self._shape:
            raise InputError(size_mismatch(frame, result.labels.shape, "shown first", self._shape))
        return result


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredScan(Scan):
    """The scans of `StoredFrames` as a stack. Each frame has its own time and gain, which only the file knows."""

    stored: StoredFrames = field(repr=False)

    def frame(self, index: int) -> Scan:
        """One frame as it was stored, but in this scan's geometry if the user has set one."""
        if index not in self.stored:
            raise InputError(f"The file has no frame {index}.")
        scan = self.stored[index].scan
        return scan if self is self.stored.opened_scan else with_geometry(scan, self)


def result_document(result: Restoration, file: Path, look: dict[str, Any]) -> Document:
    """The document of one result, which is or will be in ``file``."""
    code = f"sonobayes.load_result({str(file)!r}).scan"
    document = Document(str(look.get("name", file.stem)), result.scan, code)
    is_running = result.status == "running"
    _add_run(document, file, look, (0,), region_of(result), computed={0: result}, is_running=is_running)
    return document


def load_document(file: Path) -> Document:
    """The document of a result file."""
    result, look = load_result(file), saved_view(file)
    with reading(file):
        return result_document(result, file, look)


def load_loop(paths: Sequence[Path]) -> Document:
    """The document of a series file, or of the files of a scan's frames. A frame is read when it is looked at."""
    series = load_series(paths)
    look, name = series.view, series.view.get("name", paths[0].stem)
    if len(paths) > 1:
        name = next(iter(loops(result_files(paths)))).name
    with reading(series.files[0]):
        shown = look["shown_frame"] if look.get("shown_frame") in series else min(series)
        first, count = series[shown].scan, max(max(series) + 1, look.get("frame_count", 0), 2)
        stored = StoredFrames(series, first.data.shape)
        stored.opened_scan = _stack(stored, first, count)
        document = Document(str(name), stored.opened_scan)
        document.seen.extend(tracks := series.tracks)
        document.objects.state = ObjectState(tracks={str(track.name): track for track in tracks})
        look, region = look | {"shown_frame": shown}, region_of(series[shown])
        _add_run(document, paths[0], look, tuple(range(count)), region, stored=stored)
        return document


def plan_saving(
    run: RunRecord, path: Path, look: dict[str, Any], save: Callable[..., object] | None = None
) -> Callable[[], None]:
    """A function that any thread may call to save the run as it is now. ``save`` stands in for `save_result`."""
    document, objects, state = run.document, run.document.objects, run.document.objects.state
    source = _source_in(path, document.scan)
    if source is not None and not set(source) <= set(run.results):  # Their samples may be nowhere else.
        raise InputError(f"{path.name} holds frames that this run lacks. Run all, or choose another name.")
    series, tracks, single = document.series(run), document.tracks(run), None if run.is_loop else run.result
    # Where objects would be left out, a file that holds them is not replaced, and the document stays unsaved.
    is_whole = not document.frames_without_result
    revision, seen = (document.revision, document.seen) if is_whole else (document.saved_revision, [])
    save_single = save or partial(save_result, path=path, overwrite=True)

    def write() -> None:
        if single is not None:
            save_single(single, view=look, seen=seen)
            document.seen.extend(single.objects.values())
        else:
            document.read_all()
            save_series(series, path, tracks=tracks, overwrite=True, view=look, seen=seen)
            document.seen.extend([*tracks, *(x for at in series for x in objects.of(at, state).values())])
            if source is not None:
                source.series = load_series(path)
        document.file, document.saved_revision = path, revision

    return write


def _source_in(path: Path, scan: Scan) -> StoredFrames | None:
    """The frames of a scan, if they are read from that file."""
    if isinstance(scan, StoredScan) and path.exists():
        return scan.stored if any(x.exists() and path.samefile(x) for x in scan.stored.files) else None
    return None


def _add_run(document: Document, file: Path, look: dict[str, Any], *covered: Any, **facts: Any) -> None:
    method = Method.HMC if look.get("method") == Method.HMC.value else Method.SONOBAYES
    document.runs = [RunRecord(document, method, *covered, **facts)]
    document.file, document.look, document.objects.selected = file, look, look.get("selected")


def _stack(stored: StoredFrames, first: Scan, count: int) -> StoredScan:
    def samples(frame: int) -> Array:
        with suppress(InputError, KeyError):  # The widgets report a frame that cannot be read.
            return np.asarray(stored[frame].scan.data, first.data.dtype)
        return np.zeros(first.data.shape, first.data.dtype)

    data = lazy_frames(samples, (count,), first.data.shape, first.data.dtype)
    changes: dict[str, Any] = {"data": data, "frame_times_s": None, "gain_db": None}
    return StoredScan(**fields_of(first) | changes, stored=stored)
