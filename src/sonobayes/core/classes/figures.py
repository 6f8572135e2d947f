"""The numbers that are reported for each class, ξ and the standard deviation, from its fitted level and tail."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.fit import ClassFit, likeliest_tails
from sonobayes.core.classes.law import LEAST_TAIL, Law, shapes_of

LEAK_CELLS = 1.5  # How far the PSF's side lobes carry a neighbouring class's echo.
# A cell's weight falls by a factor of e for each this many nepers by which that leak changes its power.
IMPURE = 0.25
# The weight that a rim keeps when the tail is fitted, so that a class of points, which is all rim, still has one.
RIM_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class ClassFigures:
    """A class's log mean power at the middle row is its level, its ``offset``, and ``by_term`` times the coefficients.

    The offset is what the floor and the tail put between a class's level and the mean power of its echo.
    Its rim, where another class's echo leaks in, adds ``rim_tail`` to the tissue's own tail.
    """

    offset: Array
    by_term: Array
    rim_tail: Array

    def of(self, law: Law) -> Array:
        """Each class's ξ, each one's standard deviation, and the gain's coefficients."""
        stds = np.exp((law.levels + self.offset + self.by_term @ law.gain) / 2)
        shapes = shapes_of(np.maximum(law.tails - self.rim_tail, LEAST_TAIL))
        return np.concatenate([shapes, stds, law.gain])


def figures_for(cells: LabelCells, fit: ClassFit) -> ClassFigures:
    """The conversion from a law to the reported numbers. It holds for laws near the fit's."""
    terms, law = cells.gain_model.terms, fit.law
    members, purity = (fit.probability > 1 / 2) * cells.weight, _purity(fit)
    weights = members * purity + np.float32(1e-20)
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    row = middle_row(cells)
    is_gain = np.arange(law.gain.size) < cells.gain_model.count
    by_term = np.where(is_gain, terms.project(row), terms.project(weights))
    # A class without cells has only its level.
    is_empty = ~members.any(axis=(1, 2))
    power = np.sum(weights * cells.own * np.exp(-cells.gain_model.gain(law.gain)), axis=(1, 2))
    offset = np.log(power) - law.levels - by_term @ (law.gain * ~is_gain)
    # In a continuum, a rim is tissue like the rest.
    inner_tails = likeliest_tails(cells, members * (purity ** (1 - cells.edges.continuum) + RIM_WEIGHT), law)
    rim_tail = np.maximum(law.tails - inner_tails, 0) * ~is_empty
    return ClassFigures(offset * ~is_empty + np.sum(row * cells.known_gain), by_term, rim_tail)


def _purity(fit: ClassFit) -> Array:
    """Each cell's weight for each class: 1 deep inside it, and 0 on its rim, where another's power leaks in."""
    levels = fit.law.levels.astype(np.float32)
    nearby = np.log(ndimage.gaussian_filter(np.tensordot(np.exp(levels), fit.probability, 1), LEAK_CELLS))
    return np.asarray(np.exp(-np.abs(nearby - levels[:, None, None]) / IMPURE))


def middle_row(cells: LabelCells) -> Array:
    """Weights that average the cells at half of their height."""
    rows, lines = cells.level.shape
    near = np.maximum(1 - np.abs(np.arange(rows) - (rows - 1) / 2), 0)
    return np.repeat(near[:, None] / lines, lines, axis=1).astype(np.float32)
