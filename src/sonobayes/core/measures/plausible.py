"""Plausible whole outlines, from which an object's intervals come.

Notes
-----
A pixel is inside a draw where a smooth Gaussian field of unit variance lies under Φ⁻¹ of the pixel's probability.
So each pixel is inside as often as its probability says, and each draw has a smooth border. The outline's
``coherence`` is the share of the field's variance that is the same everywhere.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Outline
from sonobayes.core.measures.class_summary import CREDIBILITY
from sonobayes.core.scan import Scan, pixel_areas_mm2

TAIL = (1 - CREDIBILITY) / 2
KNOTS = 8  # Across an object, at which the local part of the field is independent.
AREA_DRAWS, MASK_DRAWS = 400, 40  # Masks are slow to measure. Of forty, the outer two each stand for a tail.
MOST_PIXELS = 4000  # Of the doubtful ones are enough for an area's draws.


def plausible_masks(found: Outline) -> Iterator[Array]:
    """Draws of the mask within ``found.window``. They are the same at each call."""
    threshold, (down, across) = special.ndtri(found.patch), map(_spread, found.patch.shape)
    for shared, local in zip(*_fields(found.coherence, MASK_DRAWS), strict=True):
        yield down @ local @ across.T + shared < threshold


def area_mm2(found: Outline, scan: Scan) -> float:
    """That of its mask."""
    return float(pixel_areas_mm2(scan, found.shape)[found.window][found.patch > 0.5].sum())


def plausible_areas(found: Outline, scan: Scan) -> Array:
    """Draws of the area in mm²."""
    areas = pixel_areas_mm2(scan, found.shape)[found.window]
    sure = areas[found.patch >= 1].sum()
    doubtful = np.argwhere((found.patch > 0) & (found.patch < 1))
    if not len(doubtful):
        return np.full(AREA_DRAWS, sure)
    by_doubt = doubtful[np.argsort(found.patch[tuple(doubtful.T)], kind="stable")]
    step = -(-len(doubtful) // MOST_PIXELS)
    rows, lines = by_doubt[step // 2 :: step].T
    down, across = map(_spread, found.patch.shape)
    shared, local = _fields(found.coherence, AREA_DRAWS)
    weights = (down[rows, :, None] * across[lines, None]).reshape(len(rows), -1)
    inside = local.reshape(AREA_DRAWS, -1) @ weights.T + shared[:, None] < special.ndtri(
        found.patch[rows, lines]
    )
    return np.asarray(sure + inside @ areas[rows, lines] * len(doubtful) / len(rows))


def interval(value: float, draws: Array) -> tuple[float, float]:
    """The middle 95% of the draws, or as much more as holds the value."""
    low, high = np.quantile(draws, [TAIL, 1 - TAIL], method="hazen")
    return min(float(low), value), max(float(high), value)


def _fields(coherence: float, count: int) -> tuple[Array, Array]:
    """The shared part of each draw, at even quantiles, and the knots of its local part."""
    local = np.random.default_rng(0).standard_normal((count, KNOTS, KNOTS), np.float32)
    shared = special.ndtri((np.arange(count, dtype=np.float32) + 0.5) / count)
    return coherence**0.5 * shared, (1 - coherence) ** 0.5 * local


def _spread(size: int) -> Array:
    """``(pixel, knot)``: weights that make a smooth field of unit variance from independent knots."""
    weights = np.exp(-((np.linspace(0, KNOTS - 1, size, dtype=np.float32)[:, None] - np.arange(KNOTS)) ** 2))
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), np.float32)
