"""What the user's own layers stand for: a scan, a PSF, or a region, a point, a path or labels on a scan's samples."""

from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
from napari.layers import Labels, Layer, Points, Shapes
from skimage.draw import polygon2mask

from sonobayes import InputError, Psf, Scan
from sonobayes.core.arrays import Array
from sonobayes.core.geometry import pixels
from sonobayes.core.geometry.plane import resample_path
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers import placement
from sonobayes.plugin.layers.content import content_of, samples_of

AREAS = ("rectangle", "ellipse", "polygon")
PATHS = ("line", "path")
PROFILE_POINTS = 1000


def plain_document(layer: Layer) -> Document:
    """A new document for an image layer that we did not make. Lazy samples stay unread."""
    data = samples_of(layer)
    frames = dask.array.asarray(data).reshape(-1, *data.shape[-2:]) if layer.ndim > 3 else data
    document = Document(layer.name, as_placed(Scan(frames), layer))
    document.stack = tuple(data.shape[: layer.ndim - 2])
    return document


def as_placed(scan: Scan, layer: Layer) -> Scan:
    """``scan`` with the geometry that the viewer shows its layer in. It is the same object if nothing differs."""
    spacing, origin = placement.in_mm(layer, abs(layer.scale)), placement.in_mm(layer, layer.translate)
    if scan.sector or spacing is None or origin is None:
        return scan
    if np.allclose([spacing, origin], [scan.spacing_mm or (0, 0), scan.origin_mm or (0, 0)]):
        return scan
    # Moving a layer does not move the tissue under the probe.
    first = float(scan.depth_under_probe_mm(0))
    scan = replace(scan, first_depth_mm=first) if np.isfinite(first) else scan
    return replace(scan, spacing_mm=spacing, origin_mm=origin if any(origin) else None)


def psf_of(layer: Layer) -> Psf:
    """The kernels behind one of our PSF layers, or any other image as one kernel."""
    if psf := content_of(layer).psf:
        return psf
    refuse_colour(layer)
    if layer.ndim != 2:
        raise InputError(f"A PSF is one small image, but “{layer.name}” is a stack. Choose another layer.")
    return Psf(np.asarray(samples_of(layer)))


def refuse_colour(layer: Layer) -> None:
    """Raise for an RGB layer."""
    if layer.rgb:
        cure = "Open the scanner's RF or IQ export."
        raise InputError(f"“{layer.name}” is a colour picture, which has lost the echoes' phase. {cure}")


def shown_data(viewer: Any, layer: Layer) -> Array:
    """The frame of a layer's data that is at the sliders, at full resolution."""
    return np.array((layer.data[0] if layer.multiscale else layer.data)[placement.shown_frame(viewer, layer)])


def drawn(shapes: Shapes, kinds: tuple[str, ...]) -> list[Array]:
    """The (row, column) vertices of each shape of those kinds, oldest first."""
    return [
        pixels.ellipse_outline(vertices[:, -2:]) if kind == "ellipse" else vertices[:, -2:]
        for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True)
        if kind in kinds
    ]


def on_samples(scan_layer: Layer, drawing: Layer, points: Array) -> Array:
    """Points of a drawing, as (row, line) of the scan's samples."""
    return placement.to_samples(scan_layer, placement.transfer(points, drawing, scan_layer))


def in_drawing(scan_layer: Layer, drawing: Layer, points: Array) -> Array:
    """The inverse of `on_samples`."""
    return placement.transfer(placement.from_samples(scan_layer, points), scan_layer, drawing)


def mask_on(scan_layer: Layer, shapes: Shapes, outline: Array) -> Array:
    """Which of the scan's samples lie in one drawn area."""
    sector = content_of(scan_layer).sector
    shape = sector.frame.shape if sector else samples_of(scan_layer).shape[-2:]
    mask: Array = polygon2mask(shape, placement.transfer(outline, shapes, scan_layer))
    if sector:
        mask = pixels.nearest_values(mask, sector.to_picture(pixels.pixel_centres(sector.shape)))
    if not mask.any():
        raise InputError(
            f"A region in “{shapes.name}” lies outside the scan “{scan_layer.name}”, or is too small. "
            "Move it onto the scan, or enlarge it."
        )
    return mask


def window_on(scan_layer: Layer, shapes: Shapes | None) -> pixels.Window:
    """The block of samples around the area that was drawn last."""
    if shapes is None or not (areas := drawn(shapes, AREAS)):
        raise InputError("There is no region yet. Press Draw, and drag a rectangle on the scan.")
    return pixels.bounding_window(mask_on(scan_layer, shapes, areas[-1]))


def position_on(scan_layer: Layer, points: Points | None) -> tuple[int, int]:
    """The (row, line) of the point that was clicked last."""
    if points is None or not len(points.data):
        raise InputError("No echo is chosen yet. Press Pick, and click on the echo of a wire.")
    position = on_samples(scan_layer, points, points.data[-1, -2:])
    if not pixels.is_inside(position, samples_of(scan_layer).shape):
        raise InputError(f"The last point in “{points.name}” lies outside the scan. Click on a wire's echo.")
    return int(position[0] + 0.5), int(position[1] + 0.5)


def path_on(scan_layer: Layer, shapes: Shapes, vertices: Array) -> tuple[Array, Array, str]:
    """Points of the scan's samples along a drawn path, their distances along it, and the unit of those."""
    path = on_samples(scan_layer, shapes, vertices)
    if placement.in_mm(scan_layer, scan_layer.scale) is None:  # Its proportions are only a guess.
        return *resample_path(path, PROFILE_POINTS), "pixels"
    points, distances = resample_path(placement.samples_to_world(scan_layer, path), PROFILE_POINTS)
    return placement.world_to_samples(scan_layer, points), distances, f"{scan_layer.units[-1]:~}"


def labels_on(viewer: Any, scan_layer: Layer, labels: Labels) -> Array:
    """The label that the viewer shows over each of the scan's samples; 0 where there is none."""
    points = in_drawing(scan_layer, labels, pixels.pixel_centres(samples_of(scan_layer).shape))
    return pixels.nearest_values(shown_data(viewer, labels), points)


def masks_on(viewer: Any, scan_layer: Layer, drawing: Layer) -> dict[int, Array]:
    """The user's own regions: by their numbers in a Labels layer, or by their order in a Shapes layer."""
    if isinstance(drawing, Labels):
        numbered = labels_on(viewer, scan_layer, drawing)
        return {int(number): numbered == number for number in np.setdiff1d(numbered, [0])}
    return {at: mask_on(scan_layer, drawing, area) for at, area in enumerate(drawn(drawing, AREAS), 1)}
