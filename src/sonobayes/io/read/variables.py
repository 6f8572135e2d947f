"""How scripts arrange their variables: in structs, in cell arrays of frames or waves, and as pairs of I and Q."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError, Note
from sonobayes.io.read.stored import StoredArray, Window, as_complex, stacked

PART_NAMES = {"real": "imag", "re": "im", "i": "q", "idata": "qdata", "i_data": "q_data"}
REAL_PART_NAME = re.compile(rf"(.*\.)?({'|'.join(PART_NAMES)})((?:\.\d+)*)", re.IGNORECASE | re.ASCII)
CHANNEL_NAME = re.compile(r"rcvdata|(channel|chan|\bch)_?(data|rf|iq)|(rf|iq|raw)_?channel|pre_?beamform")
GIVE_GEOMETRY = "To beamform them, give their geometry: `pitch`, `angles` and so on."


@dataclass(frozen=True)
class Struct:
    """The members of one struct or group. ``prefix`` is its name and a dot, or empty for the whole file."""

    arrays: dict[str, StoredArray]
    prefix: str = ""

    def __contains__(self, name: str) -> bool:
        return (array := self.arrays.get(self.prefix + name)) is not None and array.size > 0

    def values(self, name: str) -> Array:
        if name not in self:
            raise InputError(f"It lacks {self.prefix}{name}, which tells its geometry. Save that with it.")
        return np.array(self.arrays[self.prefix + name].read().real, float)

    def vector(self, name: str, default: float | None = None) -> Array:
        return np.ravel(default if default is not None and name not in self else self.values(name))

    def number(self, name: str, default: float | None = None) -> float:
        return float(self.vector(name, default)[0])

    def optional(self, name: str) -> float | None:
        """A positive number, if there is one. Writers put 0 for what they do not know."""
        return value if (value := self.number(name, 0.0)) > 0 else None

    def inside(self, name: str) -> "Struct":
        return Struct(self.arrays, f"{self.prefix}{name}.")

    def members(self, name: str, field: str) -> list["Struct"]:
        """The structs called ``name``, one or an array or list of them, that have this field."""
        start, end = f"{self.prefix}{name}.", f".{field}"
        found = [key[: -len(field)] for key in self.arrays if key.startswith(start) and key.endswith(end)]
        own = [prefix for prefix in found if prefix.count(".") <= start.count(".") + 1]
        return [Struct(self.arrays, prefix) for prefix in sorted(own, key=lambda key: (len(key), key))]


def join_named_parts(arrays: dict[str, StoredArray]) -> None:
    """Put one complex array in the place of each pair, such as ``I`` and ``Q``."""
    by_lower_name = {name.lower(): name for name in arrays}
    for match in filter(None, map(REAL_PART_NAME.fullmatch, list(arrays))):
        parent, leaf, cell = match.groups("")
        name, partner = match[0], by_lower_name.get(f"{parent}{PART_NAMES[leaf.lower()]}{cell}".lower(), "")
        whole = (parent[:-1] if parent and leaf.lower() == "real" else f"{parent}IQ") + cell
        if partner not in arrays or whole in arrays or arrays[partner].shape != arrays[name].shape:
            continue
        if not (arrays[name].is_complex or arrays[partner].is_complex):
            arrays[whole] = _joined(arrays.pop(name), arrays.pop(partner))
            arrays[whole].note(f"{name} and {partner} are joined.")


def _joined(real: StoredArray, imaginary: StoredArray) -> StoredArray:
    def read_window(window: Window) -> Array:
        return as_complex(real.read_window(window), imaginary.read_window(window))

    return replace(real, dtype=np.result_type(real.dtype, imaginary.dtype, "c8"), read_window=read_window)


def cell_stacks(arrays: dict[str, StoredArray], *, are_records: bool = False) -> dict[str, StoredArray]:
    """A stack for each cell array of equal images, or of ``(sample, element)`` records that may differ in length."""
    found: dict[str, dict[int, StoredArray]] = {}
    for name, array in arrays.items():
        parent, _, index = name.rpartition(".")
        if parent and parent not in arrays and index.isdecimal():
            found.setdefault(parent, {})[int(index)] = array
    stacks, fate = {}, "filled to the longest with zeros" if are_records else "read as frames"
    for name, members in found.items():
        cells = [members[index] for index in sorted(members)]
        kinds = {cell.shape[1:] if are_records else (cell.shape, cell.dtype) for cell in cells}
        is_flat = len(cells[0].long_axes) == 2 and (len(cells[0].shape) == 2 or not are_records)
        if len(cells) > 1 and len(kinds) == 1 and is_flat:
            stacks[name] = stacked(cells)
            stacks[name].note(f"The {len(cells)} cells of {name} are {fate}.")
    return stacks


def refuse_named_channels(arrays: dict[str, StoredArray]) -> None:
    for name, array in arrays.items():
        if CHANNEL_NAME.search(name.lower()) and not array.refusal:
            refusal = f"The file marks {name} as raw channel data, but does not tell their geometry."
            array.refusal = Note(f"{refusal} {GIVE_GEOMETRY}", "pitch")
