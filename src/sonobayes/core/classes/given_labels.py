"""Labels that the user holds fixed or starts from, and the numbers of classes that they allow."""

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import checked_image
from sonobayes.core.settings import MAX_CLASSES, Settings

MOST_CLASSES = 6  # The most classes that are tried when their number is left to the data.


def checked_labels(
    labels: ArrayLike | None, name: str, shape: tuple[int, ...], settings: Settings
) -> Array | None:
    """``labels`` as uint8, or ``None`` if no pixel has one. ``name`` is the argument's name, for error messages."""
    if labels is None:
        return None
    if getattr(labels, "dtype", None) == np.dtype(bool):
        labels = np.asarray(labels, np.uint8)
    values = checked_image(labels, f"{name} map")
    if values.shape != shape:
        raise InputError(f"{name} has the shape {values.shape}, but must have the scan's, {shape}.")
    if np.iscomplexobj(values) or values.min() < 0 or (values != np.floor(values)).any():
        raise InputError(f"{name} must be whole numbers: classes from 1, and 0 where a pixel is left open.")
    most = MAX_CLASSES if settings.classes == "auto" else settings.classes
    if values.max() > most:
        raise InputError(
            f"{name} goes up to {values.max():g}, but there are at most {most} classes. Renumber them from 1."
        )
    return values.astype(np.uint8) if values.any() else None


def combined(held: Array | None, initial: Array | None, shape: tuple[int, ...]) -> Array:
    """The labels that chains start from, with 0 where none is given."""
    given = np.zeros(shape, np.uint8) if initial is None else initial
    return given if held is None else np.where(held > 0, held, given)


def candidate_counts(given: Array, settings: Settings, known: int) -> range:
    """The numbers of classes to try. ``known`` is how many classes the loop's first frame has, or 0."""
    if settings.classes != "auto":
        return range(settings.classes, settings.classes + 1)
    least = max(int(given.max()), known, 1)
    return range(least, (least if given.all() else max(least, MOST_CLASSES)) + 1)
