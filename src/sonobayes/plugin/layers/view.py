"""The layers that show one document. They hold nothing of their own, so they can be deleted and made again."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from sonobayes import InputError, Scan
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.lazy import frame_in, frame_number
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers import drawings, images, scans
from sonobayes.plugin.layers.content import AID, KEY, Role, content_of, document_of, has_our_name
from sonobayes.plugin.layers.looks import LayerData, layer_data, show_content
from sonobayes.plugin.layers.paint import new_paint
from sonobayes.plugin.layers.placement import PLACING, insert_layer, place, placement, shown_frame

UNPLACED = {"rotate": 0, "shear": [0], "affine": None}


class DocumentView:
    """All layers lie where ``scan_layer`` does and are named after it, whether or not that is in the viewer.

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
        self._follow(Layer.create(*images.document_layers(document)[0]) if scan_layer is None else scan_layer)
        document.name, document.scan = self.scan_layer.name, scans.as_placed(document.scan, self.scan_layer)

    @property
    def layers(self) -> list[Layer]:
        """All that we made for the document, from the bottom to the top."""
        return [x for x in (*self.viewer.layers, *(self.put_away or ())) if document_of(x) is self.document]

    @property
    def is_deleted(self) -> bool:
        """Whether the user has deleted every picture of it."""
        return self.scan_layer not in self.viewer.layers and not any(map(content_of, self.layers))

    @property
    def frame(self) -> int:
        """The one at the slider."""
        return frame_number(shown_frame(self.viewer, self.scan_layer), self.document.leading)

    def turn_to(self, frame: int) -> None:
        """Move the slider."""
        index = np.unravel_index(frame, self.document.leading) if self.document.leading else ()
        for axis, at in enumerate(self.scan_layer.data_to_world((*index, 0, 0))[:-2]):
            self.viewer.dims.set_point(axis - self.scan_layer.ndim, at)

    def layers_of(self, run: RunRecord | None) -> dict[Role, Layer]:
        """The run's own, or else those of the method's earlier run that the user has not renamed."""
        runs = {layer: shown for layer in self.layers if (shown := content_of(layer).run)}
        own = [layer for layer, shown in runs.items() if shown is run]
        named = [x for x, shown in runs.items() if run and shown.method is run.method and has_our_name(x)]
        # The lowest of each role counts, since a duplicate lies above its original.
        return {layer.metadata[KEY].role: layer for layer in reversed(own + named)}

    def picture_of(self, run: RunRecord | None) -> Layer | None:
        """The layer that one looks at."""
        layers = self.layers_of(run)
        return layers.get(Role.LEVEL, layers.get(Role.BMODE))

    def add(self, data: LayerData) -> Layer:
        """Put a layer over the scan and its other pictures."""
        layer = Layer.create(data[0], data[1] | placement(self.scan_layer, data[0].ndim), data[2])
        aids = (at for at, other in enumerate(self._list) if AID in other.metadata)
        insert_layer(self._list, next(aids, len(self._list)), layer)
        return layer

    def add_role(self, run: RunRecord, role: Role) -> Layer | None:
        """The run's layer for a role, which is added if the run has such an image."""
        if role in (layers := self.layers_of(run)):
            return layers[role]
        data = images.run_layer(run, role, run.frame_near(self.frame))
        return self.add(data) if data else None

    def add_missing(self, run: RunRecord) -> None:
        """Have the workspace add the run's usual layers, with `add_next`."""
        roles = images.LIVE_ROLES if run.method.samples else (Role.TRF, Role.BMODE)
        self.missing += [(run, role) for role in roles]
        self._lock_labels(run)
        self.document.changed.emit()

    def add_next(self) -> bool:
        """Add one of those layers, and select the run's picture. It tells whether there was one to add."""
        count = len(self.layers)
        while self.missing and len(self.layers) == count:
            run, role = self.missing.pop(0)
            if run in self.document.runs and not self.is_deleted:
                self.add_role(run, role)
                self._lock_labels(run)
                if (picture := self.picture_of(run)) in self.viewer.layers:
                    self.viewer.layers.selection.active = picture
        return len(self.layers) > count

    def show_again(self) -> None:
        """Bring back the layers that were deleted."""
        if self.scan_layer not in self.viewer.layers:
            insert_layer(self.viewer.layers, 0, self.scan_layer)
        for run in self.document.runs:
            self.add_missing(run)

    def show(self, run: RunRecord, frame: int | None = None) -> None:
        """Fill the run's layers anew, with the contrast that suits one frame. What was deleted stays so."""
        sample = run.frame_near(self.frame if frame is None else frame)
        for role, layer in self.layers_of(run).items():
            if run not in self.document.runs:  # Nothing came of it, so the layers of an earlier one stay.
                if content_of(layer).run is run:
                    self._list.remove(layer)
            elif content := images.run_content(run, role, sample):
                show_content(layer, content)
                if role is Role.LABELS:
                    layer.features = images.class_features(run)
            elif not run.is_running:  # Such as a gain, where this run found none.
                self._list.remove(layer)
        self._lock_labels(run)

    def show_instead(self, document: Document) -> None:
        """Fill the layers with another document. napari would take seconds to remove them and add others."""
        earlier = {Role.SCAN: self.scan_layer} | self.layers_of(self.document.run)
        fresh = {data[1]["metadata"][KEY].role: data for data in images.document_layers(document)}
        stale = [x for x in self.layers if x not in [earlier.get(role) for role in fresh]]
        self.document, self._is_placing = document, True
        for role, (_, options, _) in fresh.items():
            if (layer := earlier.get(role)) is not None:
                show_content(layer, content := options["metadata"][KEY])
                layer.metadata[KEY] = replace(layer.metadata[KEY], named=content.named)
                layer.name = content.named
                place(layer, UNPLACED | {key: options[key] for key in PLACING if key in options})
        self._is_placing = False
        if self.scan_layer not in self.viewer.layers:
            insert_layer(self.viewer.layers, 0, self.scan_layer)
        for layer in stale:
            self._list.remove(layer)
        self._place_all()

    def take_paint(self, frames: Iterable[int] | None = None, labels: Layer | None = None) -> None:
        """Bring the strokes in some frames, or in all, into the document."""
        run = self.document.run
        labels = self.layers_of(run).get(Role.LABELS) if labels is None else labels
        if run is None or run.is_running or labels is None or content_of(labels).run is not run:
            return
        if not isinstance(labels.data, np.ndarray):  # Lazy labels take no paint.
            return
        sector = labels.metadata[KEY].sector
        found = {
            frame: new_paint(self.document.frame(frame), frame_in(labels.data, frame), sector)
            for frame in filter(run.results.__contains__, run.results if frames is None else frames)
        }
        if painted := {frame: paint for frame, paint in found.items() if paint is not None}:
            self.document.set_paint(painted)

    def keep_paint(self, labels: Layer | None = None) -> None:
        """`take_paint` where there is no one to tell. A stroke of an impossible class is no loss."""
        with suppress(InputError):
            self.take_paint(labels=labels)

    def set_geometry(self, scan: Scan) -> None:
        """Give the document the geometry of ``scan``, and redraw all its layers."""
        self.take_paint()  # Paint on a fan is in its picture, which is about to be drawn anew.
        lifted = drawings.lift_drawings(self.layers, self.scan_layer)
        self.document.scan, self._is_placing = scan, True
        where = scans.scan_placement(self.document)
        if scan.sector and not content_of(plain := self.scan_layer):
            # The data of a layer that we did not make stay as they are, so its sector needs another.
            plain.units, plain.visible = where["units"], False  # napari wants one kind of unit in all layers.
            content = scans.scan_content(self.document)
            self._follow(Layer.create(*layer_data(content, f"{plain.name} sector", where)))
            insert_layer(self.viewer.layers, self.viewer.layers.index(plain) + 1, self.scan_layer)
        for layer in {*self.layers, self.scan_layer}:
            if known := content_of(layer):
                part = scan.sector and scan.sector.part((0, 0), known.image.shape[-2:])
                if part != known.sector:
                    layer.metadata[KEY] = known = replace(known, sector=part)
                    layer.data = known.picture()
        place(self.scan_layer, where)
        self._is_placing = False
        self._place_all()
        drawings.put_back(lifted, self.scan_layer)
        if (run := self.document.run) and run.results:
            self.show(run)
        self.document.touch()

    def look(self, run: RunRecord) -> dict[str, Any]:
        """How a run's layers now look, as JSON for the file."""
        where = placement(self.scan_layer, 3 if run.is_loop else 2)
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
        """The next update would wipe a stroke, so the brush waits for the run's end."""
        if labels := self.layers_of(run).get(Role.LABELS):
            labels.editable = not run.is_running

    def _follow(self, scan_layer: Layer) -> None:
        self.scan_layer = scan_layer
        for name in PLACING:
            getattr(scan_layer.events, name).connect(self._on_moved)
        scan_layer.events.name.connect(self._on_renamed)

    def _on_moved(self, _: object) -> None:
        if not self._is_placing:
            self._place_all()
            if (scan := scans.as_placed(self.document.scan, self.scan_layer)) is not self.document.scan:
                self.document.scan = scan
                self.document.touch()
            self.document.changed.emit()

    def _place_all(self) -> None:
        for layer in self.layers:
            if content_of(layer) and layer is not self.scan_layer:
                place(layer, placement(self.scan_layer, layer.ndim))
        for aid in self.viewer.layers if self.put_away is None else ():
            if AID in aid.metadata:  # Until it is drawn anew, napari would warn of mixed units.
                aid.units = self.scan_layer.units[-aid.ndim :]

    def _on_renamed(self, _: object) -> None:
        if self._is_placing:
            return
        self.document.name = self.scan_layer.name
        for layer in filter(has_our_name, self.layers):
            if (content := content_of(layer)).run:
                layer.name = name = images.layer_name(content.run, content.role)
                layer.metadata[KEY] = replace(content, named=name)
        self.document.changed.emit()


def _look_of(layer: Layer) -> dict[str, Any]:
    limits = {"contrast_limits": list(map(float, layer.contrast_limits))} if isinstance(layer, Image) else {}
    return {"visible": layer.visible, **limits}
