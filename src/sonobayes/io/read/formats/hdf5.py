"""HDF5 files, among them MATLAB's v7.3, Octave's and NetCDF-4. Numeric attributes count as variables."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.failures import skip_unreadable
from sonobayes.io.hdf5_trial import text_attribute
from sonobayes.io.limits import check_tree
from sonobayes.io.read.formats.octave import expand_range
from sonobayes.io.read.stored import Contents, StoredArray, Window, as_complex, in_memory, is_numeric

COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
# What MATLAB and NetCDF keep for their own use.
PRIVATE_PREFIXES = ("#", "MATLAB_", "_", "H5PATH", "OCTAVE_")


def read_hdf5(path: Path) -> Contents:
    import hdf5plugin  # noqa: F401 (it registers the filters that HDF5 lacks, such as zea's Blosc)

    with path.open("rb") as stream, h5py.File(path.resolve(), "r") as file:
        # Files from other writers of v7.3 may lack MATLAB's header, but they mark each variable.
        marks = {key for node in _members(Contents(""), file).values() for key in node.attrs}
        is_matlab = stream.read(6) == b"MATLAB" or "MATLAB_class" in marks
        is_octave = "OCTAVE_NEW_FORMAT" in marks
        contents = Contents("MATLAB v7.3" if is_matlab else "Octave HDF5" if is_octave else "HDF5")
        contents.column_major = is_matlab or is_octave
        _add(contents, (), file)
    return contents


def _members(contents: Contents, group: h5py.Group) -> dict[str, Any]:
    """A group's own members that can be opened. Links would repeat arrays, or lead into other files."""
    members = {}
    for key in group:
        with skip_unreadable(f"{group.name}/{key}".strip("/"), contents.unreadable):
            if isinstance(group.get(key, getlink=True), h5py.HardLink) and not key.startswith("#"):
                members[key] = group[key]
    return members


def _add(contents: Contents, names: tuple[str, ...], node: Any) -> None:
    """The arrays in a group or a dataset, and in its attributes."""
    contents.count(name := ".".join(names))
    with skip_unreadable(name, contents.unreadable) if names else nullcontext():
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            _add_octave(contents, names, node)
        elif isinstance(node, h5py.Group):
            if "data" in (members := _members(contents, node)):
                contents.classes[name] = text_attribute(node, "class")
            for key, member in members.items():
                if names and _holds_references(contents, member) and "MATLAB_class" not in member.attrs:
                    _add_referenced(contents, names, member, key)  # One field of an array of structs.
                else:
                    _add(contents, (*names, key), member)
        elif _holds_references(contents, node):
            _add_referenced(contents, names, node)
        elif isinstance(node, h5py.Dataset) and (array := _describe(node, contents.column_major)):
            contents.arrays[name] = array
        for key in node.attrs:
            is_plain = not key.startswith(PRIVATE_PREFIXES) and is_numeric(node.attrs.get_id(key).dtype)
            if is_plain and is_numeric((value := in_memory(node.attrs[key])).dtype):
                contents.arrays.setdefault(".".join((*names, key)), value)


def _holds_references(contents: Contents, node: Any) -> bool:
    """Whether it is one of MATLAB's cell arrays."""
    return contents.column_major and isinstance(node, h5py.Dataset) and bool(h5py.check_ref_dtype(node.dtype))


def _add_referenced(contents: Contents, names: tuple[str, ...], node: h5py.Dataset, *ending: str) -> None:
    check_tree(0, node.size)
    for index, reference in enumerate(np.ravel(node[()])):
        if reference:
            _add(contents, (*names, str(index), *ending), node.file[reference])


def _add_octave(contents: Contents, names: tuple[str, ...], node: h5py.Group) -> None:
    """Octave wraps each variable in a group, of its ``type`` and its ``value``."""

    def cells(cell: Any) -> dict[str, Any]:
        # An empty cell is no group.
        members = _members(contents, cell) if isinstance(cell, h5py.Group) else {}
        return {str(int(key[1:])): entry for key, entry in members.items() if key != "dims"}

    members = _members(contents, node)
    kind, value = members["type"][()].decode(), members["value"]
    if "OCTAVE_EMPTY_MATRIX" in node.attrs or "string" in kind or "sparse" in kind:
        return
    if kind == "cell":
        for index, entry in cells(value).items():
            _add(contents, (*names, index), entry)
    elif kind == "struct":  # An array of structs: each field is a cell.
        for key, member in _members(contents, value).items():
            for index, entry in (entries := cells(member["value"])).items():
                _add(contents, (*names, index, key) if len(entries) > 1 else (*names, key), entry)
    elif kind.endswith("range"):
        contents.arrays[".".join(names)] = expand_range(*value[()].tolist()[:3])
    else:
        _add(contents, names, value)


def _describe(dataset: h5py.Dataset, is_reversed: bool) -> StoredArray | None:
    """A dataset as an array, or ``None`` unless it holds numbers. MATLAB and Octave store their axes in reverse."""
    keys = list(dataset.attrs)
    is_text = "MATLAB_class" in keys and text_attribute(dataset, "MATLAB_class") == "char"
    fields: tuple[str, ...] = dataset.dtype.names or ()
    is_pair = tuple(name.lower() for name in fields) in COMPLEX_FIELDS
    dtype = np.result_type(dataset.dtype[0], np.complex64) if is_pair else dataset.dtype
    if dataset.shape is None or "MATLAB_empty" in keys or is_text or not is_numeric(dtype):
        return None
    path, location, step = dataset.file.filename, dataset.name, -1 if is_reversed else 1
    unit_key = next((key for key in keys if key.lower() in ("unit", "units")), "")

    def read_window(window: Window) -> Array:
        with h5py.File(path, "r") as file:
            if (opened := file[location]).external:
                raise InputError(f"The samples of {location} lie in other files. Save them into this one.")
            values = np.asarray(opened[window[::step]])
        values = as_complex(*(values[part] for part in fields)) if is_pair else values
        return values.T if is_reversed else values

    def unit() -> str:
        with h5py.File(path, "r") as file:
            return text_attribute(file[location], unit_key)

    return StoredArray(tuple(dataset.shape[::step]), dtype, read_window, unit=unit if unit_key else str)
