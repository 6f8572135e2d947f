"""Rough solutions, from which the search starts its fits."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.fit import ClassFit, climbed
from sonobayes.core.classes.law import Law, under_each_class
from sonobayes.core.spare_cores import side_by_side

NEAR = 1.3  # The smoothing, in cells, under which a small lesion stands out.
WIDE = 3  # The smoothing, in cells, under which a large and faint region stands out.
# This darkest share of the darkest class is tried as a class: a lesion may lie there among fat and shadow.
DARKEST_SHARE = 0.3
FIRST_TAIL = 0.25
CLUSTERING_ROUNDS = 4
GROWING_ROUNDS = 4


def clustered(cells: LabelCells, count: int, known: Array) -> ClassFit:
    """A start from k-means clusters of the level, less the gain that its slopes suggest."""
    level = cells.level - cells.gain_model.terms.field(cells.first_gain)
    level = (level + ndimage.gaussian_filter(_log_power_less_gain(cells, cells.first_gain), 1)) / 2
    values = level[cells.weight > 0]
    low, high = np.quantile(values, [1 / 200, 199 / 200])
    levels = np.linspace(low, high, 2 * count + 1)[1::2]
    for _ in range(CLUSTERING_ROUNDS):
        nearest = _nearest(levels, values)
        sizes = np.bincount(nearest, minlength=count)
        levels = np.where(sizes, np.bincount(nearest, values, count) / np.maximum(sizes, 1), levels)
    return _by_levels(cells, level, levels, known)


def about_the_median(cells: LabelCells, count: int, known: Array) -> ClassFit:
    """A start with one tissue that fills most of the scan, and with darker or brighter lesions in it."""
    level = ndimage.gaussian_filter(_log_power_less_gain(cells, cells.first_gain), NEAR)
    low, middle, high = np.percentile(level[cells.weight > 0], [25, 50, 75])
    return _by_levels(cells, level, middle + 2 * (high - low) * (np.arange(count) - count // 2), known)


def from_first_frame(cells: LabelCells, known: Array, first: ClassFit) -> list[ClassFit]:
    """Starts with all of the first frame's classes: one by their levels, and one by where they lay in that frame."""
    level = ndimage.gaussian_filter(_log_power_less_gain(cells, cells.first_gain), NEAR)
    starts = [_fit_of(cells, _nearest(known, level), known, known)]
    if first.probability.shape[1:] == level.shape:
        starts.append(_fit_of(cells, most_likely(first.probability), known, known))
    return starts


def splits(cells: LabelCells, fit: ClassFit) -> list[ClassFit]:
    """Starts with one more class, split off the commonest (a faint patch, or its brighter half) or the darkest."""
    law, labels, is_open = fit.law, most_likely(fit.probability), (cells.weight > 0) & (cells.given == 0)
    if not is_open.any():
        return []
    inside = is_open & (labels == np.bincount(labels[is_open]).argmax())
    first, fitted = _log_power_less_gain(cells, cells.first_gain), _log_power_less_gain(cells, law.gain)
    parts = [inside & (ndimage.gaussian_filter((first - first[inside].mean()) * inside, WIDE) > 0)]
    if (darkest := is_open & (labels == law.levels.argmin())).any():
        near = ndimage.gaussian_filter(fitted, NEAR)
        parts.append(darkest & (near < np.quantile(near[darkest], DARKEST_SHARE)))
    residual = fitted - law.levels[labels]
    sides = (-1, 1) if cells.edges.continuum < 1 / 2 else ()  # A continuum would hide a faint region.
    faint = side_by_side(lambda side: _faint_region(cells, fit, inside, side * residual), sides)
    return faint + [_with_class(cells, fit, part) for part in parts]


def _faint_region(cells: LabelCells, fit: ClassFit, inside: Array, residual: Array) -> ClassFit:
    """A start with a new class for the largest patch where the ``residual`` is high, ``inside`` one class.

    The gain has taken up most of such a region, and gives it back as the patch grows. It grows by smoothed
    likelihoods, since a Potts prior would pin its border.
    """
    wide, parent = ndimage.gaussian_filter(residual * inside, WIDE), most_likely(fit.probability)[inside][0]
    patches = ndimage.label(inside & (wide > wide.max() / 3))[0]
    members = patches == 1 + np.bincount(patches.ravel(), wide.ravel() ** 2, 2)[1:].argmax()
    grown = _with_class(cells, fit, members)
    for _ in range(GROWING_ROUNDS):
        law = climbed(cells, grown, 1).law
        energies = under_each_class(cells, law)[0]
        members = inside & (ndimage.gaussian_filter(energies[parent] - energies[-1], WIDE) > 0)
        grown = replace(_with_class(cells, fit, members), law=law)
    return grown


def merges(fit: ClassFit) -> list[ClassFit]:
    """Starts with one class fewer: each merges one of the two pairs of classes whose levels are closest."""
    fit, starts = fit.reordered(np.argsort(fit.law.levels)), []
    for lower in np.argsort(np.diff(fit.law.levels))[:2]:
        pair = fit.probability[lower : lower + 2]
        merged = fit.reordered(np.delete(np.arange(fit.classes), lower + pair.sum(axis=(1, 2)).argmin()))
        merged.probability[lower] = pair.sum(axis=0)
        starts.append(merged)
    return starts


def _by_levels(cells: LabelCells, level: Array, levels: Array, known: Array) -> ClassFit:
    """Each cell in the class of the nearest level. A painted or a known class takes the cluster that is like it."""
    named = dict(enumerate(known))
    painted = {label - 1: level[cells.given == label].mean() for label in np.unique(cells.given) if label}
    if named := named | painted:
        gaps = (np.array(list(named.values()))[:, None] - levels) ** 2
        taken, others = optimize.linear_sum_assignment(gaps)[1], np.setdiff1d(range(levels.size), list(named))
        ordered = np.empty_like(levels)
        ordered[list(named)], ordered[others] = levels[taken], np.delete(levels, taken)
        ordered[list(painted)] = list(painted.values())
        levels = ordered
    return _fit_of(cells, _nearest(levels, level), levels, known)


def _fit_of(cells: LabelCells, labels: Array, levels: Array, known: Array) -> ClassFit:
    labels = np.where(cells.given > 0, cells.given - 1, labels)
    probability = (labels == np.arange(levels.size)[:, None, None]).astype(np.float32)
    return ClassFit(probability, Law(levels, np.full(levels.size, FIRST_TAIL), cells.first_gain), known)


def _nearest(levels: Array, values: Array) -> Array:
    order = np.argsort(levels)
    return np.asarray(order[np.searchsorted((levels[order][1:] + levels[order][:-1]) / 2, values)])


def _log_power_less_gain(cells: LabelCells, coefficients: Array) -> Array:
    """The log of each cell's mean power, less the gain."""
    gain = cells.gain_model.terms.field(coefficients)
    return np.asarray(np.log(np.exp(cells.log_power).mean(axis=0)) - gain)


def _with_class(cells: LabelCells, fit: ClassFit, members: Array) -> ClassFit:
    probability, law = np.concatenate([fit.probability * ~members, [members]], dtype=np.float32), fit.law
    weights = probability * cells.weight + 1e-9
    levels = np.sum(weights * _log_power_less_gain(cells, law.gain), axis=(1, 2)) / weights.sum(axis=(1, 2))
    return replace(fit, probability=probability, law=Law(levels, np.append(law.tails, FIRST_TAIL), law.gain))
