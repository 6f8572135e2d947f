"""Datasets as groups of a NetCDF-4 file.

h5py writes them, and not xarray, which visits every group of a file to add one, and stores text in a form that
Octave and older MATLAB fail on.
"""

import io
from collections.abc import Mapping
from typing import Any, TypeAlias

import h5py
import numpy as np
import xarray as xr

from sonobayes.io.limits import check_loaded_bytes

Groups: TypeAlias = Mapping[str, xr.Dataset]  # By path; "" is the top.

# NetCDF lists a variable's axes in an attribute of variable length, and HDF5 can crash on a damaged one.
AXES = "axis_names"
BARE_AXIS = "This is a netCDF dimension but not a netCDF variable.{:10}"  # The format's own mark.
PACKED_FROM_BYTES = 4096  # A packed variable has an index of nearly this size.
CHUNK_VALUES = 2**20


def netcdf_bytes(groups: Groups) -> memoryview:
    """A whole file, built in memory."""
    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        store_groups(file, groups)
    return content.getbuffer()


def store_groups(top: h5py.Group, groups: Groups) -> None:
    for path, dataset in groups.items():
        _store(top.create_group(path, track_order=True) if path else top, dataset)


def stored_groups(top: h5py.Group) -> dict[str, xr.Dataset]:
    """What `store_groups` wrote, without the descriptions of the variables, which are slow to read."""
    nodes = dict(top.items())
    arrays = {name: node for name, node in nodes.items() if AXES in node.attrs}
    check_loaded_bytes(sum(node.nbytes for node in arrays.values()))
    variables = {name: (node.attrs[AXES].decode().split(), node[()]) for name, node in arrays.items()}
    groups = {"": xr.Dataset(variables, attrs=attributes(top))}
    for name, node in nodes.items():
        if isinstance(node, h5py.Group):
            groups |= {f"{name}/{path}".rstrip("/"): inner for path, inner in stored_groups(node).items()}
    return groups


def attributes(node: h5py.HLObject) -> dict[str, Any]:
    """Those that `set_attributes` wrote."""
    names = (name for name in node.attrs if not node.attrs.get_id(name).dtype.hasobject)
    values = {name: node.attrs[name] for name in names}
    return {name: value.decode() if isinstance(value, bytes) else value for name, value in values.items()}


def set_attributes(node: h5py.HLObject, values: Mapping[Any, Any]) -> None:
    """Text is stored as characters, which every NetCDF reader takes."""
    for name, value in values.items():
        node.attrs[name] = np.bytes_(value.encode(errors="replace")) if isinstance(value, str) else value


def _store(group: h5py.Group, dataset: xr.Dataset) -> None:
    set_attributes(group, dataset.attrs)
    scales = {}
    for axis, size in dataset.sizes.items():
        if axis in dataset.variables:
            scales[axis] = _store_variable(group, str(axis), dataset.variables[axis])
            scales[axis].make_scale(axis)
        else:
            scales[axis] = group.create_dataset(axis, (size,), ">f4", track_order=True)
            scales[axis].make_scale(BARE_AXIS.format(size))
    for name, variable in dataset.variables.items():
        if name not in scales:
            node = _store_variable(group, str(name), variable)
            for position, axis in enumerate(variable.dims):
                node.dims[position].attach_scale(scales[axis])


def _store_variable(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    values, packing = variable.to_numpy(), {}
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold numbers, not {values.dtype}. Store text as an attribute.")
    if values.nbytes >= PACKED_FROM_BYTES:
        # Deflate is the one packing that every reader has.
        leading = max(1, min(len(values), CHUNK_VALUES // values[0].size))
        packing = {"compression": "gzip", "shuffle": True, "chunks": (leading, *values.shape[1:])}
    node = group.create_dataset(name, data=values, track_order=True, **packing)
    set_attributes(node, {**variable.attrs, AXES: " ".join(map(str, variable.dims))})
    return node
