"""The layers that show the borders of the classes and the user's objects, whichever widgets are open."""

from collections.abc import Callable
from contextlib import suppress
from itertools import repeat
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from napari.layers import Layer, Points, Vectors
from qtpy.QtCore import QTimer

from sonobayes import InputError, Restoration
from sonobayes.plots.objects import caption
from sonobayes.plugin.layers import strokes
from sonobayes.plugin.layers.aids import add_aid
from sonobayes.plugin.layers.content import run_of, sector_of
from sonobayes.plugin.layers.placement import placement, samples_to_world
from sonobayes.plugin.layers.view import DocumentView

PEN_PIXELS = 1.6  # On the screen, at any zoom.
BORDER_PIXELS = 1.2  # Finer, so that the objects stand out.
ADDING_PAUSE_MS = 40  # Before each new layer, so that what came before it is on the screen first.
ZOOM_DELAY_MS = 120  # The turns of the wheel within this time are drawn as one.
TEXT = {"string": "{name}", "size": 9, "color": strokes.OTHER, "anchor": "center"}
BORDERS, OBJECTS, NAMES = "borders", "objects", "names"  # Each ends its layer's name.


class ObjectOverlays:
    """Keeps "NAME borders", "NAME objects" and "NAME names" over the scan that ``shown`` gives.

    With ``is_wanted`` the last two are there before there is anything in them, so that the first click is quick.
    """

    def __init__(self, viewer: Any, shown: Callable[[], DocumentView | None]) -> None:
        self._viewer, self._shown = viewer, shown
        self.layers: dict[str, Layer] = {}
        self.is_wanted = self.is_busy = False
        self.shows_doubt = True
        self._contents: dict[str, object] = {}
        self._looks: dict[str, object] = {}
        self._finished: list[strokes.Strokes] = []
        self._sketch: list[strokes.Strokes] = []
        viewer.scene.camera.events.zoom.connect(self._on_zoom)

    def redraw_soon(self, delay_ms: int = 0) -> None:
        """Redraw once napari is idle. It may now be in the middle of adding or removing layers."""
        if not self.is_busy:
            self.is_busy = True
            QTimer.singleShot(delay_ms, self._redraw)

    def forget(self) -> None:
        """The layers are gone through no wish of the user's, and may come back at once."""
        self.layers, self._contents, self._looks = {}, {}, {}

    def show_sketch(self, sketch: list[strokes.Strokes]) -> None:
        """Draw what the user is dragging over the objects, in place of the last."""
        self._sketch = sketch
        if OBJECTS in self.layers:
            _fill(self.layers[OBJECTS], [*self._finished, *sketch])

    def _on_zoom(self, _: object) -> None:
        self.redraw_soon(ZOOM_DELAY_MS)

    def _redraw(self) -> None:
        try:
            is_incomplete = self._draw(self._viewer.layers, self._shown())
        except ReferenceError:  # The viewer has been closed.
            return
        finally:
            self.is_busy = False
        if is_incomplete:
            self.redraw_soon(ADDING_PAUSE_MS)

    def _draw(self, layers: Any, view: DocumentView | None) -> bool:
        """napari does not answer while it adds a layer, so at most one is added. All are filled after the last."""
        run, result = view.document.run if view else None, None
        has_pictures = any(map(run_of, layers))
        for kind, layer in list(self.layers.items()):
            if not has_pictures or (kind == BORDERS and view and not view.has_borders):
                del self.layers[kind], self._contents[kind]
                if layer in layers:
                    layers.remove(layer)
        if view is None or run is None or not has_pictures:
            self._clear()
            return False
        with suppress(InputError):  # The widgets say what is wrong with a frame of a file.
            result = view.document.frame(view.frame) if view.frame in run.results else None
        wanted: dict[str, object] = {BORDERS: run} if view.has_borders and not run.is_running else {}
        if (result and result.objects) or (self.is_wanted and run.results):
            wanted |= dict.fromkeys((OBJECTS, NAMES), view.document.objects.state)
        # One that the user has deleted comes back with the next edit, and no sooner.
        changed = [kind for kind, content in wanted.items() if content is not self._contents.get(kind)]
        missing = [kind for kind in changed if self.layers.get(kind) not in layers]
        self._contents |= {kind: wanted[kind] for kind in changed if kind not in missing[1:]}
        if missing:
            self._add(missing[0], view)
        if missing[1:]:
            return True
        top = max(at for at, layer in enumerate(layers) if run_of(layer))
        for kind in (BORDERS, OBJECTS, NAMES):
            if kind in self.layers and (layer := self.layers[kind]) in layers:
                if layers.index(layer) < top:  # A run has added a picture over it.
                    layers.move(layers.index(layer), len(layers))
                    top -= 1
                if not layer.name.startswith(name := f"{view.document.name} {kind}"):
                    layer.name = name
        self._draw_borders(view, result if BORDERS in wanted else None)
        self._draw_objects(view, result)
        return False

    def _add(self, kind: str, view: DocumentView) -> None:
        where = {
            key: value for key, value in placement(view.scan_layer).items() if key in ("units", "axis_labels")
        }
        options = {
            "name": f"{view.document.name} {kind}",
            "ndim": 2,
            "blending": "translucent_no_depth",
            **where,
        }
        if kind == NAMES:
            layer = Points(features={"name": np.empty(0, object)}, text=TEXT, opacity=1, **options)
        else:
            layer = Vectors(vector_style="line", opacity=1, **options)
        self.layers[kind], self._looks = add_aid(self._viewer, layer), {}

    def _clear(self) -> None:
        for kind, layer in self.layers.items() if self._looks else ():
            layer.data = np.empty((0, 2) if kind == NAMES else (0, 2, 2))
        self._looks, self._finished = {}, []

    def _has_changed(self, kind: str, view: DocumentView, *look: object) -> bool:
        scan = view.scan_layer
        look = (*look, samples_to_world(scan, np.eye(3, 2)).tobytes(), sector_of(scan))
        before, self._looks[kind] = self._looks.get(kind), look
        return kind in self.layers and look != before

    def _draw_borders(self, view: DocumentView, result: Restoration | None) -> None:
        if self._has_changed(BORDERS, view, result and result.labels.tobytes()):
            _fill(
                self.layers[BORDERS],
                list(strokes.class_borders(view.scan_layer, result.labels)) if result else [],
            )
        layer, width = self.layers.get(BORDERS), BORDER_PIXELS / self._viewer.scene.camera.zoom
        if layer is not None and layer.edge_width != width:
            layer.edge_width = width

    def _draw_objects(self, view: DocumentView, result: Restoration | None) -> None:
        objects, marked = result.objects if result else {}, view.document.objects
        scan, pen = view.scan_layer, PEN_PIXELS / self._viewer.scene.camera.zoom
        look = marked.state, view.frame, list(objects), marked.selected, pen, self.shows_doubt
        if not self._has_changed(OBJECTS, view, *look):
            return
        self._finished = []
        for name, found in objects.items():
            self._finished += strokes.object_strokes(
                scan, found, pen, is_selected=name == marked.selected, shows_doubt=self.shows_doubt
            )
        places = strokes.caption_places(scan, objects, pen)
        captions = [caption(objects[name]) for name in places]
        self._finished += map(strokes.name_backing, captions, places.values(), repeat(pen))
        self.layers[OBJECTS].edge_width = pen
        self.show_sketch(self._sketch)
        if NAMES in self.layers:
            _write_names(self.layers[NAMES], places, captions, marked.selected, pen)


def _fill(layer: Vectors, drawn: list[strokes.Strokes]) -> None:
    parts = [part for part in drawn if len(part[0])]
    layer.data = np.concatenate([np.empty((0, 2, 2)), *(data for data, _ in parts)])
    if parts:
        colours = to_rgba_array([colour for _, colour in parts])
        layer.edge_color = np.repeat(colours, [len(data) for data, _ in parts], axis=0)


def _write_names(
    layer: Points, places: dict[str, Any], captions: list[str], selected: str | None, pen: float
) -> None:
    layer.data = np.reshape(list(places.values()), (-1, 2))
    layer.features = {"name": np.array(captions, object)}
    if places:
        layer.size, layer.border_width, layer.face_color = pen, 0, "transparent"
        layer.text.color = [strokes.SELECTED if name == selected else strokes.OTHER for name in places]
    layer.refresh_text()
