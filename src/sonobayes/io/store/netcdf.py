"""Datasets as groups of a NetCDF-4 file.

h5py writes them, and not xarray, which visits every group of a file to add one, and stores text in a form that
Octave and older MATLAB fail on.
"""

import io
from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
import xarray as xr

from sonobayes.core.settings import MAX_CHAINS
from sonobayes.io import limits
from sonobayes.io.hdf5_trial import require_readable_text

Groups: TypeAlias = Mapping[str, xr.Dataset]  # By path; "" is the top.

# Our own attribute for a variable's axes. NetCDF's is of variable length, and HDF5 can crash on a damaged one.
AXES = "axis_names"
BARE_AXIS = "This is a netCDF dimension but not a netCDF variable.{:10}"  # The format's own mark.
PACKED_FROM_BYTES = 4096  # Compressing a smaller variable gains nothing: its index takes nearly this much.
CHUNK_VALUES = 2**20
# axis: (its limit, what it counts)
LONGEST_AXES = {
    "outline": (limits.MAX_OBJECTS, "outlines"),
    "label": (255, "classes"),
    "tissue": (255, "classes"),
    "candidate": (255, "candidate numbers of classes"),
    "chain": (MAX_CHAINS, "chains"),
    "draw": (limits.MAX_TRACE_DRAWS, "draws in each chain"),
    "label_draw": (limits.MAX_IMAGE_DRAWS, "draws of the labels"),
    "trf_draw": (limits.MAX_IMAGE_DRAWS, "draws of the TRF"),
    "kernel": (limits.MAX_MEMBERS, "kernels of the PSF"),
}


def netcdf_bytes(groups: Groups, *, is_packed: bool = True) -> memoryview:
    """A whole file, built in memory."""
    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        store_groups(file, groups, is_packed=is_packed)
    return content.getbuffer()


def store_groups(top: h5py.Group, groups: Groups, *, is_packed: bool = True) -> None:
    for path, dataset in groups.items():
        _store(top.create_group(path, track_order=True) if path else top, dataset, is_packed)


def member(group: h5py.Group, name: str) -> Any:
    """A group's own variable or group, or ``None``. Links could lead into other files."""
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def stored_variables(
    group: h5py.Group,
    known_axes: Callable[[str, int], tuple[str, ...] | None],
    names: Container[str] | None = None,
) -> xr.Dataset:
    """The variables of one group, or those of ``names``, without their descriptions, which are slow to read.

    ``known_axes`` gives the axes for a name and a number of axes, where the file does not list them as `AXES`.
    """
    limits.check_count(len(group), limits.MAX_MEMBERS, "variables and groups in one result")
    found = {}
    for name in group:
        node = member(group, name) if names is None or name in names else None
        if not isinstance(node, h5py.Dataset) or _plain_text(node, "NAME").startswith(BARE_AXIS[:30]):
            continue
        if node.dtype.kind not in "iuf" or node.external or node.is_virtual:
            continue
        if (axes := tuple(_plain_text(node, AXES).split()) or known_axes(name, node.ndim)) is not None:
            _check_axes(dict(zip(axes, node.shape, strict=True)))
            found[name] = axes, node
    limits.check_loaded_bytes(sum(node.nbytes for _, node in found.values()))
    return xr.Dataset({name: (axes, node[()]) for name, (axes, node) in found.items()})


def attributes(node: h5py.Group, file: Path, *names: str) -> dict[str, Any]:
    """A group's attributes, or those of ``names``, as text and plain numbers. ``file`` is where it lies."""
    if not names:
        limits.check_count(len(node.attrs), limits.MAX_MEMBERS, "attributes in one group")
    names = tuple(name for name in names or node.attrs if name in node.attrs and not name.startswith("_"))
    if any(node.attrs.get_id(name).dtype.hasobject for name in names):
        require_readable_text(file)
    values = {name: np.asarray(node.attrs[name]) for name in names}
    plain = {name: value.item() if value.size == 1 else value for name, value in values.items()}
    return {name: it.decode(errors="replace") if isinstance(it, bytes) else it for name, it in plain.items()}


def _plain_text(node: h5py.Dataset, name: str) -> str:
    is_plain = name in node.attrs and node.attrs.get_id(name).dtype.kind == "S"
    return str(node.attrs[name].decode()) if is_plain else ""


def _check_axes(sizes: Mapping[Any, int]) -> None:
    for axis in sizes.keys() & LONGEST_AXES.keys():
        limits.check_count(sizes[axis], *LONGEST_AXES[axis])
    limits.check_frames(1, (sizes.get("depth", 1), sizes.get("line", 1)))


def set_attributes(node: h5py.HLObject, values: Mapping[Any, Any]) -> None:
    """Text is stored as characters, which every NetCDF reader takes."""
    for name, value in values.items():
        node.attrs[name] = np.bytes_(value.encode(errors="replace")) if isinstance(value, str) else value


def _store(group: h5py.Group, dataset: xr.Dataset, is_packed: bool) -> None:
    _check_axes(dataset.sizes)  # What could not be loaded is not saved.
    limits.check_count(dataset.nbytes, limits.MAX_LOADED_BYTES, "bytes in one result")
    set_attributes(group, dataset.attrs)
    scales = {}
    for axis, size in dataset.sizes.items():
        if axis in dataset.variables:
            scales[axis] = _store_variable(group, str(axis), dataset.variables[axis], is_packed)
            scales[axis].make_scale(axis)
        else:
            scales[axis] = group.create_dataset(axis, (size,), ">f4", track_order=True)
            scales[axis].make_scale(BARE_AXIS.format(size))
    for name, variable in dataset.variables.items():
        if name not in scales:
            node = _store_variable(group, str(name), variable, is_packed)
            for position, axis in enumerate(variable.dims):
                node.dims[position].attach_scale(scales[axis])


def _store_variable(group: h5py.Group, name: str, variable: xr.Variable, is_packed: bool) -> h5py.Dataset:
    values, packing = variable.to_numpy(), {}
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold numbers, not {values.dtype}. Store text as an attribute.")
    if is_packed and values.nbytes >= PACKED_FROM_BYTES:
        # Deflate is the one packing that every reader has.
        leading = max(1, min(len(values), CHUNK_VALUES // values[0].size))
        packing = {"compression": "gzip", "shuffle": True, "chunks": (leading, *values.shape[1:])}
    node = group.create_dataset(name, data=values, track_order=True, **packing)
    set_attributes(node, {**variable.attrs, AXES: " ".join(map(str, variable.dims))})
    return node
