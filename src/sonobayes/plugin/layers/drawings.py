"""What the user draws or paints, brought onto the samples of a scan."""

from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points, Shapes
from skimage.draw import polygon2mask

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry import pixels
from sonobayes.core.geometry.plane import walk
from sonobayes.plugin.layers import placement
from sonobayes.plugin.layers.content import DRAWN_ON, content_of, samples_of

AREAS = ("rectangle", "ellipse", "polygon")
PATHS = ("line", "path")
PROFILE_POINTS = 1000


def drawn(shapes: Shapes, kinds: tuple[str, ...]) -> list[Array]:
    """The (row, column) vertices of each shape of those kinds, oldest first."""
    return [
        pixels.ellipse_outline(vertices[:, -2:]) if kind == "ellipse" else vertices[:, -2:]
        for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True)
        if kind in kinds
    ]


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


def window_on(scan_layer: Layer, shapes: Shapes) -> pixels.Window:
    """The block of samples around the area that was drawn last."""
    if not (areas := drawn(shapes, AREAS)):
        raise InputError(f"“{shapes.name}” holds no region yet. Draw a rectangle on the scan.")
    return pixels.bounding_window(mask_on(scan_layer, shapes, areas[-1]))


def position_on(scan_layer: Layer, points: Points) -> tuple[int, int]:
    """The (row, line) of the point that was clicked last."""
    if not len(points.data):
        raise InputError(f"“{points.name}” holds no point yet. Click on the echo of a wire.")
    position = _on_samples(scan_layer, points, points.data[-1, -2:])
    if not pixels.is_inside(position, samples_of(scan_layer).shape):
        raise InputError(f"The last point in “{points.name}” lies outside the scan. Click on a wire's echo.")
    return int(position[0] + 0.5), int(position[1] + 0.5)


def path_on(scan_layer: Layer, shapes: Shapes, vertices: Array) -> tuple[Array, Array]:
    """Points of the scan's samples along a drawn path, and their distances in its layer's units or pixels."""
    path = _on_samples(scan_layer, shapes, vertices)
    if placement.spacing_mm(scan_layer) is None:  # Its proportions are only a guess.
        return walk(path, PROFILE_POINTS)
    points, distances = walk(placement.samples_to_world(scan_layer, path), PROFILE_POINTS)
    return placement.world_to_samples(scan_layer, points), distances


def labels_on(viewer: Any, scan_layer: Layer, labels: Labels) -> Array:
    """The label that the viewer shows over each of the scan's samples; 0 where there is none."""
    points = placement.from_samples(scan_layer, pixels.pixel_centres(samples_of(scan_layer).shape))
    shown = placement.shown_data(viewer, labels)  # In a fan, strokes are in the picture alone.
    return pixels.nearest_values(shown, placement.transfer(points, scan_layer, labels))


def masks_on(viewer: Any, scan_layer: Layer, drawing: Layer) -> dict[int, Array]:
    """The user's own regions: by their numbers in a Labels layer, or by their order in a Shapes layer."""
    if isinstance(drawing, Labels):
        numbered = labels_on(viewer, scan_layer, drawing)
        return {int(number): numbered == number for number in np.setdiff1d(numbered, [0])}
    return {at: mask_on(scan_layer, drawing, area) for at, area in enumerate(drawn(drawing, AREAS), 1)}


def lift_drawings(layers: list[Layer], scan_layer: Layer) -> dict[Layer, list[Array]]:
    """What was drawn on a scan in the layers that we made for it, as points of its samples."""
    ours = (layer for layer in layers if DRAWN_ON in layer.metadata and layer.ndim == 2)
    return {layer: [_on_samples(scan_layer, layer, item) for item in layer.data] for layer in ours}


def put_back(lifted: dict[Layer, list[Array]], scan_layer: Layer) -> None:
    """Put drawings over the same samples as before the scan's geometry changed."""
    for layer, items in lifted.items():
        placement.place(layer, placement.overlay_placement(scan_layer))
        moved = [placement.transfer(placement.from_samples(scan_layer, x), scan_layer, layer) for x in items]
        if moved:
            layer.data = [*zip(moved, layer.shape_type, strict=True)] if isinstance(layer, Shapes) else moved


def _on_samples(scan_layer: Layer, drawing: Layer, points: Array) -> Array:
    return placement.to_samples(scan_layer, placement.transfer(points, drawing, scan_layer))
