"""From a law of the cells to the figures that are reported of each class."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.fit import ClassFit
from sonobayes.core.classes.law import Law, tails_of


@dataclass(frozen=True, eq=False)
class ClassFigures:
    """A class's log mean power at the middle row is its level, its ``offset``, and ``by_term`` times the coefficients.

    The offset is what the floor and the tail put between a class's level and the mean power of its echo.
    """

    offset: Array
    by_term: Array
    noise_variance: float

    def of(self, law: Law) -> Array:
        """Each class's ξ, each one's standard deviation, the noise variance, and the smooth coefficients."""
        stds = np.exp((law.levels + self.offset + self.by_term @ law.smooth) / 2)
        return np.concatenate([law.shapes, stds, [self.noise_variance], law.smooth])

    def law_of(self, trace: Array) -> Law:
        """The mean law of a trace whose rows were made by `of`."""
        classes = self.offset.size
        smooth = trace[:, 2 * classes + 1 :].mean(axis=0)
        levels = (
            2 * np.log(trace[:, classes : 2 * classes]).mean(axis=0) - self.offset - self.by_term @ smooth
        )
        return Law(levels, tails_of(trace[:, :classes]).mean(axis=0), smooth)


def figures_for(cells: LabelCells, fit: ClassFit, noise_variance: float) -> ClassFigures:
    """For laws near the fit's."""
    terms, law = cells.smooth.terms, fit.law
    weights = fit.probability**2 * cells.weight + np.float32(1e-9)
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    row = middle_row(cells)
    is_gain = np.arange(law.smooth.size) < cells.smooth.gains
    by_term = np.where(is_gain, terms.project(row), terms.project(weights))
    # A class without cells has only its level.
    is_empty = np.sum(fit.probability * (cells.weight > 0), axis=(1, 2)) < 1
    power = np.sum(weights * cells.own * np.exp(-cells.smooth.gain(law.smooth)), axis=(1, 2))
    offset = np.log(power) - law.levels - by_term @ (law.smooth * ~is_gain)
    return ClassFigures(offset * ~is_empty + np.sum(row * cells.known_gain), by_term, noise_variance)


def middle_row(cells: LabelCells) -> Array:
    """Weights that average the cells at half of their height."""
    rows, lines = cells.level.shape
    near = np.maximum(1 - np.abs(np.arange(rows) - (rows - 1) / 2), 0)
    return np.repeat(near[:, None] / lines, lines, axis=1).astype(np.float32)
