"""Layers that only help to look at a result, such as the scan to compare it with."""

from contextlib import nullcontext
from typing import Any, TypeVar

from napari.layers import Image, Layer
from qtpy.QtCore import QTimer

from sonobayes.plugin.layers.content import AID

AnyLayer = TypeVar("AnyLayer", bound=Layer)


def add_aid(viewer: Any, layer: AnyLayer) -> AnyLayer:
    """Put a layer on top, or a picture under the strokes, without taking the selection from the user's own."""
    layers, layer.metadata[AID] = viewer.layers, True
    selected = list(layers.selection)
    pictures = [
        at + 1 for at, other in enumerate(layers) if isinstance(other, Image) or AID not in other.metadata
    ]
    # napari selects a new layer, and would then take the brush or the pen out of the user's hand.
    with layers.selection.events.blocker_all() if len(selected) == 1 else nullcontext():
        layers.insert(max(pictures, default=0) if isinstance(layer, Image) else len(layers), layer)
        if len(selected) == 1:
            layers.selection.active = selected[0]
    return layer


def dismiss(viewer: Any, layer: Layer | None) -> None:
    """Remove a layer once napari is idle. It may be in the middle of removing several, this one among them."""
    if layer is not None and layer in viewer.layers:
        layer.visible, layer.name = False, "closing"
        QTimer.singleShot(0, lambda: viewer.layers.remove(layer) if layer in viewer.layers else None)
