"""HDF5 files, among them MATLAB's v7.3, Octave's and NetCDF-4. Numeric attributes count as variables."""

from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.failures import passing_over
from sonobayes.io.hdf5_trial import text_attribute
from sonobayes.io.limits import check_tree
from sonobayes.io.read.formats.octave import expand_range
from sonobayes.io.read.stored import Contents, StoredArray, Window, in_memory, is_numeric

COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
# What MATLAB and NetCDF keep for their own use.
PRIVATE_PREFIXES = ("#", "MATLAB_", "_", "H5PATH", "OCTAVE_")


def read_hdf5(path: Path) -> Contents:
    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        # Files from other writers of v7.3 may lack MATLAB's header, but they mark each variable.
        is_matlab = is_matlab or any("MATLAB_class" in node.attrs for _, node in hard_links(file))
        is_octave = any("OCTAVE_NEW_FORMAT" in node.attrs for _, node in hard_links(file))
        tree = _Tree(path.resolve(), is_matlab or is_octave)
        tree.add((), file)
    name = "MATLAB v7.3" if is_matlab else "Octave HDF5" if is_octave else "HDF5"
    return Contents(name, tree.arrays, tree.is_matlab, tree.unreadable)


def hard_links(group: h5py.Group, unreadable: dict[str, str] | None = None) -> list[tuple[str, Any]]:
    """A group's own members that can be opened. Links would repeat arrays, or lead into other files."""
    members = []
    for key in group:
        with passing_over(f"{group.name}/{key}".strip("/"), {} if unreadable is None else unreadable):
            if isinstance(group.get(key, getlink=True), h5py.HardLink):
                members.append((key, group[key]))
    return members


@dataclass
class _Tree:
    path: Path
    is_matlab: bool
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    node_count: int = 0

    def add(self, names: tuple[str, ...], node: Any) -> None:
        with passing_over(".".join(names), self.unreadable) if names else nullcontext():
            self._add(names, node)

    def _add(self, names: tuple[str, ...], node: Any) -> None:
        self.node_count += 1
        check_tree(len(names), self.node_count)
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            self._add_octave(names, node)
        elif isinstance(node, h5py.Group):
            is_struct = self.is_matlab and bool(names)
            for key, member in hard_links(node, self.unreadable):
                if key.startswith("#"):
                    continue
                if is_struct and _holds_references(member) and "MATLAB_class" not in member.attrs:
                    self._add_referenced(names, member, (key,))  # One field of an array of structs.
                else:
                    self.add((*names, key), member)
        elif self.is_matlab and _holds_references(node):
            self._add_referenced(names, node, ())
        elif isinstance(node, h5py.Dataset) and (array := self._describe(node)):
            self.arrays[".".join(names)] = array
        for key in node.attrs:
            if not key.startswith(PRIVATE_PREFIXES) and is_numeric(node.attrs.get_id(key).dtype):
                value = np.asarray(node.attrs[key])
                if is_numeric(value.dtype):
                    self.arrays.setdefault(".".join((*names, key)), in_memory(value))

    def _add_octave(self, names: tuple[str, ...], node: h5py.Group) -> None:
        """Octave wraps each variable in a group, of its ``type`` and its ``value``."""
        members = dict(hard_links(node))
        kind, value = members["type"][()].decode(), members["value"]
        if "OCTAVE_EMPTY_MATRIX" in node.attrs:  # Its value is only its size.
            return
        if kind == "cell":
            for index, entry in _octave_cells(value):
                self.add((*names, index), entry)
        elif kind == "struct":  # An array of structs: each field is a cell.
            for key, member in hard_links(value, self.unreadable):
                entries = _octave_cells(member["value"])
                for index, entry in entries:
                    self.add((*names, index, key) if len(entries) > 1 else (*names, key), entry)
        elif kind.endswith("range"):
            self.arrays[".".join(names)] = in_memory(expand_range(*value[()].tolist()[:3]))
        elif not ("string" in kind or "sparse" in kind):
            self.add(names, value)

    def _add_referenced(self, names: tuple[str, ...], node: h5py.Dataset, ending: tuple[str, ...]) -> None:
        check_tree(0, node.size)
        for index, reference in enumerate(np.ravel(node[()])):
            if reference:
                self.add((*names, str(index), *ending), node.file[reference])

    def _describe(self, dataset: h5py.Dataset) -> StoredArray | None:
        is_no_array = "MATLAB_empty" in dataset.attrs or text_attribute(dataset, "MATLAB_class") == "char"
        if dataset.shape is None or is_no_array:
            return None
        fields: tuple[str, ...] = dataset.dtype.names or ()
        is_pair = tuple(name.lower() for name in fields) in COMPLEX_FIELDS
        dtype = np.result_type(dataset.dtype[0], np.complex64) if is_pair else dataset.dtype
        if not is_numeric(dtype):
            return None
        path, location, step = self.path, dataset.name, -1 if self.is_matlab else 1
        unit_keys = [key for key in dataset.attrs if key.lower() in ("unit", "units")]

        def read_window(window: Window) -> Array:
            with h5py.File(path, "r") as file:
                if file[location].external:
                    raise InputError(
                        f"The samples of {location} lie in other files. Save them into this one."
                    )
                _load_filters(file[location])
                values = np.asarray(file[location][window[::step]])
            values = values[fields[0]] + 1j * values[fields[1]] if is_pair else values
            return values.T if step < 0 else values  # MATLAB stores its axes in reverse.

        def unit() -> str:
            with h5py.File(path, "r") as file:
                return "".join(text_attribute(file[location], key) for key in unit_keys[:1])

        return StoredArray(tuple(dataset.shape[::step]), dtype, read_window, unit=unit if unit_keys else str)


def _load_filters(dataset: h5py.Dataset) -> None:
    """zea compresses with Blosc, and others with Zstandard or LZ4, which HDF5 lacks."""
    filters = dataset.id.get_create_plist()
    if not all(
        h5py.h5z.filter_avail(filters.get_filter(index)[0]) for index in range(filters.get_nfilters())
    ):
        import hdf5plugin  # noqa: F401 (importing registers them)


def _octave_cells(cell: h5py.Group) -> list[tuple[str, Any]]:
    if not isinstance(cell, h5py.Group):  # An empty one.
        return []
    return [(str(int(key[1:])), entry) for key, entry in hard_links(cell) if key != "dims"]


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None
