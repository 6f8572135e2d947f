"""Labels that the user has painted over a restoration."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.settings import MAX_CLASSES

UNPAINTED = -1  # A pixel that was not painted. It cannot be 0, which erases a pixel from the measurements.


def paint_of(result: Restoration) -> Array:
    """The label of each edited pixel, and `UNPAINTED` elsewhere."""
    edited = False if result.edited is None else result.edited
    return np.where(edited, result.labels.astype(np.int8), np.int8(UNPAINTED))


def with_paint(result: Restoration, paint: Array) -> Restoration:
    """The result with the painted labels in place of its own, marked as edits. The probabilities stay the model's."""
    if paint.max() > MAX_CLASSES:
        raise InputError(
            f"Label {paint.max()} is painted, but classes go up to {MAX_CLASSES}. Paint over it."
        )
    earlier = paint_of(result)
    paint = np.where(paint == UNPAINTED, earlier, paint)
    if np.array_equal(paint, earlier):
        return result
    edited = paint != UNPAINTED
    return replace(
        result, labels=np.where(edited, paint, result.labels).astype(result.labels.dtype), edited=edited
    )


def without_paint(result: Restoration) -> Restoration:
    """The result with the most probable label back at each edited pixel."""
    if result.edited is None:
        return result
    probability = result.label_probability
    own = np.where(probability.any(axis=0), probability.argmax(axis=0) + 1, 0)
    return replace(
        result, labels=np.where(result.edited, own, result.labels).astype(result.labels.dtype), edited=None
    )


def sure_labels(result: Restoration) -> Array:
    """The painted labels, and the surer half of each class, with 0 elsewhere. Every class keeps some pixels."""
    doubt, sure = label_doubt(result), np.zeros(result.labels.shape, np.uint8)
    for label in np.setdiff1d(result.labels, [0]):
        is_own = result.labels == label
        estimated = doubt[is_own & (paint_of(result) == UNPAINTED)]
        sure[is_own & (doubt <= (np.median(estimated) if estimated.size else 0))] = label
    return sure


def label_doubt(result: Restoration) -> Array:
    """The probability that each label is wrong: 0 where there is no label, and where the user has painted it."""
    is_estimated = (result.labels > 0) & (paint_of(result) == UNPAINTED)
    return np.where(is_estimated, 1 - result.label_probability.max(axis=0), 0)
