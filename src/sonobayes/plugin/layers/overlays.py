"""The layers that show the borders of the classes and the user's objects, whichever widgets are open."""

from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from matplotlib.colors import to_rgba_array
from napari.layers import Points, Vectors

from sonobayes import InputError
from sonobayes.core.marked import Marked
from sonobayes.plots.objects import caption
from sonobayes.plugin.layers import strokes
from sonobayes.plugin.layers.aids import Aid, Aids
from sonobayes.plugin.layers.view import DocumentView

PEN_PIXELS = 1.6  # The width of a stroke on the screen, at any zoom.
BORDER_PENS = 0.75  # The classes' borders are finer than that, so that the objects stand out.
TEXT = {"string": "{name}", "size": 9, "color": strokes.OTHER, "anchor": "center"}
FLAT: dict[str, Any] = {"ndim": 2, "blending": "translucent_no_depth", "opacity": 1}
BORDERS, OBJECTS, NAMES = "borders", "objects", "names"  # Each ends its layer's name.

Objects: TypeAlias = dict[str, Marked]


class ObjectOverlays:
    """The source of "NAME borders", "NAME objects" and "NAME names".

    With ``is_wanted`` the last two are there before there is anything in them, so that the first click is quick.
    """

    def __init__(self, aids: Aids) -> None:
        self.is_wanted, self.shows_doubt = False, True
        self._layers = aids.layers
        self._finished: list[strokes.Strokes] = []
        self._sketch: list[strokes.Strokes] = []
        aids.sources.append(self._aids)

    def show_sketch(self, sketch: list[strokes.Strokes]) -> None:
        """Draw what the user is dragging over the objects, in place of the last."""
        self._sketch = sketch
        if OBJECTS in self._layers:
            _fill(self._layers[OBJECTS], [*self._finished, *sketch])

    def _aids(self, view: DocumentView) -> dict[str, Aid]:
        if (run := (document := view.document).run) is None:
            return {}
        result, wanted, pen = None, {}, PEN_PIXELS / view.viewer.scene.camera.zoom
        with suppress(InputError, KeyError):  # The widgets report a frame that cannot be read.
            result = document.frame(view.frame)
        if view.has_borders and (BORDERS in self._layers or not run.is_running):
            labels = result.labels if result and not run.is_running else np.zeros(1)
            fill = partial(_draw_borders, view, labels, pen)
            wanted[BORDERS] = Aid(f"{document.name} {BORDERS}", run, (labels.tobytes(), pen), _lines, fill)
        objects, state = result.objects if result else {}, document.objects.state
        if objects or OBJECTS in self._layers or (self.is_wanted and run.results):
            look = view.frame, list(objects), document.objects.selected, pen, self.shows_doubt
            for key, create, draw in ((OBJECTS, _lines, self._draw_objects), (NAMES, _texts, _write_names)):
                fill = partial(draw, view, objects, pen)
                wanted[key] = Aid(f"{document.name} {key}", state, look, create, fill)
        return wanted

    def _draw_objects(self, view: DocumentView, objects: Objects, pen: float, layer: Vectors) -> None:
        scan, selected, self._finished = view.scan_layer, view.document.objects.selected, []
        for name, found in objects.items():
            self._finished += strokes.object_strokes(scan, found, pen, name == selected, self.shows_doubt)
        for name, place in strokes.caption_places(scan, objects, pen).items():
            self._finished.append(strokes.name_backing(caption(objects[name]), place, pen))
        layer.edge_width = pen
        self.show_sketch(self._sketch)


def _lines() -> Vectors:
    return Vectors(vector_style="line", **FLAT)


def _texts() -> Points:
    return Points(features={"name": np.empty(0, object)}, text=TEXT, **FLAT)


def _fill(layer: Vectors, drawn: list[strokes.Strokes]) -> None:
    parts = [part for part in drawn if len(part[0])]
    layer.data = np.concatenate([np.empty((0, 2, 2)), *(data for data, _ in parts)])
    if parts:
        colours = to_rgba_array([colour for _, colour in parts])
        layer.edge_color = np.repeat(colours, [len(data) for data, _ in parts], axis=0)


def _draw_borders(view: DocumentView, labels: Any, pen: float, layer: Vectors) -> None:
    layer.edge_width = BORDER_PENS * pen
    _fill(layer, [strokes.class_borders(view.scan_layer, labels)])


def _write_names(view: DocumentView, objects: Objects, pen: float, layer: Points) -> None:
    places, selected = strokes.caption_places(view.scan_layer, objects, pen), view.document.objects.selected
    layer.data = np.reshape(list(places.values()), (-1, 2))
    layer.features = {"name": np.array([caption(objects[name]) for name in places], object)}
    if places:
        layer.size, layer.border_width, layer.face_color = pen, 0, "transparent"
        layer.text.color = [strokes.SELECTED if name == selected else strokes.OTHER for name in places]
    layer.refresh_text()
