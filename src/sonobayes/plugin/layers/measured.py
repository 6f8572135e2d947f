"""Which arrays lie behind the layers that are to be measured."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.measures import scorecard
from sonobayes.core.measures.regions import window_at
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.layers.content import Role, content_of, samples_of
from sonobayes.plugin.layers.drawings import labels_on
from sonobayes.plugin.layers.images import result_image
from sonobayes.plugin.layers.placement import shown_frame
from sonobayes.plugin.layers.scans import refuse_colour, scan_of


def plan_scoring(
    viewer: Any, scan: Layer, results: list[Layer], true_trf: Layer | None, true_labels: Layer | None
) -> Callable[[], tuple[dict[Layer, scorecard.Scorecard], list[str]]]:
    """Read the layers' state now, and return the slow part, which any thread may call.

    That gives a scorecard for the scan and for each result, and why any result has none.
    """
    shape, frame = scan_of(scan).data.shape[-2:], shown_frame(viewer, scan)
    read_scan = _frame_reader(viewer, scan, shape)
    read_truth = None if true_trf is None else _frame_reader(viewer, true_trf, shape)
    labels = None if true_labels is None else labels_on(viewer, scan, true_labels)
    readers, refusals = {}, []
    for layer in results:
        try:
            readers[layer] = layer.name, _result_reader(viewer, layer, shape, frame)
        except InputError as error:
            refusals.append(str(error))

    def score() -> tuple[dict[Layer, scorecard.Scorecard], list[str]]:
        observed, truth = read_scan(), read_truth() if read_truth else None
        cards, failures = {scan: scorecard.score_scan(observed, truth)}, list(refusals)
        for layer, (name, read) in readers.items():
            try:
                if isinstance(found := read(), scorecard.Scorecard):
                    cards[layer] = found
                else:
                    cards[layer] = scorecard.score_estimate(
                        observed, **found, true_trf=truth, true_labels=labels
                    )
            except InputError as error:
                failures.append(f"“{name}” was left out. {error}")
        return cards, failures

    return score


def _frame_reader(viewer: Any, layer: Layer, shape: tuple[int, ...]) -> Callable[[], Array]:
    refuse_colour(layer)
    samples, frame = samples_of(layer), shown_frame(viewer, layer)
    if tuple(samples.shape[-2:]) != tuple(shape):
        raise InputError(
            f"“{layer.name}” has {samples.shape[-2]}×{samples.shape[-1]} samples and the scan has "
            f"{shape[0]}×{shape[1]}, so they cannot be compared. Choose layers of one scan."
        )
    return lambda: np.asarray(samples[frame] if frame else samples)


def _result_reader(
    viewer: Any, layer: Layer, shape: tuple[int, ...], frame: tuple[int, ...]
) -> Callable[[], dict[str, Any] | scorecard.Scorecard]:
    content = content_of(layer)
    if content is None or content.run is None:
        read = _frame_reader(viewer, layer, shape)
        return lambda: {"trf": read()}
    run, corner = content.run, content.origin[-2:]
    if run.is_running:
        raise InputError(f"“{layer.name}” will be measured when its run ends.")
    frames = run.frames if run.request or run.frame_count > 1 else (frame,)
    result = run.results.get(frames.index(frame)) if frame in frames else None
    if result is None or any(np.add(corner, content.shape) > shape):
        raise InputError(f"“{layer.name}” is not a result for this {'frame' if frame else 'scan'}.")
    if content.role is Role.LEVEL and (level := result_image(result, Role.LEVEL)) is not None:
        # It is no estimate of the TRF, so it has only a contrast and a profile.
        return lambda: scorecard.Scorecard(level, window_at(corner, level.shape), {})
    labels = result.labels if isinstance(result, Restoration) else None
    return lambda: {"trf": result.trf, "corner": corner, "labels": labels}
