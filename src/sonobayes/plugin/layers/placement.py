"""Where layers lie in the viewer, and moving points between them."""

from typing import Any

import numpy as np
from napari.layers import Image, Layer

from sonobayes.core.arrays import Array
from sonobayes.core.scan import pixel_proportions
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.content import content_of

AXES = ("frame", "depth", "line")
PLACING = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
PENS_ACROSS = 200  # A stroke is this many times thinner than the scan is large.


def scan_placement(document: Document) -> dict[str, Any]:
    """The arguments that place a scan's layer, in mm where known. Without a line spacing, proportions are a guess."""
    scan, sliders, step = document.scan, len(document.stack), document.scan.depth_step_mm
    if scan.sector:
        scale, corner = (scan.sector.frame.pixel_mm,) * 2, scan.sector.frame.corner_mm
    else:
        down, across = pixel_proportions(scan)
        scale = scan.spacing_mm or (step or down, across * (step or down) / down)
        corner = np.nan_to_num(scan.position_mm((0, 0))).tolist()
    return {
        "scale": (1,) * sliders + tuple(scale),
        "translate": (0,) * sliders + tuple(corner),
        "units": ("pixel",) * sliders + ("mm" if step else "pixel", "mm" if scan.spacing_mm else "pixel"),
        "axis_labels": (*(f"axis {axis}" for axis in range(sliders - 1)), *AXES[-sliders - 2 :]),
    }


def placement(layer: Layer, axes: int = 2) -> dict[str, Any]:
    """The arguments that lay a new layer over the last ``axes`` of ``layer``."""
    return {
        "scale": np.array(layer.scale[-axes:]),
        "rotate": np.array(layer.rotate[-axes:, -axes:]),
        "shear": np.array(layer.shear[-(axes * (axes - 1) // 2) :]),
        "translate": np.array(layer.translate[-axes:]),
        "affine": np.array(layer.affine.affine_matrix[-axes - 1 :, -axes - 1 :]),
        "units": tuple(str(unit) for unit in layer.units[-axes:]),
        "axis_labels": tuple(layer.axis_labels[-axes:]),
    }


def overlay_placement(layer: Layer) -> dict[str, Any]:
    """The arguments that place a 2-D layer for drawing over ``layer``, scaled so that a good stroke is 1 wide.

    It lies in the viewer's own coordinates, because strokes are distorted in a layer of oblong pixels.
    """
    pen = float(np.ptp(layer.extent.world[:, -2:], axis=0).max()) / PENS_ACROSS
    return {"scale": (pen, pen), "units": layer.units[-2:], "axis_labels": layer.axis_labels[-2:]}


def place(layer: Layer, where: dict[str, Any]) -> None:
    """Move an existing layer."""
    for name, value in where.items():
        setattr(layer, name, value)


def insert_layer(layers: Any, index: int, layer: Layer) -> None:
    """Append a layer, then move it. On an insertion, napari redraws before Qt's list has caught up, and Qt warns."""
    layers.append(layer)
    if index < len(layers) - 1:
        layers.move(len(layers) - 1, index)


def fit_view(viewer: Any, layers: list[Layer] | None = None) -> None:
    """Fit the canvas to the visible images. Strokes do not count, since they may not have been redrawn yet."""
    pictures = [x for x in viewer.layers if x.visible and isinstance(x, Image) and x in (layers or [x])]
    # napari cannot fit to layers that all have fewer axes than the viewer.
    viewer.fit_to_view(layers=pictures if any(x.ndim == viewer.dims.ndim for x in pictures) else None)


def shown_frame(viewer: Any, layer: Layer) -> tuple[int, ...]:
    """The index, on all but the layer's last two axes, of the frame nearest to the sliders."""
    index = np.rint(layer.world_to_data(viewer.dims.point))[:-2]
    return tuple(int(np.clip(at, 0, size - 1)) for at, size in zip(index, layer.data.shape, strict=False))


def transfer(points: Array, source: Layer, target: Layer) -> Array:
    """(row, column) points of one layer's data, as points of another's."""
    factors = [
        (1 * own).to(other).magnitude if own.dimensionality == other.dimensionality else 1
        for own, other in zip(source.units[-2:], target.units[-2:], strict=True)
    ]
    return _from_world(target, _to_world(source, points) * factors)


def to_samples(layer: Layer, points: Array) -> Array:
    """Points of a layer's data as (row, line) of the samples behind it."""
    return sector.to_samples(points) if (sector := content_of(layer).sector) else points


def from_samples(layer: Layer, points: Array) -> Array:
    """The inverse of `to_samples`."""
    return sector.to_picture(points) if (sector := content_of(layer).sector) else points


def samples_to_world(layer: Layer, points: Any) -> Array:
    """The viewer's coordinates of (row, line) points of the samples behind a layer."""
    return _to_world(layer, from_samples(layer, np.asarray(points, float)))


def world_to_samples(layer: Layer, points: Array) -> Array:
    """The inverse of `samples_to_world`."""
    return to_samples(layer, _from_world(layer, points))


def in_mm(layer: Layer, lengths: Array) -> tuple[float, float] | None:
    """The depth and the line of a layer's scale or translation, if its units are lengths."""
    if not all("[length]" in unit.dimensionality for unit in layer.units[-2:]):
        return None
    depth, line = (float((lengths[axis] * layer.units[axis]).to("mm").magnitude) for axis in (-2, -1))
    return depth, line


def _to_world(layer: Layer, points: Array) -> Array:
    corner, *ends = (np.array(layer.data_to_world(point))[-2:] for point in ((0, 0), (1, 0), (0, 1)))
    return np.asarray(points @ (ends - corner) + corner)


def _from_world(layer: Layer, points: Array) -> Array:
    corner, *ends = _to_world(layer, np.eye(3, 2, -1))
    return np.asarray((points - corner) @ np.linalg.inv(ends - corner))
