"""What the user does to a run's layers, brought back into its results: paint, and geometry."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from napari.layers import Layer

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.measures.edits import UNPAINTED, paint_of, with_paint, without_paint
from sonobayes.core.measures.regions import nearest_values, pixel_centres
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.layers.content import KEY, Role, sector_of
from sonobayes.plugin.layers.results import members_of, with_role
from sonobayes.plugin.layers.scans import as_placed
from sonobayes.plugin.runs.request import Run


def take_changes(layers: Iterable[Layer], layer: Layer, positions: Iterable[int] | None = None) -> Run:
    """The run of ``layer`` as the viewer now shows it, which all its layers then hold.

    Paint is found by comparing pixels, as napari announces no undo and no script's change. ``positions`` limits
    that to some frames. The run stays the same object if nothing has changed.
    """
    run: Run = layer.metadata[KEY].run
    members = members_of(layers, run)
    if run.is_running:
        return run
    labels, changed = with_role(members, Role.LABELS), {}
    compared = set(run.results if positions is None else positions)
    for position, result in run.restorations.items():
        now = result
        if labels and position in compared:
            now = _repainted(
                result, np.asarray(labels.data[layer_frame(labels, position)]), sector_of(labels)
            )
        if now is not result:
            run.notebook.note_saved(None)
        if (scan := as_placed(result.scan, layer)) is not result.scan:
            now = replace(now, scan=scan)
        if now is not result:
            changed[position] = now
    return _share(replace(run, results={**run.results, **changed}), members) if changed else run


def clear_paint(layers: Iterable[Layer], layer: Layer) -> None:
    """Put the run's own labels back, in every frame."""
    run: Run = layer.metadata[KEY].run
    members = members_of(layers, run)
    results = {at: without_paint(result) for at, result in run.restorations.items()}
    _share(replace(run, results={**run.results, **results}, earlier_paint={}), members)
    run.notebook.note_saved(None)
    if labels := with_role(members, Role.LABELS):
        labels.data = labels.metadata[KEY].picture()


def make_paintable(labels: Layer) -> None:
    """Read the labels of all frames, if they were lazy."""
    if not isinstance((content := labels.metadata[KEY]).image, np.ndarray):
        labels.metadata[KEY] = content = replace(content, image=np.asarray(content.image))
        labels.data = content.picture()


def layer_frame(layer: Layer, position: int) -> tuple[int, ...]:
    """The index of one of a run's frames in a layer of that run."""
    return (*(0,) * (layer.ndim - 3), position) if layer.ndim > 2 else ()


def _share(run: Run, members: list[Layer]) -> Run:
    for member in members:
        member.metadata[KEY] = replace(member.metadata[KEY], run=run)
    if labels := with_role(members, Role.LABELS):  # A fan is drawn anew from this when its geometry changes.
        for position, result in run.restorations.items():
            labels.metadata[KEY].image[layer_frame(labels, position)] = result.labels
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
