"""A series in a file, whose frames are read only when they are looked at."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.store.series import Series, other_size

GEOMETRY = ("spacing_mm", "origin_mm", "sector")  # The fields of a scan that the viewer can change.


def geometry_of(scan: Scan) -> dict[str, Any]:
    """The keyword arguments that give another scan this one's geometry."""
    return {name: getattr(scan, name) for name in GEOMETRY}


def geometry_code(scan: Scan) -> str:
    """The keyword arguments that give another `Scan` this geometry."""
    text = ", ".join(f"{name}={value!r}" for name, value in geometry_of(scan).items())
    return text.replace("Sector(", "sonobayes.Sector(")


@dataclass(frozen=True, eq=False)
class StoredFrames(Mapping[int, Restoration]):
    """The file's ``count`` frames that are like ``first``, with the ``geometry`` and the paint that the user gave."""

    series: Series
    count: int
    first: Scan
    geometry: Mapping[str, Any] = field(default_factory=dict)
    painted: Mapping[int, Restoration] = field(default_factory=dict)

    @property
    def scan(self) -> Scan:
        """A frame's, in the geometry that all now have."""
        return replace(self.first, **self.geometry)

    def __getitem__(self, frame: int) -> Restoration:
        result = self.painted.get(frame) or self.series[frame]
        if result.labels.shape != self.first.data.shape:
            raise InputError(other_size(frame, result.labels.shape, "shown first", self.first.data.shape))
        return replace(result, scan=replace(result.scan, **self.geometry)) if self.geometry else result

    def __contains__(self, frame: object) -> bool:
        return frame in self.series

    def __iter__(self) -> Iterator[int]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)


@dataclass(frozen=True, eq=False)
class StoredScan(Scan):
    """The stack of their scans. Each frame has its own time and gain, which only the file knows."""

    stored: Mapping[int, Restoration] = field(default_factory=dict)

    def frame(self, index: int) -> Scan:
        """One frame as it was stored, in this scan's geometry."""
        if index not in self.stored:
            raise InputError(f"The file has no frame {index}.")
        return replace(self.stored[index].scan, **geometry_of(self))
