"""Reads an image of numbered regions, from ITK, Slicer, ImageJ or a paint program, onto a scan's samples."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.voxels import Voxels
from sonobayes.core.measures.regions import nearest_values, pixel_centres
from sonobayes.core.scan import Scan
from sonobayes.io.choice import listing
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.formats import read_contents
from sonobayes.io.formats.picture import painted_numbers
from sonobayes.io.formats.tiff import named_channel
from sonobayes.io.image_scan import mask_as_its_scan
from sonobayes.io.limits import describe_shape
from sonobayes.io.names import name_words
from sonobayes.io.stored import StoredArray, in_memory
from sonobayes.io.voxel_file import export_voxels

# The first of these that an array's name is, or has as a word, chooses it.
NAMES = ("regions", "region", "labels", "label", "mask", "segmentation")
PLACED_FORMATS = ("NRRD", "MetaImage")


def read_regions(path: FilePath, scan: Scan) -> Array:
    """The regions of one frame: by their place where the file tells one on the scan, and else by their shape."""
    with reading(path) as file:
        contents = read_contents(file)
        arrays = contents.arrays
        if contents.format.endswith("picture"):
            arrays = {"picture": in_memory(painted_numbers(file))}
        elif contents.format == "TIFF" and (labels := named_channel(file, "labels")) is not None:
            arrays = {"labels": in_memory(np.nan_to_num(labels))}
        regions = _onto(scan, arrays, contents.format in PLACED_FORMATS)
        if not regions.any():
            raise InputError(
                "It marks no region on the scan: all is 0. Paint the regions with numbers from 1."
            )
        return regions


def _onto(scan: Scan, arrays: dict[str, StoredArray], is_placed: bool) -> Array:
    shape = tuple(scan.data.shape[-2:])
    shapes = [shape, shape[::-1], *([scan.sector.picture_shape] if scan.sector else [])]
    fitting = {n: a for n, a in arrays.items() if tuple(a.shape[axis] for axis in a.long_axes) in shapes}
    if is_placed and (voxels := (array := arrays["data"]).voxels) and _has_only_space(array, voxels):
        indices, inside = _voxels_under(scan, array, voxels, is_for_any_frame=bool(fitting))
        # A mask that was made from a bare array has the scan's shape and a place that means nothing.
        if inside.mean() > 0.99 or (not fitting and inside.any() and _tells_place(voxels, scan)):
            regions = np.zeros(shape, array.dtype.newbyteorder("="))
            regions[inside] = array.read()[tuple(indices[inside].T)]
            return regions
    if not fitting:
        where = ", or lies on it" if is_placed else ""
        raise InputError(
            f"No array has the scan's shape, {describe_shape(shape)}{where}. It holds {listing(arrays)}."
        )
    name = _chosen(fitting)
    if scan.sector and sorted(fitting[name].shape)[-2:] != sorted(shape):
        return nearest_values(np.squeeze(fitting[name].read()), scan.sector.to_picture(pixel_centres(shape)))
    return mask_as_its_scan(arrays, name, shape)


def _chosen(fitting: dict[str, StoredArray]) -> str:
    for word in NAMES:
        if len(named := [word] if word in fitting else [n for n in fitting if word in name_words(n)]) == 1:
            return named[0]
    if len(fitting) > 1:
        raise InputError(f"It holds several images: {listing(fitting)}. Name one of them regions.")
    return next(iter(fitting))


def _has_only_space(array: StoredArray, voxels: Voxels) -> bool:
    return all(axis - len(array.shape) in voxels.axes for axis in array.long_axes)


def _tells_place(voxels: Voxels, scan: Scan) -> bool:
    """False for ITK's default origin and spacing, by which a mask of another size would lie on any scan."""
    return bool(any(voxels.origin) or (scan.spacing_mm and not np.allclose(np.abs(voxels.steps).sum(1), 1)))


def _voxels_under(
    scan: Scan, array: StoredArray, voxels: Voxels, *, is_for_any_frame: bool
) -> tuple[Array, Array]:
    """The array's index under each sample of the scan, and whether it has one there."""
    samples = pixel_centres(scan.data.shape)
    places = export_voxels(scan).places(scan.sector.to_picture(samples) if scan.sector else samples)
    count = len(voxels.origin)
    # Slicer saves a flat image as one slice at z = 0.
    places = np.concatenate([places, np.zeros((*places.shape[:-1], 1))], axis=-1)[..., :count]
    steps = np.array([voxels.step_along(axis) for axis in range(-len(array.shape), 0)])
    indices = np.rint((places - voxels.origin) @ np.linalg.pinv(steps)).clip(-1, array.shape).astype(np.intp)
    if is_for_any_frame:
        indices[..., np.equal(array.shape, 1)] = 0
    return indices, np.asarray(((indices >= 0) & (indices < array.shape)).all(axis=-1))
