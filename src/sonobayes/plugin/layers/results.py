"""The layers that show a run."""

import weakref
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from sonobayes.core.arrays import Array
from sonobayes.core.measures.class_summary import summarise_classes
from sonobayes.core.measures.edits import label_doubt
from sonobayes.core.measures.envelope import FLOOR_DB
from sonobayes.core.measures.levels import gain_db
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.layers import looks
from sonobayes.plugin.layers.content import (
    KEY,
    Content,
    Role,
    content_of,
    family_of,
    has_our_name,
    is_from,
    sector_of,
)
from sonobayes.plugin.layers.placement import keep_over, place, placement, shown_frame
from sonobayes.plugin.runs.request import Outcome, Request, Run


def result_images(result: Outcome) -> dict[Role, Array]:
    """What there is to show, from the bottom layer to the top one. The user may paint on these copies."""
    images = {Role.TRF: looks.visible_part(result.trf), Role.BMODE: result.bmode}
    if isinstance(result, Restoration):
        estimates = {
            Role.LEVEL: result.echogenicity,
            Role.LABELS: result.labels,
            Role.GAIN: None if result.preparation.gain is None else gain_db(result).astype(np.float32),
            Role.TRF_STD: result.trf_std,
            Role.LEVEL_STD: result.echogenicity_std,
            Role.LABEL_DOUBT: label_doubt(result),
        }
        images |= {role: image for role, image in estimates.items() if image is not None}
    return {role: np.array(image) for role, image in images.items()}


def class_features(result: Outcome) -> dict[str, list[Any]]:
    """What napari says about the label under the pointer, and lists in its own table of features."""
    summaries = summarise_classes(result) if isinstance(result, Restoration) else []
    return {
        "index": [each.label for each in summaries],
        "level_db": [round(each.level_db, 1) for each in summaries],
        "shape": [round(each.shape.value, 2) for each in summaries],
    }


def run_of(layer: Layer) -> Run | None:
    """The run that a layer shows."""
    return content.run if (content := content_of(layer)) else None


def scan_name(layer: Layer) -> str:
    """The name of a result's layer, less what it shows."""
    content = layer.metadata[KEY]
    return str(layer.name.removesuffix(f" {content.role}").removesuffix(content.run.method_name))


def shown_position(viewer: Any, layer: Layer) -> int:
    """Which of a run's frames the viewer shows in one of its layers."""
    return (0, *shown_frame(viewer, layer))[-1]


def show_content(layer: Layer, content: Content) -> None:
    """Put new content into a layer, with the contrast that it asks for unless the user has set one."""
    before = layer.metadata[KEY].contrast
    is_ours = before is not None and np.allclose(layer.contrast_limits, before, rtol=1e-6, atol=0)
    content = replace(content, named=layer.metadata[KEY].named)
    layer.metadata[KEY] = content if is_ours else replace(content, contrast=before)
    layer.data = content.picture()
    if is_ours and content.contrast not in (None, before):
        layer.contrast_limits_range = content.contrast
        layer.contrast_limits = content.contrast


def reused_layer(viewer: Any, scan_layer: Layer, request: Request, role: Role) -> Layer | None:
    """The request's own layer from before a stop, or else an earlier run's that the user has not renamed."""
    runs = {x: run for x in viewer.layers if is_from(x, scan_layer, role) and (run := run_of(x))}
    own = [layer for layer, run in runs.items() if run.request is request]
    named = [x for x, run in runs.items() if run.method_name == request.method.value and has_our_name(x)]
    return next(iter(own + named), None)


def follow_scan(layer: Layer, scan_layer: Layer) -> None:
    """Keep a result's layer over its scan, and named after it until the user renames it."""
    keep_over(layer, scan_layer)
    follower, leader = weakref.ref(layer), weakref.ref(scan_layer)

    def rename(_: object) -> None:
        if (own := follower()) and (scan := leader()) and (run := run_of(own)) and has_our_name(own):
            own.name = name = f"{scan.name}{run.method_name} {own.metadata[KEY].role}"
            own.metadata[KEY] = replace(own.metadata[KEY], named=name)

    scan_layer.events.name.connect(rename)
    rename(None)


