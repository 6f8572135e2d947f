"""The numbers that are reported for each class: ξ from its tail, and the standard deviation from its cells' power."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.fit import ClassFit, likeliest_tails
from sonobayes.core.classes.law import LEAST_TAIL, Law, shapes_of

# The weight that a rim keeps when the tail is fitted, so that a class of points, which is all rim, still has one.
RIM_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class ClassFigures:
    """Each class is read away from its rim, where another class's echo leaks in.

    Attributes
    ----------
    weights
        ``(class, depth, line)``: how much a cell counts if it has that class.
    rim_tail
        What its rim adds to each class's own tail.
    """

    cells: LabelCells
    weights: Array
    rim_tail: Array

    def of(self, labels: Array, law: Law, deviates: Array | float = 0) -> Array:
        """Each class's ξ, each one's standard deviation at the middle row, and the gain's coefficients.

        Standard normal ``deviates`` turn the standard deviations into a draw from their posterior.
        """
        gain = self.cells.gain_model.gain(law.gain)
        weights = self.weights * (labels == np.arange(law.levels.size)[:, None, None])
        power, error = mean_powers(self.cells, self.cells.own * np.exp(-gain), weights, law.levels)
        at_middle = np.sum((gain + self.cells.known_gain) * middle_row(self.cells))
        stds = np.exp((power + error * deviates + at_middle) / 2)
        shapes = shapes_of(np.maximum(law.tails - self.rim_tail, LEAST_TAIL))
        return np.concatenate([shapes, stds, law.gain])


def figures_for(cells: LabelCells, fit: ClassFit) -> ClassFigures:
    """The conversion to the reported numbers. It holds for labels and laws near the fit's."""
    members, purity = (fit.probability > 1 / 2) * cells.weight, fit.purity()
    # In a continuum, a rim is tissue like the rest.
    inner = likeliest_tails(cells, members * (purity ** (1 - cells.edges.continuum) + RIM_WEIGHT), fit.law)
    rim_tail = np.maximum(fit.law.tails - inner, 0) * members.any(axis=(1, 2))
    return ClassFigures(cells, purity * (cells.weight > 0), rim_tail)


def mean_powers(cells: LabelCells, power: Array, weights: Array, levels: Array) -> tuple[Array, Array]:
    """The log of each class's mean ``power`` under its ``weights``, and the standard error of that.

    The error is taken from the cells' own scatter, since a few bright ones may hold most of a class's power.
    A class without cells has only its log level.
    """
    weights, power = weights.reshape(len(weights), -1), power.reshape(-1)
    totals = weights.sum(axis=1) + 1e-20
    means = (weights @ power + 1e-20 * np.exp(levels)) / totals
    scatter = weights * (power - means[:, None].astype(np.float32))
    errors = np.sqrt(np.einsum("kn,kn->k", scatter, scatter) / cells.weight.max()) / totals
    # Under the noise a mean may come out negative. All that is known then is that it is small.
    means = np.maximum(means, errors) + 1e-30
    return np.log(means), errors / means


def middle_row(cells: LabelCells) -> Array:
    """Weights that average the cells at half of their height."""
    rows, lines = cells.level.shape
    near = np.maximum(1 - np.abs(np.arange(rows) - (rows - 1) / 2), 0)
    return np.repeat(near[:, None] / lines, lines, axis=1).astype(np.float32)
