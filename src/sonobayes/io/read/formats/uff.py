"""The Ultrasound File Format of the UltraSound ToolBox: images on a linear or sector grid, and channel data."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.hdf5_trial import text_attribute
from sonobayes.io.limits import MAX_NESTING, check_frames, describe_shape
from sonobayes.io.read.choice import with_conventions
from sonobayes.io.read.conventions.variables import Variables
from sonobayes.io.read.flat import coherence
from sonobayes.io.read.formats.hdf5 import hard_links, read_hdf5
from sonobayes.io.read.formats.uff_channels import ROUNDING, points, uff_channels
from sonobayes.io.read.placement import at_positions
from sonobayes.io.read.stored import Contents, Order, StoredArray, by_frames

BEAMFORMED, CHANNELS = "uff.beamformed_data", "uff.channel_data"
# The axes of each class of grid. The third is of the older linear_3D_scan.
GRID_AXES = (("z_axis", "x_axis"), ("depth_axis", "azimuth_axis"), ("axial_axis", "radial_axis"))
ORDERS: tuple[Order, ...] = ("F", "C")
EXPLAINED = r"(?!.*(elevation|probe\.origin)).*"  # All but what leaves the plane, or moves the probe.


def is_uff(path: Path) -> bool:
    return bool(_objects(path))


def read_uff(path: Path) -> Contents:
    contents = read_hdf5(path)
    arrays = with_conventions(contents.arrays)
    # Every object has samples named "data" and a grid; neither is an image as it is stored.
    # The frame_rate of an image is that at which USTB plays its film.
    facts = {
        name: array for name, array in arrays.items() if array.size == 1 and not name.endswith(".frame_rate")
    }
    images = {}
    for name, kind in _objects(path).items():
        if f"{name}.data" not in arrays:
            continue
        samples, members = arrays[f"{name}.data"], Variables(arrays, f"{name}.")
        if kind == CHANNELS:
            images[name] = replace(samples, channels=partial(uff_channels, samples, members))
            continue
        try:
            images[name] = _image(samples, members.inside("scan"))
        except InputError as error:  # The file's other objects may still be of use.
            images[name] = replace(samples, refusal=str(error))
    images = {name: replace(image, explained=EXPLAINED) for name, image in images.items()}
    return Contents("UFF", {**images, **facts}, unreadable=contents.unreadable)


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
    if names == GRID_AXES[1]:
        depths, angles = map(grid.vector, names)
        # Depths count from one apex, or from each line's own origin on the array.
        starts = points(grid.members("origin", "distance") or grid.members("apex", "distance"))
        if len(starts) not in (0, 1, len(angles)):
            raise InputError(f"Its sector has {len(angles)} lines, but {len(starts)} origins. Save it again.")
        # The toolbox stores line after line, but its Python port stores a sector row after row.
        array = max((_as_frames(pixels, (len(depths), len(angles)), it) for it in ORDERS), key=coherence)
        places = (starts if len(starts) else 0) + depths[:, None] * np.exp(1j * angles)
    elif names:
        depths, lines = map(grid.vector, names)
        array = _as_frames(pixels, (len(depths), len(lines)), "F")
        places = depths[:, None] + 1j * lines
    else:
        places = _listed_pixels(grid)
        array = _as_frames(pixels, places.shape, "F")
    if names and _is_moved(grid):
        if (listed := _moved_pixels(grid, places)) is not None:
            places = listed
        else:
            array = replace(array, facts={"unknown": ("first_depth_mm",)}).noting(
                "Its grid has a transform or a rotation_angle, but is drawn and measured upright."
            )
    return at_positions(array, (1, 2), 1e3 * places.real, 1e3 * places.imag)


def _is_moved(grid: Variables) -> bool:
    moves = re.compile(
        rf"{re.escape(grid.prefix)}(rotation_angle|transform\.(.*\.)?(roll|pitch|yaw|distance))"
    )
    return any(array.read().any() for name, array in grid.arrays.items() if moves.fullmatch(name))


def _moved_pixels(grid: Variables, upright: Array) -> Array | None:
    """The positions that the grid lists, if they lie in the probe's plane, and so as far apart as they were."""
    if not all(name in grid and grid.vector(name).size == upright.size for name in "xz"):
        return None
    for order in ORDERS:
        listed = (grid.vector("z") + 1j * grid.vector("x")).reshape(upright.shape, order=order)
        if np.allclose(abs(listed - listed[0, 0]), abs(upright - upright[0, 0]), atol=ROUNDING):
            return listed
    return None


def _listed_pixels(grid: Variables) -> Array:
    """The positions, as ``(depth, line)``, of a grid that lists only its pixels, line after line."""
    if "x" in grid and "z" in grid:
        listed = grid.vector("z") + 1j * grid.vector("x")
        steps = np.diff(listed)
        rows = 1 + int((abs(steps - steps[:1]) > abs(steps[:1])).argmax()) if len(steps) else 0
        if rows > 1 and len(listed) % rows == 0:
            return listed.reshape(rows, -1, order="F")
    raise InputError("Its pixels lie on no linear or sector grid. Beamform onto one of those.")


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

    dtype = (
        pixels.dtype.newbyteorder("=") if channels * waves == 1 else np.result_type(pixels.dtype, np.float32)
    )
    counts = {"channels are summed": channels, "waves are compounded": waves}
    notes = [f"Its {count} {what}." for what, count in counts.items() if count > 1]
    return replace(by_frames((frames, *shape), dtype, frame), depth_axis=1).noting(*notes)
