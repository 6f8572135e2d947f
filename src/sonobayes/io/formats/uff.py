"""The Ultrasound File Format of the UltraSound ToolBox: images on a linear or sector grid, and channel data."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.io.acquisition import even_step
from sonobayes.io.choice import with_marks
from sonobayes.io.conventions.variables import Variables
from sonobayes.io.flat import coherence
from sonobayes.io.formats.hdf5 import hard_links, read_hdf5
from sonobayes.io.formats.uff_channels import points, uff_channels
from sonobayes.io.hdf5_trial import text_attribute
from sonobayes.io.limits import MAX_NESTING, check_frames, describe_shape
from sonobayes.io.stored import Contents, Order, StoredArray, Window

BEAMFORMED, CHANNELS = "uff.beamformed_data", "uff.channel_data"
# The axes of each class of grid. The third is of the older linear_3D_scan.
GRID_AXES = (("z_axis", "x_axis"), ("depth_axis", "azimuth_axis"), ("axial_axis", "radial_axis"))


def is_uff(path: Path) -> bool:
    return bool(_objects(path))


def read_uff(path: Path) -> Contents:
    arrays = with_marks(read_hdf5(path).arrays)
    # Every object has samples named "data" and a grid; neither is an image as it is stored.
    facts = {name: array for name, array in arrays.items() if array.size == 1}
    images = {}
    for name, kind in _objects(path).items():
        samples, members = arrays[f"{name}.data"], Variables(arrays, f"{name}.")
        if kind == CHANNELS:
            images[name] = replace(samples, channels=partial(uff_channels, samples, members))
            continue
        try:
            images[name] = _image(samples, members.inside("scan"))
        except InputError as error:  # The file's other objects may still be of use.
            images[name] = replace(samples, refusal=str(error))
    return Contents("UFF", {**images, **facts})


def _objects(path: Path) -> dict[str, str]:
    """The class of each object that holds samples, in whatever groups and lists."""
    found, seen = {}, set()

    def search(group: h5py.Group, names: tuple[str, ...]) -> None:
        for key, node in hard_links(group):
            if not isinstance(node, h5py.Group) or key.startswith("#") or node.id in seen:
                continue
            seen.add(node.id)
            if "data" in node and (kind := text_attribute(node, "class")) in (BEAMFORMED, CHANNELS):
                found[".".join((*names, key))] = kind
            elif len(names) < MAX_NESTING:
                search(node, (*names, key))

    with h5py.File(path, "r") as file:
        search(file, ())
    return found


def _image(pixels: StoredArray, grid: Variables) -> StoredArray:
    names = next((pair for pair in GRID_AXES if all(name in grid for name in pair)), None)
    depths, lines = map(grid.vector, names) if names else _axes_of_pixels(grid)
    is_sector = names == GRID_AXES[1]
    # The toolbox stores line after line, but its Python port stores a sector row after row.
    orders: tuple[Order, ...] = ("F", "C") if is_sector else ("F",)
    readings = [_as_frames(pixels, (len(depths), len(lines)), order) for order in orders]
    array = max(readings, key=coherence) if is_sector else readings[0]
    down, across = even_step(depths, len(depths)), even_step(lines, len(lines))
    if not (down and across):
        return replace(array, spacing_mm=(math.nan,) * 3).noting(
            "Its grid is uneven, so sizes are in pixels."
        )
    if is_sector:
        return replace(array, sector=_fan(grid, depths, lines))
    origin = None if "rotation_angle" in grid else (1e3 * float(depths[0]), 1e3 * float(lines[0]))
    return replace(array, spacing_mm=(math.nan, 1e3 * down, 1e3 * across), origin_mm=origin)


def _axes_of_pixels(grid: Variables) -> tuple[Array, Array]:
    """The axes of a grid that lists only its pixels, line after line."""
    if "x" in grid and "z" in grid:
        x, z = grid.vector("x"), grid.vector("z")
        depths = z[: int((x != x[0]).argmax())]
        if len(depths) > 1 and len(z) % len(depths) == 0 and (z.reshape(-1, len(depths)) == depths).all():
            return depths, x[:: len(depths)]
    raise InputError("Its pixels lie on no linear or sector grid. Beamform onto one of those.")


def _fan(grid: Variables, depths: Array, angles: Array) -> Sector:
    """Depths count from one apex, or from each line's own origin on the array."""
    starts = points(grid.members("origin", "distance") or grid.members("apex", "distance"))
    reach = 0.0
    if len(starts) == len(angles):  # The distance back to where the lines meet.
        reach = float(abs(starts[-1] - starts[0]) / abs(np.exp(1j * angles[-1]) - np.exp(1j * angles[0])))
    face = max(reach - (starts[len(starts) // 2].real if len(starts) else 0.0), 0.0)
    down, turn = (float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (depths, angles))
    return Sector(
        (len(depths), len(angles)), 1e3 * (reach + depths[0]), 1e3 * down, angles[0], turn, 1e3 * face
    )


def _as_frames(pixels: StoredArray, shape: tuple[int, int], order: Order) -> StoredArray:
    """``[pixel, channel, wave, frame]``, which MATLAB stores in reverse, as ``(frame, depth, line)``.

    Channels and waves that were kept apart are summed.
    """
    is_reversed = pixels.shape[0] != math.prod(shape)
    pixel_count, channels, waves, frames = (*pixels.shape[:: -1 if is_reversed else 1], 1, 1, 1)[:4]
    if pixel_count != math.prod(shape):
        raise ValueError(f"{describe_shape(pixels.shape)} samples on a grid of {describe_shape(shape)}")
    check_frames(frames, shape)

    def frame(index: int) -> Array:
        block = pixels.read({0 if is_reversed else 3: slice(index, index + 1)} if frames > 1 else {})
        by_pixel = (block.T if is_reversed else block).reshape(pixel_count, -1)
        return np.asarray(by_pixel.sum(axis=1, dtype=dtype).reshape(shape, order=order))

    def read_window(window: Window) -> Array:
        return np.array([frame(index)[window[1:]] for index in range(frames)[window[0]]])

    dtype = (
        pixels.dtype.newbyteorder("=") if channels * waves == 1 else np.result_type(pixels.dtype, np.float32)
    )
    notes = [
        f"Its {count} {what}."
        for count, what in ((channels, "channels are summed"), (waves, "waves are compounded"))
        if count > 1
    ]
    return StoredArray((frames, *shape), dtype, read_window, 1, 0, notes=tuple(notes))
