"""Which arrays lie behind the layers that are to be scored."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer

from sonobayes import InputError
from sonobayes.core.arrays import Array
from sonobayes.plugin.document.lazy import frame_in
from sonobayes.plugin.layers.content import Role, role_of, run_of, samples_of
from sonobayes.plugin.layers.drawings import labels_on
from sonobayes.plugin.layers.scans import refuse_colour
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.layers.workspace import Workspace
from sonobayes.workflows.scores import Scorecard


def plan_scoring(
    workspace: Workspace, results: list[Layer], true_trf: Layer | None, true_labels: Layer | None
) -> Callable[[Any], tuple[dict[Layer, Scorecard], list[str]]]:
    """Read the layers' state now, and return the slow part, which any thread may call.

    That gives a scorecard for the scan and for each result, and why any result has none.
    """
    view = workspace.require_view()
    scan_layer, read_scan = view.scan_layer, partial(frame_in, view.document.scan.data, view.frame)
    read_truth = None if true_trf is None else _frame_reader(view, true_trf)
    labels = None if true_labels is None else labels_on(view.viewer, scan_layer, true_labels)
    level_db = next((samples_of(x) for x in view.layers if role_of(x) is Role.TRUE_LEVEL), None)
    scorers, refusals = {}, []
    for layer in results:
        try:
            scorers[layer] = layer.name, _scorer(view, layer)
        except InputError as error:
            refusals.append(str(error))

    def score(_: object) -> tuple[dict[Layer, Scorecard], list[str]]:
        of = partial(
            Scorecard.of, read_scan(), true_trf=read_truth() if read_truth else None, true_labels=labels
        )
        cards, failures = {scan_layer: of()}, list(refusals)
        for layer, (name, scorer) in scorers.items():
            try:
                cards[layer] = scorer(of)
            except InputError as error:
                failures.append(f"“{name}” was left out. {error}")
        for card in cards.values():
            card.scores.update(card.level_error(level_db))
        return cards, failures

    return score


def _frame_reader(view: DocumentView, layer: Layer) -> Callable[[], Array]:
    refuse_colour(layer)
    samples, shape = samples_of(layer), view.document.scan.data.shape[-2:]
    if tuple(samples.shape[-2:]) != tuple(shape):
        raise InputError(
            f"“{layer.name}” has {samples.shape[-2]}×{samples.shape[-1]} samples and the scan has "
            f"{shape[0]}×{shape[1]}, so they cannot be compared. Choose layers of one scan."
        )
    return partial(frame_in, samples, min(view.frame, int(np.prod(samples.shape[:-2])) - 1))


def _scorer(view: DocumentView, layer: Layer) -> Callable[[Callable[..., Scorecard]], Scorecard]:
    """What makes the layer's card, given `Scorecard.of` for the scan and its truth."""
    if (run := run_of(layer)) is None:
        read = _frame_reader(view, layer)
        return lambda of: of(read())
    if any(each.is_running for each in view.document.runs if each.method is run.method):
        raise InputError(f"“{layer.name}” will be measured when its run ends.")
    if view.frame not in run.results:
        raise InputError(f"“{layer.name}” is not a result for this frame.")
    window = run.region or np.s_[0:, 0:]
    if not run.method.samples:
        trf = run.results[view.frame].trf
        return lambda of: of(trf, window=window)
    result = view.document.frame(view.frame, run)
    if role_of(layer) is Role.LEVEL:  # It is no estimate of the TRF, so the errors of one do not apply.
        return lambda _: Scorecard(np.asarray(result.echogenicity)[window], window, {})
    return lambda of: of(result.trf, labels=result.labels, window=window)
