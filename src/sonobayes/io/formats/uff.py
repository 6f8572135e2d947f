"""The Ultrasound File Format of the UltraSound ToolBox: beamformed data on a linear or sector grid."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from pyuff_ustb import BeamformedData, LinearScan, SectorScan
from pyuff_ustb.readers import H5Reader

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.choice import with_marks
from sonobayes.io.flat import coherence
from sonobayes.io.formats.hdf5 import hard_links, read_hdf5
from sonobayes.io.hdf5_trial import require_readable_text, text_attribute
from sonobayes.io.limits import check_frames, describe_shape
from sonobayes.io.stored import Contents, Order, StoredArray, Window

BEAMFORMED, CHANNELS = "uff.beamformed_data", "uff.channel_data"


def is_uff(path: Path) -> bool:
    return bool({BEAMFORMED, CHANNELS} & set(_object_classes(path).values()))


def read_uff(path: Path) -> Contents:
    require_readable_text(path)
    arrays = with_marks(read_hdf5(path).arrays)
    # Every object has samples named "data" and a grid; neither is an image as it is stored.
    facts = {name: array for name, array in arrays.items() if array.size == 1}
    images = {}
    for location, kind in _object_classes(path).items():
        name = location.replace("/", ".")
        if kind == BEAMFORMED:
            grid = BeamformedData(H5Reader(str(path))[location]).scan
            images[name] = _as_frames(arrays[f"{name}.data"], grid)
        elif kind == CHANNELS and f"{name}.data" in arrays:
            refusal = f"The file marks {name} as raw channel data. Beamform it first, and save that."
            images[name] = replace(arrays[f"{name}.data"], refusal=refusal)
    if not images:
        raise InputError("It holds no beamformed data. Beamform the channel data first, and save that.")
    return Contents("UFF", {**images, **facts})


def _object_classes(path: Path) -> dict[str, str]:
    """The class of each object at the top, or in a list at the top."""
    classes = {}
    with h5py.File(path, "r") as file:
        for name, node in hard_links(file):
            if isinstance(node, h5py.Group):
                is_list = "class" in node.attrs and "data" not in node
                members = (
                    [(f"{name}/{key}", item) for key, item in hard_links(node)] if is_list else [(name, node)]
                )
                classes.update({location: text_attribute(item, "class") for location, item in members})
    return classes


def _as_frames(pixels: StoredArray, grid: object) -> StoredArray:
    """``[pixel, channel, wave, frame]``, which MATLAB stores in reverse, as ``(frame, depth, line)``."""
    notes: tuple[str, ...]
    if isinstance(grid, LinearScan):
        depths, lines = np.ravel(grid.z_axis), np.ravel(grid.x_axis)
        steps = (1e3 * abs(float(np.ptp(axis))) / max(len(axis) - 1, 1) for axis in (depths, lines))
        spacing, notes = (np.nan, *steps), ()
    elif isinstance(grid, SectorScan):
        depths, lines, spacing = np.ravel(grid.depth_axis), np.ravel(grid.azimuth_axis), None
        notes = ("This is a sector scan, kept as depth by angle; sizes are in pixels.",)
    else:
        raise InputError("Its pixels lie on no linear or sector grid. Beamform onto one of those.")
    shape = (len(depths), len(lines))
    is_reversed = pixels.shape[0] != shape[0] * shape[1]
    pixel_count, channels, waves, frames = (*pixels.shape[:: -1 if is_reversed else 1], 1, 1, 1)[:4]
    if pixel_count != shape[0] * shape[1]:
        raise ValueError(f"{describe_shape(pixels.shape)} samples on a grid of {describe_shape(shape)}")
    if channels > 1:
        raise InputError(
            f"It holds {channels} receive channels for each pixel. Sum them first, and save that."
        )
    if waves > 1 and frames > 1:
        raise InputError(
            f"It holds {waves} waves in each of {frames} frames. Compound them first, and save that."
        )
    check_frames(waves * frames, shape)
    stack_axis = next(
        (axis for axis in pixels.long_axes if axis != (len(pixels.shape) - 1) * is_reversed), None
    )

    def in_order(order: Order) -> StoredArray:
        def read_window(window: Window) -> Array:
            parts = [
                {} if stack_axis is None else {stack_axis: slice(i, i + 1)}
                for i in range(waves * frames)[window[0]]
            ]
            return np.array(
                [pixels.read(part).ravel().reshape(shape, order=order)[window[1:]] for part in parts]
            )

        return StoredArray((waves * frames, *shape), pixels.dtype, read_window, 1, 0, spacing, notes=notes)

    # The toolbox stores line after line, but its Python port stores a sector row after row.
    readings = [in_order("F"), in_order("C")] if isinstance(grid, SectorScan) else [in_order("F")]
    array = max(readings, key=coherence) if len(readings) > 1 else readings[0]
    return array.noting(f"Its {waves} uncompounded waves are read as frames.") if waves > 1 else array
