"""What the user does to a run's layers, brought back into its results: paint, and geometry."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.measures.edits import UNPAINTED, paint_of, with_paint, without_paint
from sonobayes.core.measures.regions import nearest_values, pixel_centres
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.layers.content import KEY, Role, sector_of
from sonobayes.plugin.layers.images import LIVE_ROLES
from sonobayes.plugin.layers.results import members_of, reused_layer, with_role
from sonobayes.plugin.layers.scans import as_placed
from sonobayes.plugin.runs.request import Request
from sonobayes.plugin.runs.run import Run
from sonobayes.plugin.runs.stored import StoredFrames, geometry_of


def take_changes(layers: Iterable[Layer], layer: Layer, positions: Iterable[int] | None = None) -> Run:
    """The run of ``layer`` as the viewer now shows it, which all its layers then hold.

    Paint is found by comparing pixels, as napari announces no undo and no script's change. ``positions`` limits
    that to some frames. The run stays the same object if nothing has changed.
    """
    run: Run = layer.metadata[KEY].run
    members = members_of(layers, run)
    if run.is_running:
        return run
    labels, painted, results = with_role(members, Role.LABELS), {}, run.restorations
    if labels and isinstance(labels.data, np.ndarray):  # Lazy labels take no paint.
        for at in filter(results.__contains__, results if positions is None else positions):
            result, shown = results[at], labels.data[layer_frame(labels, at)]
            if (now := _repainted(result, shown, sector_of(labels))) is not result:
                painted[at] = now
    geometry = {}
    if results:  # All frames have the same.
        own = run.results.scan if isinstance(run.results, StoredFrames) else results[min(results)].scan
        geometry = {} if (scan := as_placed(own, layer)) is own else geometry_of(scan)
    return _share(run.with_changes(painted, geometry), members, painted) if painted or geometry else run


def next_run(viewer: Any, scan_layer: Layer, request: Request) -> Run:
    """A new run, which keeps the objects and holds the corrections of the layers that it is to replace."""
    layers = (reused_layer(viewer, scan_layer, request, role) for role in LIVE_ROLES[::-1])
    if (layer := next(filter(None, layers), None)) is None:
        return Run(request)
    earlier = take_changes(viewer.layers, layer)
    for position in earlier.restorations if earlier.file else ():
        earlier.marked(position)  # So the notebook learns of the file's objects.
    if not earlier.notebook.is_empty:
        earlier.notebook.note_saved(None)
    paint = earlier.paint()
    return Run(
        earlier.holding_paint(request) if paint else request,
        earlier_paint=paint,
        notebook=earlier.notebook,
        timing=earlier.timing,
    )


def change_run(layers: Iterable[Layer], layer: Layer, change: Callable[[Run], Run]) -> None:
    """Give all layers of a run another in its place, which has the same pictures."""
    run = take_changes(layers, layer, ())
    run.notebook.note_saved(None)
    _share(change(run), members_of(layers, run), {})


def clear_paint(layers: Iterable[Layer], layer: Layer) -> None:
    """Put the run's own labels back, in every frame."""
    run: Run = layer.metadata[KEY].run
    members = members_of(layers, run)
    cleared = {at: without_paint(x) for at, x in run.restorations.items() if x.edited is not None}
    if labels := with_role(members, Role.LABELS):
        make_paintable(labels)
    _share(replace(run.with_changes(cleared, {}), earlier_paint={}), members, cleared, is_wiped=True)


def make_paintable(labels: Layer) -> None:
    """Read the labels of all frames, if they were lazy."""
    if not isinstance((content := labels.metadata[KEY]).image, np.ndarray):
        labels.metadata[KEY] = content = replace(content, image=np.asarray(content.image))
        labels.data = content.picture()


def layer_frame(layer: Layer, position: int) -> tuple[int, ...]:
    """The index of one of a run's frames in a layer of that run."""
    return (*(0,) * (layer.ndim - 3), position) if layer.ndim > 2 else ()


def _share(
    run: Run, members: list[Layer], painted: Mapping[int, Restoration], *, is_wiped: bool = False
) -> Run:
    for member in members:
        member.metadata[KEY] = replace(member.metadata[KEY], run=run)
    if labels := with_role(members, Role.LABELS):  # A fan is drawn anew from this when its geometry changes.
        content = labels.metadata[KEY]
        for position, result in (run.restorations if is_wiped else painted).items():
            content.image[layer_frame(labels, position)] = result.labels
        if is_wiped:
            labels.data = content.picture()
    if painted:
        run.notebook.note_saved(None)
    for member in members:
        member.events.metadata()
    return run


def _repainted(result: Restoration, shown: Array, sector: Sector | None) -> Restoration:
    def picture(labels: Array) -> Array:
        return sector.convert(labels) if sector else labels

    def samples(image: Array) -> Array:
        return nearest_values(image, sector.to_picture(pixel_centres(sector.shape))) if sector else image

    differs = shown != picture(result.labels)
    if not (differs.any() and (differs := samples(differs)).any()):
        return result
    unedited = without_paint(result)
    strokes = np.where(samples(shown == picture(unedited.labels)), UNPAINTED, samples(shown).astype(np.int64))
    paint = np.where(differs, strokes, paint_of(result))
    return result if np.array_equal(paint, paint_of(result)) else with_paint(unedited, paint)
