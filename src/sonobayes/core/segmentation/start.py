"""Where a chain on the coarse grid starts."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage, optimize

from sonobayes.core.arrays import Array
from sonobayes.core.segmentation.model import Cells, Draw, energies

START_ROUGHNESS = 0.1
CLUSTERING_ROUNDS = 6
SMOOTHING = (1.0, 3.0)  # In cells: the range of the random width over which a start looks at the scan.
LEVEL_JITTER = 0.2  # In nepers of power, or about 1 dB.
ROW_RIDGE = 0.01  # The variance of a row's median, against the gain's unit prior.
SLOPE_LAG = 6  # In cells: past the smoothing, and within most regions.


def scatter(rng: np.random.Generator, cells: Cells, around: Draw, given: Array) -> Draw:
    """Fresh labels for levels near those of ``around``. ``given`` labels count from 1, with 0 left open.

    The levels and the smoothing are random, so that chains start apart and their agreement means something.
    """
    draw = replace(around, levels=around.levels + rng.normal(0, LEVEL_JITTER, around.levels.size))
    width = rng.uniform(*SMOOTHING)
    likeliest = ndimage.gaussian_filter(energies(cells, draw), (0, width, width)).argmin(axis=0)
    return replace(draw, labels=np.where(given > 0, given - 1, likeliest).astype(np.uint8))


def guess(rng: np.random.Generator, cells: Cells, classes: int, given: Array, trial: int = 0) -> Draw:
    """Cluster the smoothed log power. Trials take turns among four guesses at the gain."""
    has_data, width = cells.weight > 0, rng.uniform(1.5, 2.5)
    coverage = ndimage.gaussian_filter(has_data.astype(np.float32), width)
    smooth = ndimage.gaussian_filter(np.log(cells.own_power()) * has_data, width) / np.maximum(coverage, 1e-6)
    fits = (
        _gain_within_regions,
        _gain_of_rows,
        partial(_gain_of_rows, terms=0),
        partial(_gain_of_rows, terms=1),
    )
    gain = fits[trial % len(fits)](smooth, has_data, cells.gain_basis)
    smooth -= (cells.gain_basis @ gain)[:, None]
    low, high = np.quantile(smooth[has_data], [0.005, 0.995])
    # Each gain is first tried with even levels. Later ones lean to the bright end, since fluid needs a broad class.
    places = (np.arange(classes) + 0.5) / classes if trial < len(fits) else np.sqrt(rng.uniform(size=classes))
    levels = np.sort(low + (high - low) * places)
    levels = _named_by_paint(levels, smooth[has_data], given[has_data])
    for _ in range(rng.integers(1, CLUSTERING_ROUNDS)):
        order = np.argsort(levels)
        nearest = order[np.searchsorted((levels[order][1:] + levels[order][:-1]) / 2, smooth)]
        labels = np.where(given > 0, given - 1, nearest).astype(np.uint8)
        counts, totals = (
            np.bincount(labels[has_data], values, classes) for values in (None, smooth[has_data])
        )
        levels = np.where(counts, totals / np.maximum(counts, 1), levels)
    return Draw(labels, levels, np.full(classes, START_ROUGHNESS), gain)


def _named_by_paint(levels: Array, log_power: Array, given: Array) -> Array:
    """Give each painted class the level under its paint, so that a few strokes name a whole tissue."""
    painted = np.unique(given[given > 0]) - 1
    means = np.array([log_power[given == label + 1].mean() for label in painted])
    named = np.empty_like(levels)
    named[painted] = means
    replaced = optimize.linear_sum_assignment(np.abs(means[:, None] - levels))[1]
    named[np.setdiff1d(np.arange(levels.size), painted)] = np.delete(levels, replaced)
    return named


def _gain_of_rows(log_power: Array, has_data: Array, basis: Array, terms: int | None = None) -> Array:
    """Fit the gain's first ``terms`` to each row's median, which is right where no layers cross the scan."""
    gain, rows = np.zeros(basis.shape[1]), has_data.any(axis=1)
    ordered, counts = np.sort(np.where(has_data, log_power, np.inf)[rows]), has_data.sum(axis=1)[rows]
    medians = ordered[np.arange(len(ordered)), counts // 2]
    design = basis[rows, :terms] - basis[rows, :terms].mean(axis=0)
    gain[:terms] = np.linalg.solve(design.T @ design + ROW_RIDGE * np.eye(design.shape[1]), medians @ design)
    return gain


def _gain_within_regions(log_power: Array, has_data: Array, basis: Array) -> Array:
    """Fit the gain to the slope with depth. Steps between regions are outliers to it, and are weighted down."""
    gain = np.zeros(basis.shape[1])
    usable = has_data[SLOPE_LAG:] & has_data[:-SLOPE_LAG]
    if not gain.size or not usable.any():
        return gain
    rises, design = log_power[SLOPE_LAG:] - log_power[:-SLOPE_LAG], basis[SLOPE_LAG:] - basis[:-SLOPE_LAG]
    for _ in range(5):
        residuals = rises - (design @ gain).astype(np.float32)[:, None]
        spread = 1.5 * np.median(np.abs(residuals[usable])) + 1e-6
        weights = usable * np.maximum(1 - (residuals / (3 * spread)) ** 2, 0) ** 2 / (SLOPE_LAG * spread) ** 2
        normal = (design.T * weights.sum(axis=1)) @ design + np.eye(gain.size)
        gain = np.linalg.solve(normal, (weights * rises).sum(axis=1) @ design)
    return gain
