"""Reads masks, from ITK, 3D Slicer, ImageJ, a paint program or a script, onto a scan's samples."""

import warnings
from dataclasses import replace
from itertools import permutations

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import nearest_values, pixel_centres
from sonobayes.core.geometry.voxels import FRAME, Voxels
from sonobayes.core.marked import Outline
from sonobayes.core.scan import Scan
from sonobayes.io.export.voxels import is_drawn_as_fan, label_voxels
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.choice import listing
from sonobayes.io.read.formats import read_contents
from sonobayes.io.read.formats.picture import painted_numbers
from sonobayes.io.read.formats.tiff import named_channel
from sonobayes.io.read.orientation import LazyFrames
from sonobayes.io.read.placement import place_by_variables
from sonobayes.io.read.scan_file import ReadingWarning
from sonobayes.io.read.stored import Contents, StoredArray, in_memory
from sonobayes.io.read.vocabulary import name_words

# Among several arrays, the mask is the one with the earliest of these words in its name.
NAMES = ("regions", "region", "labels", "label", "mask", "masks", "segmentation")
PLACED_FORMATS = ("NRRD", "MetaImage")
COVERED_SHARE = 0.99  # A mask covers a scan if it holds this share of the samples; rounding loses a few.


class MaskFile:
    """One mask for all frames, or one for each. It is aligned by its origin and spacing, or else by its shape."""

    def __init__(self, path: FilePath) -> None:
        with reading(path) as file:
            contents = read_contents(file)
            if contents.format.endswith("picture"):
                contents.arrays = {"picture": in_memory(painted_numbers(file), frame_axis=0)}
            elif contents.format == "TIFF" and (labels := named_channel(file, "labels")) is not None:
                contents.arrays, contents.is_upright = {"labels": in_memory(labels)}, True
            elif contents.format in PLACED_FORMATS:  # Read it once, since each frame needs all of it.
                contents.arrays["data"].read_window = contents.arrays["data"].read().__getitem__
            self._path, self._layers = file, _layers(contents)

    def regions(self, scan: Scan, frame: int | None = None) -> Array | list[Outline]:
        """The regions on a scan or a series' frame: a segmentation's named outlines, or an image of numbers."""
        with reading(self._path):
            laid, are_many = zip(*(_onto(scan, frame, layer) for layer in self._layers), strict=True)
            images = [np.asarray(np.nan_to_num(image)) for image in laid]
            # An object may be absent from some frames of a loop.
            if not (any(map(np.any, images)) or (are_many[0] and frame is not None)):
                raise InputError("It marks no region on the scan: all is 0. Number the regions from 1.")
            if not (segments := self._layers[0].segments):
                return images[0]
            masks = [(name, images[at] == number) for name, at, number in segments if at < len(images)]
            return [Outline.drawn(mask, name) for name, mask in masks if mask.any()]


def fitting_arrays(contents: Contents, shape: tuple[int, ...]) -> dict[str, LazyFrames]:
    """The arrays that are an image of this shape, either way round, or a stack of them."""
    found: dict[str, LazyFrames] = {}
    for name, array in contents.arrays.items():
        long = array.long_axes
        frame_axes: list[int | None] = [None] if len(long) == 2 else []
        if len(long) == 3:  # The last axis of a TIFF holds colours.
            ends = [long[0]] if contents.format == "TIFF" else [long[0], long[2]]
            ends.sort(reverse=contents.column_major)
            frame_axes += [array.frame_axis] if array.frame_axis in long else ends
        for frame in frame_axes:
            for depth, line in permutations(axis for axis in long if axis != frame):
                if (array.shape[depth], array.shape[line]) == shape:
                    found.setdefault(name, LazyFrames(array, depth, line, frame))
    return found


def oriented_like_scan(
    contents: Contents, name: str, frames: LazyFrames, flips: tuple[str, ...], index: int = 0
) -> Array:
    """A frame of an array on a scan's grid, transposed and reversed as the scan was on reading."""
    if contents.is_upright:
        return frames.read(index)
    if frames.shape[1] == frames.shape[2] and "transposed" in flips:
        frames = replace(frames, depth=frames.line, line=frames.depth)
    place_by_variables(frames, acquisition := Acquisition(contents.arrays, name))
    has_positions = frames.array.reversed_axes or acquisition.has_grid(frames.shape[1:])
    reversed_axes = tuple(axis for axis, flip in enumerate(("depth", "line")) if flip in flips)
    # A mask that is transposed against the scan's stored array was not drawn on that array.
    if has_positions or not reversed_axes or ("transposed" in flips) != (frames.depth > frames.line):
        return frames.read(index)
    cure = "If it was drawn on the upright picture, reverse it first."
    warnings.warn(f"The mask is reversed, as the scan's file was. {cure}", ReadingWarning, stacklevel=2)
    return np.flip(frames.read(index), reversed_axes)


def _layers(contents: Contents) -> list[Contents]:
    """Split a segmentation into its layers. 3D Slicer keeps overlapping segments along an extra, fastest axis."""
    if not (contents.segments and (voxels := (array := contents.arrays["data"]).voxels)) or -1 in voxels.axes:
        return [contents]
    voxels = replace(voxels, axes=tuple(axis and axis + 1 for axis in voxels.axes))
    layers = np.moveaxis(array.read(), -1, 0)
    return [replace(contents, arrays={"data": in_memory(layer, voxels=voxels)}) for layer in layers]


