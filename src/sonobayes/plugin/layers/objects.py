"""The layers that show the user's objects. They follow the runs in a viewer, whichever widgets are open."""

import weakref
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import napari
import numpy as np
from matplotlib.colors import to_rgba_array
from napari.layers import Layer, Points, Vectors
from qtpy.QtCore import QTimer

from sonobayes.core.errors import InputError
from sonobayes.plugin.layers import strokes
from sonobayes.plugin.layers.aids import add_aid
from sonobayes.plugin.layers.content import KEY, sector_of
from sonobayes.plugin.layers.placement import PLACING, placement, samples_to_world
from sonobayes.plugin.layers.results import run_of, scan_name, shown_position
from sonobayes.plugin.runs.notebook import Notebook

PEN_PIXELS = 1.6  # On the screen, at any zoom.
ADDING_PAUSE_MS = 40  # Before each new layer, so that what came before it is on the screen first.
ZOOM_DELAY_MS = 120  # The turns of the wheel within this time are drawn as one.
TEXT = {"string": "{name}", "size": 9, "color": strokes.OTHER, "anchor": "center"}


@dataclass(eq=False)
class Sheet:
    """What is drawn over one run, and in which layers.

    Attributes
    ----------
    is_wanted
        Whether the layers should be there before there is anything in them, so that the first click is quick.
    sketch
        What the user is dragging.
    """

    is_wanted: bool = False
    has_borders: bool = False
    sketch: list[strokes.Strokes] = field(default_factory=list)
    lines: Vectors | None = None
    names: Points | None = None
    finished: list[strokes.Strokes] = field(default_factory=list)
    content: tuple[object, ...] = ()
    look: tuple[object, ...] = ()


