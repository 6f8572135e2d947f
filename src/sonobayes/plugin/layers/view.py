"""The layers that show one document. They hold nothing of their own, so they can be deleted and made again."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes

from sonobayes import InputError, Scan
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.geometry import geometry_code
from sonobayes.plugin.document.lazy import frame_in, frame_number
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers import images, inputs, placement
from sonobayes.plugin.layers.content import AID, Content, Role, content_of, document_of, has_our_name

NO_ROTATION = {"rotate": 0, "shear": [0], "affine": None}


class DocumentView:
    """A document's layers. All are placed and named after ``scan_layer``, even if that is not in the viewer.

    Attributes
    ----------
    put_away
        Its layers while another scan is shown, and else ``None``.
    missing
        The layers that are still to be added.
    has_borders
        Whether the borders of the classes are drawn.
    """

    def __init__(self, viewer: Any, document: Document, scan_layer: Layer | None = None) -> None:
        self.viewer, self.document = viewer, document
        self.put_away: list[Layer] | None = None
        self.has_borders = bool(document.look.get("borders", True))
        self._is_placing = False
        self.missing: list[tuple[RunRecord, Role]] = []
        self._watch(Layer.create(*images.document_layers(document)[0]) if scan_layer is None else scan_layer)
        document.scan = inputs.as_placed(document.scan, self.scan_layer)

    @property
    def layers(self) -> list[Layer]:
        """The layers that we made for the document, from the bottom to the top."""
        return [x for x in (*self.viewer.layers, *(self.put_away or ())) if document_of(x) is self.document]

    @property
    def is_deleted(self) -> bool:
        """Whether the user has deleted every picture of it."""
        return self.scan_layer not in self.viewer.layers and not any(map(content_of, self.layers))

    @property
    def frame(self) -> int:
        """The frame at the slider."""
        return frame_number(placement.shown_frame(self.viewer, self.scan_layer), self.document.stack)

    @property
    def code(self) -> str:
        """A Python expression for the scan. Unless that came from a file, it needs napari's console."""
        layer, scan, found = self.scan_layer, self.document.scan, f"viewer.layers[{self.scan_layer.name!r}]"
        if self.document.code or content_of(layer):
            return self.document.code or f'{found}.metadata["sonobayes"].scan'
        data = f"{found}.data{'[0]' * layer.multiscale}"
        data = f"np.reshape({data}, {scan.data.shape})" if layer.ndim > 3 else data
        return f"sonobayes.Scan({data}, {geometry_code(scan)})"

    def turn_to(self, frame: int) -> None:
        """Move the slider to a frame."""
        index = np.unravel_index(frame, self.document.stack) if self.document.stack else ()
        for axis, at in enumerate(self.scan_layer.data_to_world((*index, 0, 0))[:-2]):
            self.viewer.dims.set_point(axis - self.scan_layer.ndim, at)

    def layers_of(self, run: RunRecord | None) -> dict[Role, Layer]:
        """By role, the run's layers, or else those of the method's earlier run that the user has not renamed."""
        runs = {layer: shown for layer in self.layers if (shown := content_of(layer).run)}
        own = [layer for layer, shown in runs.items() if shown is run]
        named = [x for x, shown in runs.items() if run and shown.method is run.method and has_our_name(x)]
        # The lowest of each role counts, since a duplicate lies above its original.
        return {content_of(layer).role: layer for layer in reversed(own + named)}

    def picture_of(self, run: RunRecord | None) -> Layer | None:
        """The run's main picture: its echogenicity, or else its B-mode."""
        layers = self.layers_of(run)
        return layers.get(Role.LEVEL, layers.get(Role.BMODE))

    def add(self, content: Content) -> Layer:
        """Put a new layer over the scan and its other pictures."""
        layer = Layer.create(*content.layer_data(**placement.placement(self.scan_layer, content.image.ndim)))
        aids = (at for at, other in enumerate(self._list) if AID in other.metadata)
        placement.insert_layer(self._list, next(aids, len(self._list)), layer)
        return layer

    def add_role(self, run: RunRecord, role: Role) -> Layer:
        """The run's layer for a role, which is added if there is none."""
        return self.layers_of(run).get(role) or self.add(images.run_content(run, role, self.frame))

    def add_missing(self, *runs: RunRecord) -> None:
        """Queue the usual layers of these runs for `add_next`. If no layer is left, the scan's comes back at once."""
        if self.is_deleted:
            placement.insert_layer(self.viewer.layers, 0, self.scan_layer)
        for run in runs:
            roles = images.LIVE_ROLES if run.method.has_chains else (Role.TRF, Role.BMODE)
            self.missing += [(run, role) for role in roles]
            self._lock_labels(run)
        self.document.changed.emit()

    def add_next(self) -> bool:
        """Add one missing layer, and select its run's picture. It tells whether there was one to add."""
        count = len(self.layers)
        while self.missing and len(self.layers) == count:
            run, role = self.missing.pop(0)
            if run in self.document.runs and not self.is_deleted:
                self.add_role(run, role)
                self._lock_labels(run)
                if (picture := self.picture_of(run)) in self.viewer.layers:
                    self.viewer.layers.selection.active = picture
        return len(self.layers) > count

    def show(self, run: RunRecord, frame: int | None = None) -> None:
        """Refill the run's layers, with the contrast that suits one frame. Deleted layers do not come back."""
        frame = run.frame_near(self.frame if frame is None else frame)
        for role, layer in self.layers_of(run).items():
            if run not in self.document.runs:  # It computed nothing, so an earlier run's layers stay.
                if content_of(layer).run is run:
                    self._list.remove(layer)
            elif role in images.LIVE_ROLES or images.estimate(run, role, frame) is not None:
                images.run_content(run, role, frame).show_in(layer)
            elif not run.is_running:  # Such as a gain, where this run found none.
                self._list.remove(layer)
        self._lock_labels(run)

    def show_instead(self, document: Document) -> None:
        """Fill the layers with another document. napari would take seconds to remove them and add others."""
        earlier, stale = {Role.SCAN: self.scan_layer} | self.layers_of(self.document.run), {*self.layers}
        self.document = document
        for content in images.contents(document):
            if layer := earlier.get(content.role):
                content.show_in(layer)
                layer.name, stale = content.name, stale - {layer}
        self._place_all(NO_ROTATION | placement.scan_placement(document))
        self.add_missing(*document.runs)
        for layer in stale:
            self._list.remove(layer)

    def take_paint(self, frames: Iterable[int] | None = None, labels: Layer | None = None) -> None:
        """Bring the strokes in some frames, or in all, into the document."""
        run = self.document.run
        labels = self.layers_of(run).get(Role.LABELS) if labels is None else labels
        if run is None or run.is_running or labels is None or content_of(labels).run is not run:
            return
        if isinstance(labels.data, np.ndarray):  # Lazy labels take no paint.
            for frame in filter(run.results.__contains__, run.results if frames is None else frames):
                self.document.paint_as(frame, frame_in(labels.data, frame), content_of(labels).sector)

    def keep_paint(self, labels: Layer | None = None) -> None:
        """`take_paint` for when no error can be shown. Strokes with a label above the last class are left out."""
        for frame in self.document.run.results if self.document.run else ():
            with suppress(InputError):
                self.take_paint([frame], labels)

    def set_geometry(self, scan: Scan) -> None:
        """Give the document the geometry of ``scan``. All layers are redrawn, and drawings stay on their samples."""
        self.take_paint()  # Paint on a fan is in its picture, which is about to be drawn anew.
        drawings = (layer for layer in self.layers if not content_of(layer) and layer.ndim == 2)
        points = {x: [inputs.on_samples(self.scan_layer, x, item) for item in x.data] for x in drawings}
        self.document.scan = scan
        where = placement.scan_placement(self.document)
        if scan.sector and not content_of(plain := self.scan_layer):
            # The data of a layer that we did not make stay as they are, so its sector needs another.
            plain.units, plain.visible = where["units"], False  # napari wants one kind of unit in all layers.
            content = images.scan_content(self.document)
            self._watch(Layer.create(*content.layer_data(name=f"{plain.name} sector", **where)))
            placement.insert_layer(self.viewer.layers, self.viewer.layers.index(plain) + 1, self.scan_layer)
        for layer in filter(content_of, {*self.layers, self.scan_layer}):
            replace(content_of(layer)).show_in(layer)
        self._place_all(where)
        for layer, items in points.items():
            placement.place(layer, placement.overlay_placement(self.scan_layer))
            if moved := [inputs.in_drawing(self.scan_layer, layer, item) for item in items]:
                layer.data = (
                    [*zip(moved, layer.shape_type, strict=True)] if isinstance(layer, Shapes) else moved
                )
        if (run := self.document.run) and run.results:
            self.show(run)
        self.document.touch()

    def look(self, run: RunRecord) -> dict[str, Any]:
        """How a run's layers now look, as JSON for the file."""
        where = placement.placement(self.scan_layer, 3 if run.is_loop else 2)
        return {
            "name": self.document.name,
            "method": run.method.value,
            "placement": {name: np.asarray(value).tolist() for name, value in where.items()},
            "looks": {str(role): _look_of(layer) for role, layer in self.layers_of(run).items()},
            "borders": self.has_borders,
            "frame_count": run.frames[-1] + 1,
            "shown_frame": self.frame,
            "selected": self.document.objects.selected,
        }

    @property
    def _list(self) -> Any:
        return self.viewer.layers if self.put_away is None else self.put_away

    def _lock_labels(self, run: RunRecord) -> None:
        """Make the labels read-only during a run, whose next update would wipe any paint."""
        if labels := self.layers_of(run).get(Role.LABELS):
            labels.editable = not run.is_running

    def _watch(self, scan_layer: Layer) -> None:
        self.scan_layer = scan_layer
        for name in placement.PLACING:
            getattr(scan_layer.events, name).connect(self._on_moved)
        scan_layer.events.name.connect(self._on_renamed)

    def _on_moved(self, _: object) -> None:
        if not self._is_placing:
            self._place_all({})
            if (scan := inputs.as_placed(self.document.scan, self.scan_layer)) is not self.document.scan:
                self.document.scan = scan
                self.document.touch()
            self.document.changed.emit()

    def _place_all(self, where: dict[str, Any]) -> None:
        self._is_placing = True
        placement.place(self.scan_layer, where)
        self._is_placing = False
        for layer in self._list:
            if content_of(layer).document is self.document and layer is not self.scan_layer:
                placement.place(layer, placement.placement(self.scan_layer, layer.ndim))
            elif AID in layer.metadata:  # Until it is drawn anew, napari would warn of mixed units.
                layer.units = self.scan_layer.units[-layer.ndim :]

    def _on_renamed(self, _: object) -> None:
        ours = [layer for layer in self.layers if has_our_name(layer) and layer is not self.scan_layer]
        self.document.name = self.scan_layer.name
        for layer in ours:
            layer.name = content_of(layer).name
        self.document.changed.emit()


def _look_of(layer: Layer) -> dict[str, Any]:
    limits = {"contrast_limits": list(map(float, layer.contrast_limits))} if isinstance(layer, Image) else {}
    return {"visible": layer.visible, **limits}
