"""Layers that only help to look at a result: the selected region's outline, and the scan to compare with."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Vectors

from sonobayes.core.arrays import Array
from sonobayes.core.measures.envelope import DISPLAY_RANGE_DB
from sonobayes.core.measures.outlines import diameters, outlines
from sonobayes.core.scan import Scan
from sonobayes.plots.canvas import OUTLINE
from sonobayes.plugin.layers import placement, scans
from sonobayes.plugin.layers.content import AID

CALIPER = "#ffffff"
STROKE = 0.6  # Thinner than what the user draws, so that a small region still shows through.
GAP = 0.02  # Between two pictures side by side, as a share of their width.


class Aid:
    """One layer that comes and goes without taking the selection from the user's own."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Layer | None = None

    def show(self, layer: Layer | None) -> None:
        """Put this layer on top, in place of the last."""
        layers, earlier, self.layer = self._viewer.layers, self.layer, layer
        if isinstance(layer, Vectors) and isinstance(earlier, Vectors) and earlier in layers:
            # napari takes half a second to remove one layer and add another, which a click should not.
            self.layer = earlier
            for name in ("name", "scale", "units", "data", "edge_color", "visible"):
                setattr(earlier, name, getattr(layer, name))
            return
        if earlier is not None and earlier in layers:
            layers.remove(earlier)
        if layer is None:
            return
        layer.metadata[AID], selected = True, list(layers.selection)
        # napari selects a new layer, and would then take the brush or the pen out of the user's hand.
        with layers.selection.events.blocker_all() if len(selected) == 1 else nullcontext():
            self._viewer.add_layer(layer)
            if len(selected) == 1:
                layers.selection.active = selected[0]


def region_outline(layer: Layer, scan: Scan, mask: Array, name: str) -> Vectors:
    """The outline of a mask of a layer's samples, and its two diameters if the scan's size is known."""

    def strokes(path: Array) -> Array:
        return np.stack([path[:-1], np.diff(path, axis=0)], axis=1)

    where, paths = placement.overlay_placement(layer), outlines(mask)
    lines = [
        placement.to_world(layer, placement.from_samples(layer, path)) / where["scale"] for path in paths
    ]
    border = np.concatenate([strokes(line) for line in lines])
    calipers = [strokes(ends) for ends in diameters(lines)] if scan.spacing_mm else []
    colours = [OUTLINE] * len(border) + [CALIPER] * len(calipers)
    data = np.concatenate([border, *calipers])
    return Vectors(
        data, name=name, edge_color=colours, edge_width=STROKE, vector_style="line", opacity=1, **where
    )


def original(scan_layer: Layer, *, is_beside: bool) -> Image:
    """The scan's B-mode, over its layer or to the left of it."""
    where = placement.placement(scan_layer, (0,) * scan_layer.ndim)
    if is_beside:
        where["translate"][-1] -= (1 + GAP) * np.ptp(scan_layer.extent.world[:, -1])
    picture = scans.scan_content(scans.scan_of(scan_layer)).picture()
    options = {"contrast_limits": DISPLAY_RANGE_DB, "rgb": False}
    return Image(picture, name=f"{scan_layer.name} original", **options, **where)