class ObjectLayers:
    """Keeps "NAME objects" and "NAME names" over each run that has objects."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.proxy(viewer)
        self._sheets: dict[Notebook, Sheet] = {}
        self._is_due = False
        self.is_adding = False  # A layer is still to be added.
        events = viewer.layers.events
        for event in (events.inserted, events.removed, viewer.dims.events.point):
            event.connect(self.redraw_soon)
        viewer.scene.camera.events.zoom.connect(self._on_zoom)

    def sheet(self, notebook: Notebook) -> Sheet:
        """What is drawn for the runs of a notebook."""
        return self._sheets.setdefault(notebook, Sheet())

    def redraw_soon(self, _: object = None, delay_ms: int = 0) -> None:
        """`redraw` once napari is idle. It may now be in the middle of adding or removing layers."""
        if not self._is_due:
            self._is_due = True
            QTimer.singleShot(delay_ms, self.redraw)

    def redraw(self) -> None:
        """Bring the layers in line with the objects, the frame and the zoom.

        napari does not answer while it adds a layer. So each that is missing is added in a later turn of the event
        loop, and all are filled in the turn after the last.
        """
        self._is_due = False
        if not self.is_adding:
            self._draw_all(may_add=False)

    def show_sketch(self, notebook: Notebook, sketch: list[strokes.Strokes]) -> None:
        """Draw these strokes over the objects, in place of the last."""
        sheet = self.sheet(notebook)
        sheet.sketch = sketch
        if sheet.lines is not None:
            parts = [part for part in (*sheet.finished, *sketch) if len(part[0])]
            sheet.lines.data = np.concatenate([np.empty((0, 2, 2)), *(data for data, _ in parts)])
            if parts:
                colours = to_rgba_array([colour for _, colour in parts])
                sheet.lines.edge_color = np.repeat(colours, [len(data) for data, _ in parts], axis=0)

    def _on_zoom(self, _: object) -> None:
        self.redraw_soon(delay_ms=ZOOM_DELAY_MS)

    def _draw_all(self, *, may_add: bool) -> None:
        try:
            layers = self._viewer.layers
        except ReferenceError:
            return
        shown = {run.notebook: layer for layer in layers if (run := run_of(layer))}
        for notebook in set(self._sheets) - set(shown):
            sheet = self._sheets.pop(notebook)
            if heir := next((x for x in shown if self.sheet(x).lines is None), None):  # As in a study.
                self._sheets[heir] = replace(sheet, content=(), look=())
                continue
            for layer in (sheet.lines, sheet.names):
                if layer in layers:
                    layers.remove(layer)
        for notebook, layer in shown.items():
            for name in (*PLACING, "name", "metadata"):
                getattr(layer.events, name).connect(self.redraw_soon)  # A second connection is ignored.
            self._draw(self.sheet(notebook), layer, may_add)

    def _add_soon(self) -> None:
        def add() -> None:
            self.is_adding = False
            self._draw_all(may_add=True)

        if not self.is_adding:
            self.is_adding = True
            QTimer.singleShot(ADDING_PAUSE_MS, add)

    def _draw(self, sheet: Sheet, layer: Layer, may_add: bool) -> None:
        run, layers = layer.metadata[KEY].run, self._viewer.layers
        notebook, position = run.notebook, shown_position(self._viewer, layer)
        result = None
        with suppress(InputError):  # The widgets say what is wrong with a frame of a file.
            result = run.marked(position) if position in run.restorations else None
        objects, labels = (
            result.objects if result else {},
            result.labels if result and sheet.has_borders else None,
        )
        content: tuple[object, ...] = (notebook.state, sheet.has_borders)
        is_missing = sheet.lines not in layers or sheet.names not in layers
        if is_missing and content != sheet.content and (objects or sheet.is_wanted or sheet.has_borders):
            if may_add:
                self._add_layer(sheet, layer)
                sheet.look = ()
            self._add_soon()
            return
        if is_missing and sheet.lines is None:
            return
        for aid in (sheet.lines, sheet.names):  # A run may have added a picture over them.
            if aid in layers and layers.index(aid) < layers.index(layer):
                layers.move(layers.index(aid), len(layers))
        pen, name = PEN_PIXELS / self._viewer.scene.camera.zoom, f"{scan_name(layer)}{run.method_name}"
        corners = samples_to_world(layer, np.eye(3, 2)).tobytes()
        where = (corners, sector_of(layer), layer.units, name, result and position, list(objects))
        look = (content, where, notebook.selected, pen, id(labels))
        if look == sheet.look:
            return
        sheet.content, sheet.look = content, look
        sheet.finished = [] if labels is None else list(strokes.class_borders(layer, labels))
        for key, found in objects.items():
            sheet.finished += strokes.object_strokes(layer, found, pen, is_selected=key == notebook.selected)
        places = {
            key: at for key, x in objects.items() if (at := strokes.name_place(layer, x, pen)) is not None
        }
        sheet.finished += [strokes.name_backing(key, at, pen) for key, at in places.items()]
        for aid, suffix in ((sheet.lines, "objects"), (sheet.names, "names")):
            if aid is not None and aid.units != layer.units[-2:]:
                aid.units = layer.units[-2:]
            if aid is not None and not aid.name.startswith(f"{name} {suffix}"):
                aid.name = f"{name} {suffix}"
        if sheet.lines is not None:
            sheet.lines.edge_width = pen
            self.show_sketch(notebook, sheet.sketch)
        if sheet.names is not None:
            _write_names(sheet.names, places, notebook.selected, pen)

    def _add_layer(self, sheet: Sheet, layer: Layer) -> None:
        """Add one of the layers that are missing."""
        where = {key: value for key, value in placement(layer).items() if key in ("units", "axis_labels")}
        options = {"ndim": 2, "opacity": 1, "blending": "translucent_no_depth", **where}
        if sheet.lines not in self._viewer.layers:
            sheet.lines = add_aid(self._viewer, Vectors(vector_style="line", **options))
        else:
            names = Points(features={"name": np.empty(0, object)}, text=TEXT, **options)
            sheet.names = add_aid(self._viewer, names)


def _write_names(layer: Points, places: dict[str, Any], selected: str | None, pen: float) -> None:
    layer.data = np.reshape(list(places.values()), (-1, 2))
    layer.features = {"name": np.array(list(places), object)}
    if places:
        layer.size, layer.border_width, layer.face_color = pen, 0, "transparent"
        layer.text.color = [strokes.SELECTED if name == selected else strokes.OTHER for name in places]
    layer.refresh_text()


_OF_VIEWER: "weakref.WeakKeyDictionary[Any, ObjectLayers]" = weakref.WeakKeyDictionary()


def object_layers(viewer: napari.Viewer) -> ObjectLayers:
    """The viewer's own, which follows it from the first call."""
    if viewer not in _OF_VIEWER:
        _OF_VIEWER[viewer] = ObjectLayers(viewer)
    return _OF_VIEWER[viewer]