class ResultLayers:
    """Adds a run's layers with its first result, and then keeps those up to date that are still there."""

    def __init__(self, viewer: Any, scan_layer: Layer, run: Run) -> None:
        assert run.request is not None
        self._viewer, self._scan_layer, self._request = viewer, scan_layer, run.request
        self._layers: dict[Role, Layer] = {}
        self._stacks: dict[Role, Array] = {}
        self._locked = self._earlier_layer(Role.LABELS)
        self._lock(True)
        looks.outline_new_labels(viewer)

    @property
    def is_orphaned(self) -> bool:
        """Whether the user has deleted all that could show the run. Closing the viewer does that too."""
        return not any(layer in self._viewer.layers for layer in self._layers.values() or [self._scan_layer])

    def preview(self, run: Run, scan: Outcome) -> None:
        """Add the layers before there is an estimate. Those of an earlier run keep it until then."""
        images = result_images(scan) | {
            Role.LEVEL: scan.bmode,
            Role.LABELS: np.zeros(scan.trf.shape, np.uint8),
        }
        if self.is_orphaned or any(self._earlier_layer(role) for role in images):
            return
        for role, image in images.items():
            self._store(role, 0, image)
        self._draw(run, images)
        self._stacks.clear()
        self._locked = self._layers[Role.LABELS]
        self._lock(True)

    def show(self, run: Run, changed: Iterable[int] = ()) -> None:
        """Show ``run``, whose results have changed at some positions."""
        latest: dict[Role, Array] = {}
        for position in set(changed) & set(run.results) if self._stacks else run.results:
            latest = result_images(run.results[position])
            for role, image in latest.items():
                self._store(role, position, image)
        if not self.is_orphaned:
            self._draw(run, latest)
        self.record(run)
        self._locked = self._layers.get(Role.LABELS)
        self._lock(True)

    def record(self, run: Run) -> None:
        """Note a change in the run that leaves the pictures as they are."""
        for layer in self._layers.values():
            layer.metadata[KEY] = replace(layer.metadata[KEY], run=run)
        if not run.is_running:
            self._lock(False)

    def finish(self, run: Run) -> None:
        """Tell the other widgets that the run has ended, or take back a preview that nothing came of."""
        self.record(run)
        if run.results and (labels := self._layers.get(Role.LABELS)) and run.frame_count == 1:
            labels.features = class_features(run.result)
        for role in set(Role) - set(self._layers) if run.results and self._layers else ():
            if stale := self._earlier_layer(role):  # Such as a gain, where this run found none.
                self._viewer.layers.remove(stale)
        for layer in self._layers.values():
            if run.results:
                layer.events.metadata()
            elif layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _lock(self, is_locked: bool) -> None:
        """The next update would wipe a stroke, so the brush waits for the run's end."""
        if self._locked is not None and self._locked in self._viewer.layers:
            self._locked.editable = not is_locked

    def _draw(self, run: Run, images: dict[Role, Array]) -> None:
        selection, count = self._viewer.layers.selection, len(self._layers)
        active = selection.active
        for role, image in images.items():
            content = self._content(role, run, image)
            if role not in self._layers:
                self._layers[role] = self._take_layer(content)
            elif self._layers[role] in self._viewer.layers:
                show_content(self._layers[role], content)
        if len(self._layers) > count:  # napari selects the layer added last, which is a hidden one.
            selection.active = active if count else self._layers.get(Role.LEVEL, self._layers[Role.BMODE])

    def _store(self, role: Role, position: int, image: Array) -> None:
        frames = self._request.frames
        leading = (1,) * len(frames[0])
        if len(frames) == 1:
            self._stacks[role] = image.reshape(leading + image.shape)
            return
        if role not in self._stacks:
            shape = (*leading[1:], len(frames), *image.shape)
            self._stacks[role] = np.full(
                shape, FLOOR_DB if role in (Role.BMODE, Role.LEVEL) else 0, image.dtype
            )
        self._stacks[role][..., position, :, :] = image

    def _content(self, role: Role, run: Run, frame: Array) -> Content:
        origin, sector = self._request.origin, sector_of(self._scan_layer)
        part = sector and sector.part(origin[-2:], (frame.shape[0], frame.shape[1]))
        contrast = None if role in looks.LABEL_ROLES else looks.contrast_for(role, frame)
        family = family_of(self._scan_layer)
        return Content(role, self._stacks[role], family, origin, part, run=run, contrast=contrast)

    def _name(self, role: Role) -> str:
        return f"{self._scan_layer.name}{self._request.method.value} {role}"

    def _earlier_layer(self, role: Role) -> Layer | None:
        return reused_layer(self._viewer, self._scan_layer, self._request, role)

    def _take_layer(self, content: Content) -> Layer:
        where = placement(self._scan_layer, content.origin)
        if layer := self._earlier_layer(content.role):
            if layer.metadata[KEY].run.request is None:  # It was read from a file.
                follow_scan(layer, self._scan_layer)
            show_content(layer, content)
            place(layer, where)
            return layer
        layer = self._viewer.add_layer(
            Layer.create(*looks.layer_data(content, self._name(content.role), where))
        )
        follow_scan(layer, self._scan_layer)
        return layer
