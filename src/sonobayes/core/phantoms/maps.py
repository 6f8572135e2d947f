"""The user's own maps of tissue, checked."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.checks import numbers
from sonobayes.core.errors import InputError
from sonobayes.core.phantoms.canvas import LEVEL_LIMIT_DB
from sonobayes.core.scan import checked_image
from sonobayes.core.settings import MAX_CLASSES

SPACING_RANGE_MM = (1e-4, 100.0)


def levels_of(image: ArrayLike, levels_db: Sequence[float]) -> Array:
    """A picture or a label map in dB: a level for each of its values in rising order, or for its two extremes."""
    values = np.unique(picture := _real_map(image, "map"))
    if len(levels_db) not in (2, len(values)):
        raise InputError(
            f"The map holds {len(values)} different values, and there are {len(levels_db)} levels. Give one for "
            "each, or two: for the lowest and the highest."
        )
    knots = values if len(levels_db) == len(values) else values[[0, -1]]
    return np.asarray(np.interp(picture, knots, levels_db))


def checked_maps(level_db: ArrayLike, labels: ArrayLike | None, density: ArrayLike) -> list[Array]:
    """The levels, the classes and the density of scatterers, as images of one shape."""
    level = _real_map(level_db, "map of levels")
    if abs(level).max() > LEVEL_LIMIT_DB:
        raise InputError(
            f"The levels run from {level.min():g} to {level.max():g}, but they must be decibels within "
            f"±{LEVEL_LIMIT_DB:g}. Usual tissue is 0, and fluid about -40."
        )
    if labels is None:  # Each of a few levels is a class. Among more, all are 0: not known.
        levels = np.unique(level)
        labels = (1 + np.searchsorted(levels, level)) * (len(levels) <= MAX_CLASSES)
    if np.isscalar(density) or getattr(density, "ndim", None) == 0:
        density = np.full(level.shape, density)
    classes = _real_map(labels, "map of labels", level.shape)
    if (classes % 1).any() or classes.max() >= 2**31:
        raise InputError("The map of labels must hold the classes' numbers. Check that it is no image.")
    if not (density := _real_map(density, "density of scatterers", level.shape)).any():
        raise InputError("The density of scatterers is 0 everywhere. Give their number a mm², such as 300.")
    return [level, classes.astype(np.min_scalar_type(int(classes.max()))), density]


def checked_spacing(spacing_mm: ArrayLike) -> Array:
    spacing, (low, high) = numbers(spacing_mm, "spacing_mm").ravel(), SPACING_RANGE_MM
    if len(spacing) not in (1, 2) or not ((low <= spacing) & (spacing <= high)).all():
        raise InputError(
            f"spacing_mm must be the size of the map's pixels, as one number or as (depth, line), from {low:g} to "
            f"{high:g} mm, not {spacing.tolist()}."
        )
    return np.broadcast_to(spacing, 2)


def _real_map(image: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """The image as floats. With the ``shape`` of the levels, it must have that shape and must not be negative."""
    is_mask = isinstance(image, np.ndarray) and image.dtype == bool
    values = checked_image(np.asanyarray(image, np.uint8) if is_mask else image, name)
    if np.iscomplexobj(values):
        raise InputError(f"The {name} is complex. Give real numbers.")
    if shape and values.shape != shape:
        raise InputError(f"The {name} has the shape {values.shape}, and must have the levels', {shape}.")
    if shape and values.min() < 0:
        raise InputError(f"The {name} cannot be negative, but it goes down to {values.min():g}.")
    return values.astype(float)
