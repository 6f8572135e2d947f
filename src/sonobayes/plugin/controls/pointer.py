"""Clicks and drags on the canvas: for a panel itself, or in a layer with napari's own tools."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer, Points, Shapes

from sonobayes.core.arrays import Array
from sonobayes.plots.canvas import OUTLINE
from sonobayes.plugin.controls.fields import Button, LayerChoice, row
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.layers.content import DRAWN_ON
from sonobayes.plugin.layers.placement import overlay_placement

CLICK_PIXELS = 4  # A press that moves further on the screen is a drag.
LEFT, RIGHT = 1, 2


@dataclass(frozen=True, eq=False)
class Gesture:
    """Where the pointer went while a button was down, in the viewer's coordinates.

    Attributes
    ----------
    path
        The pointer's positions; a single one for a click.
    pixel
        The size of a pixel of the screen, in those coordinates.
    is_negative, is_shifted
        Whether it was the right button or Ctrl was held, and whether Shift was.
    """

    path: Array
    pixel: float
    is_negative: bool = False
    is_shifted: bool = False

    @property
    def is_click(self) -> bool:
        """Whether the pointer stayed where it was."""
        return len(self.path) == 1


def watch_pointer(
    panel: Panel,
    on_end: Callable[[Gesture], None],
    on_move: Callable[[Gesture], None] | None = None,
    takes_drags: Callable[[], bool] = lambda: False,
) -> None:
    """Report gestures while the panel is in front and no layer has a tool out. A drag that is taken does not pan."""

    def on_press(viewer: Any, event: Any) -> Iterator[None]:
        active, keys = viewer.layers.selection.active, set(event.modifiers)
        is_free = (active is None or active.mode == "pan_zoom") and viewer.dims.ndisplay == 2
        is_ours = event.button in (LEFT, RIGHT) and "Alt" not in event.modifiers
        if not (is_ours and is_free and panel.is_in_front):
            return
        is_negative = event.button == RIGHT or any(key == "Control" or key == "Meta" for key in keys)
        is_shifted, is_taken = "Shift" in event.modifiers, takes_drags()
        start, path, has_moved = np.array(event.pos), [event.position[-2:]], False

        def gesture() -> Gesture:
            pixel = 1 / viewer.scene.camera.zoom
            return Gesture(np.array(path if has_moved else path[:1]), pixel, is_negative, is_shifted)

        while event.type != "mouse_release":
            event.handled = is_taken
            yield
            path.append(event.position[-2:])
            has_moved |= bool(np.linalg.norm(event.pos - start) > CLICK_PIXELS)
            if is_taken and has_moved and on_move and event.type == "mouse_move":
                panel.guarded(lambda: on_move(gesture()))()
        if is_taken or not has_moved:
            panel.guarded(lambda: on_end(gesture()))()

    callbacks = panel.viewer.mouse_drag_callbacks
    callbacks.append(on_press)
    panel.until_closed(lambda: callbacks.remove(on_press))


class Drawing(LayerChoice):
    """A choice of the layer to draw in. Its button starts napari's tool ``mode`` there, or in a new layer ``name``."""

    def __init__(
        self, panel: Panel, label: str, tooltip: str, name: str, mode: str = "add_rectangle"
    ) -> None:
        kind, text, verb = (Points, "Pick", "Click") if mode == "add" else (Shapes, "Draw", "Drag")
        super().__init__(label, tooltip, "None", lambda layer: isinstance(layer, kind))
        self._panel, self.layer_name, self._mode = panel, name, mode
        self.button = Button(text, f"{verb} on the scan.", self._draw)
        self.row = row(self, self.button)

    def _draw(self) -> None:
        layers, layer = self._panel.viewer.layers, self.value or self._new_layer()
        layers.move(layers.index(layer), len(layers))
        self.value, layer.visible, layers.selection.active, layer.mode = layer, True, layer, self._mode

    def _new_layer(self) -> Layer:
        view = self._panel.workspace.require_view()
        options = overlay_placement(view.scan_layer) | {"name": self.layer_name, "ndim": 2, "opacity": 1}
        options |= {"face_color": "transparent", "metadata": {DRAWN_ON: view.document}}
        if self._mode == "add":
            return view.viewer.add_points(size=8, border_color=OUTLINE, border_width=0.12, **options)
        return view.viewer.add_shapes(edge_width=1, edge_color=OUTLINE, **options)
