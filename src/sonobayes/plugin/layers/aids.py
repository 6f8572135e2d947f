"""Viewing aids: layers that only help to look at a result, such as its borders, its objects or a map."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from napari.layers import Image, Layer

from sonobayes.plugin.layers.content import AID, content_of
from sonobayes.plugin.layers.placement import insert_layer, samples_to_world
from sonobayes.plugin.layers.view import DocumentView


class Aid(NamedTuple):
    """A request for a layer. ``create`` makes it, and ``fill`` draws it whenever ``subject`` or ``look`` changes.

    If the user deletes the layer, it comes back only when ``subject`` is another object.
    """

    name: str
    subject: object
    look: object
    create: Callable[[], Layer]
    fill: Callable[[Any], object]


AidSource: TypeAlias = Callable[[DocumentView], dict[str, Aid]]


class Aids:
    """Keeps the layers that its ``sources`` ask for over the shown scan. ``layers`` has them by the sources' keys."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.sources: list[AidSource] = []
        self.layers: dict[str, Layer] = {}
        self._drawn: dict[str, tuple[object, object]] = {}

    def draw(self, view: DocumentView | None) -> bool:
        """Fill the layers, and remove those that are not wanted. It returns ``True`` as soon as it adds one."""
        wanted: dict[str, Aid] = {}
        if view and any(content_of(layer).run for layer in self._viewer.layers):
            wanted = {key: aid for source in self.sources for key, aid in source(view).items()}
        for key in set(self.layers) - set(wanted):
            if (layer := self.layers.pop(key)) in self._viewer.layers:
                self._viewer.layers.remove(layer)
        return view is not None and any(self._draw(view.scan_layer, *item) for item in wanted.items())

    def _draw(self, scan: Layer, key: str, aid: Aid) -> bool:
        subject, earlier_look = self._drawn[key] if key in self.layers else (None, None)
        place = samples_to_world(scan, np.eye(3, 2)).tobytes(), content_of(scan).sector
        self._drawn[key] = aid.subject, (look := (aid.name, aid.look, place))
        is_missing = self.layers.get(key) not in self._viewer.layers
        if aid.subject is subject and (is_missing or look == earlier_look):
            return False
        layer = self.layers[key] = aid.create() if is_missing else self.layers[key]
        layer.name, layer.metadata[AID] = aid.name, True
        layer.units, layer.axis_labels = scan.units[-layer.ndim :], scan.axis_labels[-layer.ndim :]
        aid.fill(layer)
        if is_missing:
            self._insert(layer)
        return is_missing

    def _insert(self, layer: Layer) -> None:
        """Add a layer: strokes on top of all others, and an image under the strokes."""
        layers, selected = self._viewer.layers, self._viewer.layers.selection.active
        top = len(layers)
        strokes = (at for at, x in enumerate(layers) if AID in x.metadata and not isinstance(x, Image))
        # napari selects a new layer, and would then take the brush or the pen out of the user's hand.
        with layers.selection.events.blocker_all() if selected else nullcontext():
            insert_layer(layers, next(strokes, top) if isinstance(layer, Image) else top, layer)
            layers.selection.active = selected or layer
