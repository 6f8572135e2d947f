"""A loop or a volume whose frames are read when they are asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, SupportsIndex

from numpy.typing import ArrayLike

from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.marked import Track, listed_tracks
from sonobayes.core.measure.frames import in_order
from sonobayes.core.restoration import Restoration
from sonobayes.core.timing import Timing
from sonobayes.io.failures import FilePath, as_path, reading
from sonobayes.io.limits import check_frame_number
from sonobayes.io.store.keeping import readable_scan
from sonobayes.io.store.layout import SERIES_FORMAT
from sonobayes.io.store.reading import StoredFile, format_of, opened
from sonobayes.io.store.result import load_result, saved_view
from sonobayes.io.store.result_folder import frame_files, result_files

FRAMES_KEPT = 2  # Frames that stay in memory, since two neighbours are often used in turn.
REPLACED = "The file has changed, and no longer has the frames with which it was opened. Open it again."


class Tracks(tuple[Track, ...]):
    """A tuple of tracks that also takes a name for an index."""

    def __getitem__(self, key: SupportsIndex | slice | str) -> Any:
        by_name = {track.name: track for track in self}
        return by_name[key] if isinstance(key, str) else super().__getitem__(key)

    def __contains__(self, item: object) -> bool:
        return any(item is track or item == track.name for track in self)


class SeriesSource:
    """Reads frames and tracks for as long as the file holds the recording with which it was opened.

    Attributes
    ----------
    stamp
        The file's inode, size and modification time when it was opened.
    seen
        The tracks that were read from here, or saved with this series.
    """

    def __init__(self, path: Path) -> None:
        with reading(path), opened(path) as stored:
            stored.require_known_version()
            self.path, self.stamp = path, stored.stamp
            self.frames, self.view = stored.frames(), stored.view()
            self._checked_stamp, self._fingerprints = stored.stamp, self._end_fingerprints(stored)
        self._tracks: list[Track] | None = None
        self.seen: list[Track] = []

    def result(self, frame: int) -> Restoration:
        try:
            with self._opened() as stored:
                if not stored.has(frame):
                    raise InputError(REPLACED)
                return stored.result(frame)
        except InputError as error:
            raise InputError(f"Frame {frame} of {error}") from error

    def tracks(self) -> list[Track]:
        if self._tracks is None:
            self._tracks = self.present_tracks()
            self.seen += self._tracks
        return self._tracks

    def present_tracks(self) -> list[Track]:
        """The tracks that the file has now, for a copy of it. They do not count as seen by the user."""
        with self._opened() as stored:
            return stored.tracks()

    def note_saved(self, tracks: list[Track]) -> None:
        self.seen += tracks
        self._tracks = None

    @contextmanager
    def _opened(self) -> Iterator[StoredFile]:
        with reading(self.path), opened(self.path) as stored:
            if stored.stamp != self._checked_stamp:
                if not self._fingerprints.items() <= self._end_fingerprints(stored).items():
                    raise InputError(REPLACED)
                self._checked_stamp = stored.stamp
            yield stored

    def _end_fingerprints(self, stored: StoredFile) -> dict[int, str]:
        """Fingerprints of the first and the last frame, where they can be read."""
        prints = {}
        for frame in {*self.frames[:1], *self.frames[-1:]}:
            with suppress(InputError):  # It is reported when that frame is asked for.
                if marked := readable_scan(stored, frame):
                    prints[frame] = fingerprint(marked.scan.data)
        return prints


class Series(Mapping[int, Restoration]):
    """Maps the index of each frame to its result, which is read when it is asked for. `load_series` makes one.

    Attributes
    ----------
    files
        Where the frames are.
    view
        What the viewer noted about the layers, if it saved them.
    """

    def __init__(
        self,
        frames: Iterable[int],
        read: Callable[[int], Restoration],
        source: SeriesSource | None = None,
        files: Iterable[Path] = (),
        view: dict[str, Any] | None = None,
    ) -> None:
        self._frames = dict.fromkeys(sorted(frames))
        check_frame_number(max(self._frames, default=0))
        self._read, self.source = lru_cache(FRAMES_KEPT)(read), source
        self.files, self.view = tuple(files), view or {}

    def __getitem__(self, frame: int) -> Restoration:
        if frame not in self:
            raise KeyError(frame)
        return self._read(int(frame))

    def __contains__(self, frame: object) -> bool:
        return frame in self._frames

    def __iter__(self) -> Iterator[int]:
        return iter(self._frames)

    def __len__(self) -> int:
        return len(self._frames)

    @property
    def tracks(self) -> Tracks:
        """The objects that were followed, by position or by name: ``series.tracks["vessel"]``."""
        return Tracks(self.source.tracks() if self.source else ())

    def with_timing(
        self,
        *,
        frame_rate: float | None = None,
        frame_times_s: ArrayLike | None = None,
        slice_mm: float | None = None,
    ) -> "Series":
        """The same frames as a loop, with its rate in Hz or a time for each index, or as a volume with its step."""
        timing = Timing.of(frame_rate, frame_times_s, slice_mm)
        timing.require_frames(max(self, default=-1) + 1)
        return map_frames(
            self, lambda frame, result: replace(result, scan=timing.of_frame(result.scan, frame))
        )

    def __repr__(self) -> str:
        return f"<Series of {len(self)} frames>"


def load_series(path: FilePath | Iterable[FilePath]) -> Series:
    """Open a file of `save_series`, or a folder or a list of result files that are the frames of one scan."""
    files = result_files(map(as_path, [path] if isinstance(path, str | PathLike) else path))
    if len(files) == 1:
        if is_series_file(files[0]):
            source = SeriesSource(files[0].absolute())
            return Series(source.frames, source.result, source, [source.path], source.view)
        load_result(files[0])  # This raises an error that says what else the file is.
    frames, view = {frame: file.absolute() for frame, file in frame_files(files).items()}, {}
    with suppress(InputError):  # It is reported when that frame is asked for.
        view = {name: value for name, value in saved_view(frames[min(frames)]).items() if name != "frame"}
    return Series(frames, lambda frame: load_result(frames[frame]), None, frames.values(), view)


def is_series_file(path: FilePath) -> bool:
    """Whether ``path`` is a series file, of this format version or another."""
    return format_of(path) == SERIES_FORMAT


def map_frames(series: Series, change: Callable[[int, Restoration], Restoration]) -> Series:
    """A series that changes each frame as it reads it."""
    return Series(
        series, lambda frame: change(frame, series[frame]), series.source, series.files, series.view
    )


def require_by_frame(results: object) -> None:
    if not isinstance(results, Mapping):
        raise InputError("Give the results by frame, as in dict(restore_many(stack)) or load_series(path).")


def each_frame(results: Mapping[int, Restoration]) -> Iterator[tuple[int, Restoration]]:
    """The frames in order, one at a time, for what needs them all to be of one size."""
    first = None
    for frame, result in in_order(results):
        if (first := first or (frame, result.labels.shape))[1] != result.labels.shape:
            raise InputError(size_mismatch(frame, result.labels.shape, *first))
        yield frame, result


def tracks_of(results: object, tracks: Track | Iterable[Track] | None) -> list[Track]:
    """The tracks that were given, or for ``None`` those of the series."""
    return listed_tracks(getattr(results, "tracks", ()) if tracks is None else tracks)


def size_mismatch(frame: object, shape: tuple[int, ...], first: object, first_shape: tuple[int, ...]) -> str:
    """The message for a frame whose size is not that of the first."""
    return (
        f"Frame {frame} is {shape[0]}×{shape[1]}, and frame {first} is {first_shape[0]}×{first_shape[1]}. A loop "
        "or a volume has one size: crop the frames alike, or treat them as a study."
    )