def _onto(scan: Scan, frame: int | None, contents: Contents) -> tuple[Array, bool]:
    """The numbers under the scan's samples, and whether the file has others for other frames."""
    shape = tuple(scan.data.shape[-2:])
    fitting = fitting_arrays(contents, shape)
    as_fan = fitting_arrays(contents, scan.sector.frame.shape) if scan.sector and not fitting else {}
    is_placed = contents.format in PLACED_FORMATS
    if is_placed and (voxels := (array := contents.arrays["data"]).voxels):
        indices, inside, is_one_of_many = _voxels_under(scan, frame, array, voxels, bool(fitting or as_fan))
        under, has_position = tuple(indices[inside].T), _has_position(voxels, scan)
        if fitting:  # A mask of the scan's shape may have a meaningless origin or pixel size.
            lies_on = len(np.unique(np.ravel_multi_index(under, array.shape))) > COVERED_SHARE * inside.size
        else:
            is_cut_out = not as_fan and has_position and (inside.any() or is_one_of_many)
            lies_on = bool(inside.mean() > COVERED_SHARE or is_cut_out)
        if lies_on:
            regions = np.zeros(shape, array.dtype.newbyteorder("="))
            regions[inside] = array.read()[under]
            return regions, is_one_of_many
        if has_position and not scan.voxels:  # Then it was made from our own export.
            contents = replace(contents, is_upright=True)
    if not (fitting := fitting or as_fan):
        wanted = describe_shape(shape) + ", or lies on it" * is_placed
        raise InputError(f"No array has the scan's shape, {wanted}. It holds {listing(contents.arrays)}.")
    frames = fitting[name := _chosen(contents, fitting)]
    index = _frame_among(len(frames), frame)
    if scan.sector and as_fan:
        places = scan.sector.to_picture(pixel_centres(shape))
        return nearest_values(frames.read(index), places), len(frames) > 1
    return oriented_like_scan(contents, name, frames, scan.flips, index), len(frames) > 1


def _frame_among(count: int, frame: int | None) -> int:
    if count > 1 and frame is None:
        raise InputError(f"It holds a mask for each of {count} frames. Measure the series, or save one mask.")
    if count > 1 and frame and frame >= count:
        raise InputError(f"It holds the masks of {count} frames, and so none for frame {frame}.")
    return frame if frame and count > 1 else 0


def _chosen(contents: Contents, fitting: dict[str, LazyFrames]) -> str:
    for word in NAMES:
        if len(named := [word] if word in fitting else [n for n in fitting if word in name_words(n)]) == 1:
            return named[0]
    if len(names := [name for name in fitting if fitting[name].frame is None] or list(fitting)) > 1:
        images = listing({name: contents.arrays[name] for name in names})
        raise InputError(f"It holds several images: {images}. Name one of them regions.")
    return names[0]


def _has_position(voxels: Voxels, scan: Scan) -> bool:
    """Whether a mask has a real position. With ITK's default origin and spacing, it would lie on any scan."""
    return bool(any(voxels.origin) or (scan.spacing_mm and not np.allclose(np.abs(voxels.steps).sum(1), 1)))


def _voxels_under(
    scan: Scan, frame: int | None, array: StoredArray, voxels: Voxels, has_its_shape: bool
) -> tuple[Array, Array, bool]:
    """For each sample of the scan, the mask's index and whether that is in range; and whether the mask has frames."""
    own, samples = label_voxels(scan), pixel_centres(scan.data.shape)
    solid, count = own.solid(), len(voxels.origin)
    if scan.sector and is_drawn_as_fan(scan):
        samples = scan.sector.to_picture(samples)
    steps = np.array([voxels.step_along(axis) for axis in range(-len(array.shape), 0)])
    to_indices = np.linalg.pinv(steps)
    indices = (solid.places(samples)[..., :count] - voxels.origin) @ to_indices
    frame_step = (
        solid.step_along(FRAME)[:count] @ to_indices
    )  # How the index moves from one frame to the next.
    across = int(abs(frame_step).argmax())  # The mask's axis that is at right angles to the scan.
    is_one_of_many = bool(frame_step.any()) and (array.shape[across] > 1 or abs(indices[0, 0, across]) > 0.5)
    # An axis that is not one of space lists the frames.
    if listed := [axis for axis in array.long_axes if axis - len(array.shape) not in voxels.axes]:
        indices[..., listed[0]], is_one_of_many = _frame_among(array.shape[listed[0]], frame), True
    elif is_one_of_many and FRAME not in own.axes:  # Frames without a place of their own lie a voxel apart.
        _frame_among(array.shape[across] if frame is None else 1, frame)
        # Otherwise the frame's own origin has placed it.
        if indices[0, 0, across] * np.sign(frame_step[across]) < 0.5:
            indices[..., across] += (frame or 0) * np.sign(frame_step[across])
    indices = np.rint(indices).clip(-1, array.shape).astype(np.intp)
    if has_its_shape:  # One slice holds for any frame.
        indices[..., np.equal(array.shape, 1)] = 0
    return indices, np.asarray(((indices >= 0) & (indices < array.shape)).all(axis=-1)), is_one_of_many
