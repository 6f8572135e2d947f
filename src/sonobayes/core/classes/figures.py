"""From a law of the cells to the figures that are reported of each class."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.fit import ClassFit
from sonobayes.core.classes.law import Law


@dataclass(frozen=True, eq=False)
class ClassFigures:
    """A class's log mean power at the middle row is its level, its ``offset``, and ``by_term`` times the coefficients.

    The offset is what the floor and the tail put between a class's level and the mean power of its echo.
    """

    offset: Array
    by_term: Array

    def of(self, law: Law) -> Array:
        """Each class's ξ, each one's standard deviation, and the gain's coefficients."""
        stds = np.exp((law.levels + self.offset + self.by_term @ law.gain) / 2)
        return np.concatenate([law.shapes, stds, law.gain])


def figures_for(cells: LabelCells, fit: ClassFit) -> ClassFigures:
    """For laws near the fit's."""
    terms, law = cells.gain_model.terms, fit.law
    # A cell at a border holds some of its neighbour's power, so it counts only in a class that has no inside.
    inside = ndimage.minimum_filter(fit.probability, (1, 3, 3)) + np.float32(1e-3) * fit.probability**2
    weights = inside * cells.weight + np.float32(1e-9)
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    row = middle_row(cells)
    is_gain = np.arange(law.gain.size) < cells.gain_model.count
    by_term = np.where(is_gain, terms.project(row), terms.project(weights))
    # A class without cells has only its level.
    is_empty = np.sum(fit.probability * (cells.weight > 0), axis=(1, 2)) < 1
    power = np.sum(weights * cells.own * np.exp(-cells.gain_model.gain(law.gain)), axis=(1, 2))
    offset = np.log(power) - law.levels - by_term @ (law.gain * ~is_gain)
    return ClassFigures(offset * ~is_empty + np.sum(row * cells.known_gain), by_term)


def middle_row(cells: LabelCells) -> Array:
    """Weights that average the cells at half of their height."""
    rows, lines = cells.level.shape
    near = np.maximum(1 - np.abs(np.arange(rows) - (rows - 1) / 2), 0)
    return np.repeat(near[:, None] / lines, lines, axis=1).astype(np.float32)
