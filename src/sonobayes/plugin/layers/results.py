"""The layers that show a run."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from sonobayes.core.measures.class_summary import summarise_classes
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
    role_of,
    sector_of,
)
from sonobayes.plugin.layers.images import EXTRA_ROLES, LIVE_ROLES, result_image, run_content
from sonobayes.plugin.layers.placement import keep_over, place, placement, shown_frame
from sonobayes.plugin.runs.notebook import frame_number
from sonobayes.plugin.runs.request import Request
from sonobayes.plugin.runs.run import Outcome, Run


def class_features(result: Outcome) -> dict[str, list[Any]]:
    """What napari says about the label under the pointer, and lists in its own table of features."""
    summaries = summarise_classes(result) if isinstance(result, Restoration) else []
    return {
        "index": [each.label for each in summaries],
        "level_db": [round(each.level_db, 1) for each in summaries],
        "shape": [round(each.shape.value, 2) for each in summaries],
    }


def run_of(layer: Layer | None) -> Run | None:
    """The run that a layer shows."""
    return content.run if (content := content_of(layer)) else None


def members_of(layers: Iterable[Layer], run: Run | None) -> list[Layer]:
    """The layers that show a run."""
    return [layer for layer in layers if run is not None and run_of(layer) is run]


def with_role(members: Iterable[Layer], *roles: Role) -> Layer | None:
    """The layer of the first role that any has. A duplicate comes later in the list, and is the user's own."""
    layers = list(members)
    return next((layer for role in roles for layer in layers if role_of(layer) is role), None)


def scan_name(layer: Layer) -> str:
    """The name of a result's layer, less what it shows."""
    content = layer.metadata[KEY]
    return str(layer.name.removesuffix(f" {content.role}").removesuffix(content.run.method_name))


def shown_position(viewer: Any, layer: Layer) -> int | None:
    """Which of a run's frames the viewer shows in one of its layers, if the sliders are on any."""
    frame = shown_frame(viewer, layer)
    is_on = np.array_equal(frame, np.rint(layer.world_to_data(viewer.dims.point))[:-2])
    return frame_number(frame) if is_on else None


def show_content(layer: Layer, content: Content) -> None:
    """Put new content into a layer, with the contrast that it asks for unless the user has set one."""
    before = layer.metadata[KEY].contrast
    is_ours = before is not None and np.allclose(layer.contrast_limits, before, rtol=1e-6, atol=0)
    content = replace(content, named=layer.metadata[KEY].named)
    layer.metadata[KEY] = content if is_ours else replace(content, contrast=before)
    layer.data = content.picture()
    if is_ours and content.contrast not in (None, before):
        assert content.contrast is not None
        layer.contrast_limits_range = looks.slider_range(content.role, content.contrast)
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


def add_extra(viewer: Any, layer: Layer, role: Role, scan_layer: Layer | None) -> Layer | None:
    """Show one more image of the run that ``layer`` shows, if the run has it."""
    beside, run = layer.metadata[KEY], layer.metadata[KEY].run
    if found := with_role(members_of(viewer.layers, run), role):
        found.visible = True
        return found
    sample = run.results.get(shown_position(viewer, layer) or 0) or run.result
    if (content := run_content(run, role, sample, beside.family, beside.origin, beside.sector)) is None:
        return None
    name, where = f"{scan_name(layer)}{run.method_name} {role}", placement(layer, (0,) * layer.ndim)
    added = viewer.add_layer(Layer.create(*looks.layer_data(content, name, where | {"visible": True})))
    if scan_layer is not None:
        follow_scan(added, scan_layer)
    return added


class ResultLayers:
    """Adds a run's live layers, and then keeps those up to date that are still there."""

    def __init__(self, viewer: Any, scan_layer: Layer, run: Run) -> None:
        assert run.request is not None
        self._viewer, self._scan_layer, self._request = viewer, scan_layer, run.request
        self._layers: dict[Role, Layer] = {}
        self._locked = self._earlier_layer(Role.LABELS)
        self._lock(True)

    @property
    def is_orphaned(self) -> bool:
        """Whether the user has deleted all that could show the run. Closing the viewer does that too."""
        return not any(layer in self._viewer.layers for layer in self._layers.values() or [self._scan_layer])

    def preview(self, run: Run, scan: Outcome) -> Iterator[None]:
        """Add the layers before there is an estimate, in steps. Those of an earlier run keep it until then.

        napari takes a fifth of a second for each, in which it does not answer.
        """
        for role in LIVE_ROLES if run.has_classes else (Role.TRF, Role.BMODE):
            if not (self.is_orphaned or self._earlier_layer(role)):
                self._draw(run, role, scan)
                yield
        self.record(run)
        if picture := self._layers.get(Role.LEVEL, self._layers.get(Role.BMODE)):
            self._viewer.layers.selection.active = picture if picture in self._viewer.layers else None

    def show(self, run: Run, latest: Outcome) -> None:
        """Show ``run``, with the contrast that suits its latest result."""
        for role in () if self.is_orphaned else (*LIVE_ROLES, *EXTRA_ROLES):
            if role in LIVE_ROLES or role in self._layers or self._earlier_layer(role):
                self._draw(run, role, latest)
        self.record(run)

    def record(self, run: Run) -> None:
        """Note a change in the run that leaves the pictures as they are, and tell the other widgets."""
        for layer in self._layers.values():
            layer.metadata[KEY] = replace(layer.metadata[KEY], run=run)
        self._locked = self._layers.get(Role.LABELS, self._locked)
        if not run.is_running and run.results and run.frame_count > 1:  # Only now can they be painted.
            self._draw(run, Role.LABELS, run.result)
        self._lock(run.is_running)
        for layer in list(self._layers.values()):
            layer.events.metadata()

    def finish(self, run: Run) -> None:
        """Record the end of the run, or take back a preview that nothing came of."""
        self.record(run)
        if run.results and (labels := self._layers.get(Role.LABELS)) and run.frame_count == 1:
            labels.features = class_features(run.result)
        stale = [] if run.results else list(self._layers.values())
        for role in EXTRA_ROLES if run.results else ():  # Such as a gain, where this run found none.
            if result_image(run.result, role) is None:
                stale.append(self._earlier_layer(role))
        for layer in stale:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _lock(self, is_locked: bool) -> None:
        """The next update would wipe a stroke, so the brush waits for the run's end."""
        if self._locked is not None and self._locked in self._viewer.layers:
            self._locked.editable = not is_locked

    def _draw(self, run: Run, role: Role, sample: Outcome) -> None:
        origin, sector = self._request.origin, sector_of(self._scan_layer)
        part = sector and sector.part(origin[-2:], (sample.trf.shape[0], sample.trf.shape[1]))
        if (content := run_content(run, role, sample, family_of(self._scan_layer), origin, part)) is None:
            return
        if role not in self._layers:
            self._layers[role] = self._take_layer(content)
        elif self._layers[role] in self._viewer.layers:
            show_content(self._layers[role], content)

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
        name = f"{self._scan_layer.name}{self._request.method.value} {content.role}"
        layer = self._viewer.add_layer(Layer.create(*looks.layer_data(content, name, where)))
        follow_scan(layer, self._scan_layer)
        return layer
