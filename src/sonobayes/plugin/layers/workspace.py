"""The documents that are open in a viewer. One is shown at a time, and the layers of the others are put away."""

import weakref
from contextlib import suppress
from dataclasses import replace
from typing import Any

import napari
import numpy as np
from napari.components.overlays import TextOverlay
from napari.layers import Image, Labels, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from sonobayes import InputError, Scan
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers import inputs
from sonobayes.plugin.layers.aids import Aids
from sonobayes.plugin.layers.content import AID, Role, content_of, document_of, is_image, samples_of
from sonobayes.plugin.layers.images import document_layers
from sonobayes.plugin.layers.overlays import ObjectOverlays
from sonobayes.plugin.layers.placement import fit_view
from sonobayes.plugin.layers.view import DocumentView

NO_SCAN = "There is no scan yet. Open an RF or IQ file, or try File > Open Sample > SonoBayes."
ADDING_PAUSE_MS = 40  # The pause before each new layer, so that the one before it reaches the screen first.
ZOOM_DELAY_MS = 120  # The turns of the wheel within this time are drawn as one.
# The events of a layer after which a widget may have something new to show. An undo or a drag sends only set_data.
WATCHED = {"data", "set_data", "paint", "mode", "visible", "contrast_limits"}


class Workspace:
    """The open documents of one viewer. A document stays open while it has layers, or anything unsaved.

    Attributes
    ----------
    view
        The `DocumentView` of the scan that is shown.
    is_waiting, is_drawing
        Whether a study is fetching its next scan, so that none is shown; and whether layers are still to be drawn.
    image_edits
        The count of changes to the pixels of layers that show no run.
    changed
        Emitted whenever a widget may have something new to show.
    """

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self.viewer = weakref.proxy(viewer)
        self.views: list[DocumentView] = []
        self.view: DocumentView | None = None
        self.is_waiting = self.is_drawing = self._is_arranging = False
        self.image_edits = 0
        self._hidden: list[Layer] = []
        self.aids = Aids(self.viewer)
        self.overlays = ObjectOverlays(self.aids)
        self.changed.connect(self.redraw_soon)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.layers.events.connect(self._on_layer_event)
        viewer.dims.events.point.connect(self._announce)
        viewer.scene.camera.events.zoom.connect(lambda _: self.redraw_soon(ZOOM_DELAY_MS))
        for name in ("sonobayes 1", "sonobayes 2"):
            viewer.canvas.overlays[name] = _invisible_overlay()
        for layer in list(viewer.layers):
            self._take(layer)

    @property
    def document(self) -> Document | None:
        """The document that is shown."""
        return self.view.document if self.view else None

    @property
    def layers(self) -> list[Layer]:
        """The viewer's layers, and the images that are put away: one scan may be the PSF or the TRF of another."""
        away = [layer for view in self.views for layer in view.put_away or () if isinstance(layer, Image)]
        return [*self.viewer.layers, *away]

    @property
    def scan_layers(self) -> list[Layer]:
        """The layers that can be chosen as the scan: one for each document, and each image that we did not make."""
        own = [view.scan_layer for view in self.views]
        return own + [layer for layer in self.viewer.layers if is_image(layer) and layer not in own]

    def require_view(self) -> DocumentView:
        """The view of the shown scan. It raises if there is none, or if that is a colour picture."""
        if self.view is None:
            raise InputError(NO_SCAN)
        inputs.refuse_colour(self.view.scan_layer)
        return self.view

    def is_own(self, layer: Layer, *roles: Role) -> bool:
        """Whether ``layer`` has one of the roles, and belongs to the scan that is shown."""
        content = content_of(layer)
        return content.role in roles and self.document is not None and content.document is self.document

    def scan_of(self, scan_layer: Layer) -> Scan:
        """The samples behind one of `scan_layers`."""
        inputs.refuse_colour(scan_layer)
        view = self._known(scan_layer)
        return (view.document if view else inputs.plain_document(scan_layer)).scan

    def turn_to(self, scan_layer: Layer | None) -> None:
        """Show another scan alone, and fit the canvas to it."""
        if scan_layer and (view := self._view_of(scan_layer)) is not self.view:
            self.view, self.is_waiting = view, False
            self._arrange()

    def open(self, document: Document, reused: DocumentView | None = None) -> DocumentView:
        """Show a new document. It takes the place and the layers of ``reused``, unless that would lose anything."""
        if reused:
            reused.keep_paint()
        if reused and reused in self.views and reused.document.can_close:
            self.turn_to(reused.scan_layer)
            document.changed.connect(self._announce, unique=True)
            reused.show_instead(document)
            self._arrange()
        else:
            self.make_room()
            for data in document_layers(document):
                self.viewer.add_layer(Layer.create(*data))
        return self.require_view()

    def wait(self) -> None:
        """Hide the scan until the next is shown, so that no click falls on it. Its layers stay, to be reused."""
        shown = [*self.view.layers, *self.aids.layers.values()] if self.view else []
        self._hidden += [layer for layer in shown if layer.visible]
        self.view, self.is_waiting = None, True
        for layer in self._hidden:
            layer.visible = False
        self._announce()

    def make_room(self) -> None:
        """Put all layers away for a scan that is about to be added. Mixed units would make napari warn."""
        self.view = None
        self._put_away_others()

    def discard(self, view: DocumentView) -> None:
        """Close a document whose layers were deleted, whatever is lost with it."""
        self.views.remove(view)
        self._choose_another()
        self._announce()

    def redraw_soon(self, delay_ms: int = 0) -> None:
        """Redraw once napari is idle. It may now be in the middle of adding or removing layers."""
        if not self.is_drawing:
            self.is_drawing = True
            QTimer.singleShot(delay_ms, self._redraw)

    def _redraw(self) -> None:
        """Redraw, adding at most one layer at a time. Each blocks napari's input for a fifth of a second."""
        has_added = False
        try:
            with suppress(ReferenceError):  # The viewer has been closed.
                has_added = any(view.add_next() for view in self.views)
                has_added = has_added or (not self.is_waiting and self.aids.draw(self.view))
        finally:
            self.is_drawing = has_added
        if has_added:
            QTimer.singleShot(ADDING_PAUSE_MS, self._redraw)

    def _announce(self, _: object = None) -> None:
        if not self._is_arranging:
            self.changed.emit()

    def _known(self, scan_layer: Layer) -> DocumentView | None:
        return next((view for view in self.views if view.scan_layer is scan_layer), None)

    def _view_of(self, scan_layer: Layer) -> DocumentView:
        return self._known(scan_layer) or self._add(inputs.plain_document(scan_layer), scan_layer)

    def _choose_another(self) -> None:
        """If the shown document was closed, turn to another image in the viewer. Put-away layers stay away."""
        if self.view and self.view not in self.views:
            away = [view.scan_layer for view in self.views if view.put_away]
            free = (layer for layer in self.viewer.layers if is_image(layer) and layer not in away)
            self.view = next(map(self._view_of, free), None)
            if self.view:
                self.view.put_away = None

    def _add(self, document: Document, scan_layer: Layer | None) -> DocumentView:
        self.views.append(view := DocumentView(self.viewer, document, scan_layer))
        document.changed.connect(self._announce, unique=True)
        if not content_of(view.scan_layer):
            view.scan_layer.events.data.connect(self._on_other_samples)
        return view

    def _on_inserted(self, event: Any) -> None:
        self._take(event.value)
        self._announce()

    def _take(self, layer: Layer) -> None:
        """Show the document of a new layer: one of ours that is not open yet, or any image if no scan is shown."""
        document = document_of(layer)
        is_first, is_vacant = not self.views, self.view.is_deleted if self.view else not self.is_waiting
        if document is not None and all(view.document is not document for view in self.views):
            self.view = self._add(document, layer if content_of(layer).scan else None)
        elif is_vacant and is_image(layer) and not self._known(layer):
            self.view = self._view_of(layer)
        else:
            return
        self.is_waiting = False
        if document or not is_first:  # A first image from elsewhere keeps the view that the user has of it.
            QTimer.singleShot(0, self._arrange)  # napari is in the middle of adding layers.

    def _on_layer_event(self, event: Any) -> None:
        if event.type not in WATCHED or AID in (layer := event.sources[0]).metadata:
            return
        content = content_of(layer)
        if event.type in ("data", "paint") and isinstance(layer, Image | Labels) and not content.run:
            self.image_edits += 1
        # Lazy labels take no paint, so all frames are read when the user picks up a tool.
        is_taken_up = event.type == "mode" and content.role is Role.LABELS and layer.mode != "pan_zoom"
        if is_taken_up and not isinstance(content.image, np.ndarray):
            replace(content, image=np.asarray(content.image)).show_in(layer)
        self._announce()

    def _on_removed(self, event: Any) -> None:
        if self._is_arranging:
            return
        for view in list(self.views):
            if content_of(event.value).role is Role.LABELS:
                view.keep_paint(event.value)
            if view.is_deleted and view.document.can_close:
                self.views.remove(view)
        self._choose_another()
        self._announce()

    def _on_other_samples(self, event: Any) -> None:
        """An image from elsewhere has been given other data, so it is another scan. The results keep theirs."""
        view = self._known(layer := event.source)
        if view is None or view.document.scan.data is samples_of(layer):
            return
        self.views.remove(view)
        if view.document.runs:
            self._add(view.document, None).put_away = view.put_away
        if view is self.view:
            self.turn_to(layer)

    def _arrange(self) -> None:
        with suppress(ReferenceError):  # The viewer has been closed.
            for layer in () if self.is_waiting else self._hidden:
                layer.visible, self._hidden = True, []
            self._put_away_others()
            if (view := self.view) is not None:
                self._bring_back(view)
            self._announce()

    def _put_away_others(self) -> None:
        layers, self._is_arranging = self.viewer.layers, True
        leaving = []
        for view in self.views:
            if view is not self.view and view.put_away is None:
                if view.document.stack:
                    view.document.look = view.document.look | {"shown_frame": view.frame}
                view.put_away = view.layers
                leaving += view.put_away
                if not content_of(view.scan_layer) and view.scan_layer in layers:
                    view.scan_layer.visible = False  # It is the user's own, so it stays in the list.
        if leaving:
            with layers.batched_update():
                for layer in [x for x in layers if x in leaving or AID in x.metadata]:
                    layers.remove(layer)
            self.aids.layers.clear()
        self._is_arranging = False

    def _bring_back(self, view: DocumentView) -> None:
        returning, view.put_away, self._is_arranging = view.put_away or [], None, True
        self.viewer.layers.extend(returning)
        self._is_arranging = False
        if not content_of(view.scan_layer):
            view.scan_layer.visible = True
        if pictures := [layer for layer in returning if layer.visible and content_of(layer)]:
            self.viewer.layers.selection.active = pictures[-1]
        if not view.document.scan.spacing_mm:  # It would measure across the lines, whose spacing is a guess.
            self.viewer.canvas.overlays.scale_bar.visible = False
        if not view.is_deleted:
            if view.document.stack and "shown_frame" in view.document.look:
                view.turn_to(view.document.look["shown_frame"])
            fit_view(self.viewer, [view.scan_layer, *view.layers])


def _invisible_overlay() -> TextOverlay:
    """A transparent text. Two of these keep napari from crashing when layers are deleted under software rendering.

    Mesa 22.3 reads through a null pointer at the first draw after a GL program is deleted, if that draw uses the
    same program as the one before it. That happens when one visible layer is left. Each text has a program of its
    own, so with two there is always a change of program in between.
    """
    return TextOverlay(text=".", box=False, color="transparent", visible=True, position="bottom_center")


_OF_VIEWER: "weakref.WeakKeyDictionary[Any, Workspace]" = weakref.WeakKeyDictionary()


def workspace_of(viewer: napari.Viewer) -> Workspace:
    """The viewer's one workspace, which is made at the first call and follows its layers from then on."""
    # napari passes widgets a proxy that wraps each layer anew, so that no two would be identical.
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _OF_VIEWER:
        _OF_VIEWER[viewer] = Workspace(viewer)
    return _OF_VIEWER[viewer]
