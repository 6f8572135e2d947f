"""A loop or a volume whose frames are read when they are asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, SupportsIndex

from numpy.typing import ArrayLike

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Track, listed_tracks
from sonobayes.core.measures.frames import in_order
from sonobayes.core.restoration import Restoration
from sonobayes.core.timing import Timing

FRAMES_KEPT = 2  # Neighbours are often asked for in turn.


class Tracks(tuple[Track, ...]):
    """A tuple of tracks that also takes a name for an index."""

    def __getitem__(self, key: SupportsIndex | slice | str) -> Any:
        return (
            {track.name: track for track in self}[key] if isinstance(key, str) else super().__getitem__(key)
        )

    def __contains__(self, item: object) -> bool:
        return any(item is track or item == track.name for track in self)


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
        read_tracks: Callable[[], Iterable[Track]] = tuple,
        files: Iterable[Path] = (),
        view: dict[str, Any] | None = None,
    ) -> None:
        self._frames = dict.fromkeys(sorted(frames))
        self._read, self._read_tracks = lru_cache(FRAMES_KEPT)(read), read_tracks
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

    @cached_property
    def tracks(self) -> Tracks:
        """The objects that were followed, by position or by name: ``series.tracks["vessel"]``."""
        return Tracks(self._read_tracks())

    def with_timing(
        self,
        *,
        frame_rate: float | None = None,
        frame_times_s: ArrayLike | None = None,
        slice_mm: float | None = None,
    ) -> "Series":
        """The same frames as a loop, with its rate in Hz or a time for each index, or as a volume with its step."""
        timing = Timing.of(frame_rate, frame_times_s, slice_mm)
        return changed(self, lambda frame, result: replace(result, scan=timing.of_frame(result.scan, frame)))

    def __repr__(self) -> str:
        return f"<Series of {len(self)} frames>"


def changed(series: Series, change: Callable[[int, Restoration], Restoration]) -> Series:
    """A series that changes each frame as it reads it."""
    return Series(
        series, lambda frame: change(frame, series[frame]), lambda: series.tracks, series.files, series.view
    )


def each_frame(results: Mapping[int, Restoration]) -> Iterator[tuple[int, Restoration]]:
    """The frames in order, one at a time, for what needs them all to be of one size."""
    first, shape = None, None
    for frame, result in in_order(results):
        if shape is None:
            first, shape = frame, result.labels.shape
        if result.labels.shape != shape:
            raise InputError(other_size(frame, result.labels.shape, first, shape))
        yield frame, result


def tracks_of(results: object, tracks: Track | Iterable[Track] | None) -> list[Track]:
    """The tracks that were given, or for ``None`` those of the series."""
    return listed_tracks(getattr(results, "tracks", ()) if tracks is None else tracks)


def other_size(frame: object, shape: tuple[int, ...], first: object, first_shape: tuple[int, ...]) -> str:
    return (
        f"Frame {frame} is {shape[0]}×{shape[1]}, and frame {first} is {first_shape[0]}×{first_shape[1]}. A loop "
        "or a volume has one size: crop the frames alike, or treat them as a study."
    )
