"""Structs, whose members describe an acquisition, and cell arrays, in which scripts keep frames or waves."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.read.stored import StoredArray, stacked


@dataclass(frozen=True)
class Variables:
    """The members of one struct or group. ``prefix`` is its name and a dot, or empty for the whole file."""

    arrays: dict[str, StoredArray]
    prefix: str = ""

    def __contains__(self, name: str) -> bool:
        return (array := self.arrays.get(self.prefix + name)) is not None and array.size > 0

    def values(self, name: str) -> Array:
        if name not in self:
            raise InputError(
                f"It lacks {self.prefix}{name}, which tells its geometry. Save that with the samples."
            )
        return np.asarray(self.arrays[self.prefix + name].read().real, float)

    def vector(self, name: str) -> Array:
        return self.values(name).ravel()

    def number(self, name: str, default: float | None = None) -> float:
        return default if default is not None and name not in self else float(self.vector(name)[0])

    def optional(self, name: str) -> float | None:
        """A positive number, if there is one. Writers put 0 for what they do not know."""
        return value if (value := self.number(name, 0.0)) > 0 else None

    def inside(self, name: str) -> "Variables":
        return Variables(self.arrays, f"{self.prefix}{name}.")

    def members(self, name: str, field: str) -> list["Variables"]:
        """The structs called ``name``, one or an array or list of them, that have this field."""
        start, end = f"{self.prefix}{name}.", f".{field}"
        found = [key[: -len(field)] for key in self.arrays if key.startswith(start) and key.endswith(end)]
        own = [prefix for prefix in found if prefix.count(".") <= start.count(".") + 1]
        return [Variables(self.arrays, prefix) for prefix in sorted(own, key=lambda key: (len(key), key))]


def with_frames(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """``arrays`` with a stack for each cell array of equal images."""
    return arrays | {
        name: stacked(cells).noting(f"The {len(cells)} cells of {name} are read as frames.")
        for name, cells in _cells(arrays).items()
        if len({(cell.shape, cell.dtype) for cell in cells}) == 1
    }


def with_records(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """``arrays`` with a stack for each cell array of ``(sample, element)`` records that differ in length."""
    return arrays | {
        name: stacked(cells).noting(f"The {len(cells)} cells of {name} are filled to the longest with zeros.")
        for name, cells in _cells(arrays).items()
        if len({cell.shape[1:] for cell in cells}) == 1 and len(cells[0].shape) == 2
    }


def _cells(arrays: dict[str, StoredArray]) -> dict[str, list[StoredArray]]:
    found: dict[str, dict[int, StoredArray]] = {}
    for name, array in arrays.items():
        parent, _, index = name.rpartition(".")
        if parent and parent not in arrays and index.isdecimal():
            found.setdefault(parent, {})[int(index)] = array
    ordered = {name: [members[index] for index in sorted(members)] for name, members in found.items()}
    return {name: cells for name, cells in ordered.items() if len(cells) > 1 and len(cells[0].long_axes) == 2}
