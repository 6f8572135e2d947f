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


def real_map(image: ArrayLike, name: str) -> Array:
    """A finite, real image. A mask becomes 0 and 1."""
    is_mask = isinstance(image, np.ndarray) and image.dtype == bool
    values = checked_image(np.asanyarray(image, np.uint8) if is_mask else image, name)
    if np.iscomplexobj(values):
        raise InputError(f"The {name} is complex. Give real numbers.")
    return values


def levels_of(image: ArrayLike, levels_db: Sequence[float]) -> Array:
    """A picture or a label map in dB: a level for each of its values in rising order, or for its two extremes."""
    picture = real_map(image, "map").astype(float)
    values = np.unique(picture)
    if len(levels_db) not in (2, len(values)):
        raise InputError(
            f"The map holds {len(values)} different values, and there are {len(levels_db)} levels. Give one for "
            "each, or two: for the lowest and the highest."
        )
    return np.asarray(
        np.interp(picture, values if len(levels_db) == len(values) else values[[0, -1]], levels_db)
    )


def checked_levels(level_db: ArrayLike) -> Array:
    level = real_map(level_db, "map of levels").astype(float)
    if abs(level).max() > LEVEL_LIMIT_DB:
        raise InputError(
            f"The levels run from {level.min():g} to {level.max():g}, but they must be decibels within "
            f"±{LEVEL_LIMIT_DB:g}. Usual tissue is 0, and fluid about -40."
        )
    return level


def checked_spacing(spacing_mm: ArrayLike) -> Array:
    spacing, (low, high) = numbers(spacing_mm, "spacing_mm").ravel(), SPACING_RANGE_MM
    if len(spacing) not in (1, 2) or not ((low <= spacing) & (spacing <= high)).all():
        raise InputError(
            f"spacing_mm must be the size of the map's pixels, as one number or as (depth, line), from {low:g} to "
            f"{high:g} mm, not {spacing.tolist()}."
        )
    return np.broadcast_to(spacing, 2)


def checked_classes(labels: ArrayLike | None, level: Array) -> Array:
    """Without labels, each of a few levels is a class. Among more, all are 0: not known."""
    if labels is None:
        levels = np.unique(level)
        classes = 1 + np.searchsorted(levels, level) if len(levels) <= MAX_CLASSES else np.zeros(level.shape)
        return np.asarray(classes, np.uint8)
    classes = _beside(level, labels, "map of labels")
    if (classes % 1).any() or classes.max() >= 2**31:
        raise InputError(
            "The map of labels must hold the classes' numbers. Check that no image was given for it."
        )
    return classes.astype(np.min_scalar_type(int(classes.max())))


def checked_density(scatterers: ArrayLike, level: Array) -> Array:
    is_number = np.isscalar(scatterers) or getattr(scatterers, "ndim", None) == 0
    density = _beside(
        level, np.full(level.shape, scatterers) if is_number else scatterers, "density of scatterers"
    )
    if not density.any():
        raise InputError(
            "The density of scatterers is 0 everywhere. Give their number in a mm², such as 300."
        )
    return density.astype(float)


def _beside(level: Array, image: ArrayLike, name: str) -> Array:
    values = real_map(image, name)
    if values.shape != level.shape:
        raise InputError(
            f"The {name} has the shape {values.shape}, and must have the levels', {level.shape}."
        )
    if values.min() < 0:
        raise InputError(f"The {name} cannot be negative, but it goes down to {values.min():g}.")
    return values
