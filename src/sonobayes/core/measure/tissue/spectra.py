"""A part's spectra in Gaussian windows that slide over its cells, and the lines that they follow."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measure.levels import DECIBELS
from sonobayes.core.measure.tissue.cells import CellGrid
from sonobayes.core.measure.tissue.fitting import Powers, floored_echo, snr_weight

SPECTRUM_WINDOW = 1.5  # The standard deviation of the window for a slope or a level, in cells.
ATTENUATION_WINDOW = 3.0  # Attenuation is a change along depth, which takes a longer window to see.
OVERLAP = 1.5  # Neighbouring bands share speckle, which multiplies a variance by this.

Local = tuple[Array, Array]  # A figure at each cell, and its standard deviation.


class Spectra:
    """A part's echo over what is ``expected`` of it, in each window and band."""

    def __init__(self, cells: CellGrid, powers: Powers, expected: Array) -> None:
        own = np.broadcast_arrays(powers.echo / expected, powers.noise / expected, *powers[-2:])
        echo, noise, reference, reference_weight = cells.local_mean(np.array(own), SPECTRUM_WINDOW)
        echo, reference = floored_echo(echo, noise), np.maximum(reference, 0.1)
        speckle_fields = 2 if np.ndim(powers.reference) else 1  # A phantom's speckle doubles the variance.
        self.cells, self.decibels = cells, DECIBELS * np.log(echo / reference)
        self.weight = snr_weight(echo, noise) * reference_weight / (OVERLAP * speckle_fields)
        # Each cell's log ratio less its window's. It is taken to first order, since a logarithm has a bias.
        self.residuals = own[0] / echo - own[2] / reference
        # The variance of the cells' levels over plain speckle's, and at least 1. Few scatterers raise it.
        squares = np.sum(self.weight * self.residuals, axis=0) ** 2 / self.weight.sum(axis=0)
        self.overdispersion = np.maximum(
            cells.local_mean(squares * (1 + cells.speckles), ATTENUATION_WINDOW), 1
        )

    def line(self, frequency: Array) -> tuple[Local, Local]:
        """The slope and the level of a straight line through each window's spectrum."""
        weight = self.weight * self.cells.local_speckles(SPECTRUM_WINDOW)
        total = weight.sum(axis=0)
        middle = np.sum(weight * frequency, axis=0) / total
        spread = np.sum(weight * (frequency - middle) ** 2, axis=0)
        slope = np.sum(weight * (frequency - middle) * self.decibels, axis=0) / spread
        level = np.sum(weight * self.decibels, axis=0) / total - slope * middle
        level_std = DECIBELS * np.sqrt(self.overdispersion / total + middle**2 / spread)
        return (slope, DECIBELS / np.sqrt(spread)), (level, level_std)

    def excess_attenuation(self, loss: Array) -> Local:
        """Each window's attenuation beyond the expected. ``loss`` is the dB that a cell loses for 1 dB/cm/MHz."""

        def mean(values: Array | float, width: float = ATTENUATION_WINDOW) -> Array:
            return self.cells.local_mean(self.weight * values, width)

        def spread(width: float) -> Array:
            squares = mean(loss**2, width) - 2 * middle * mean(loss, width) + middle**2 * mean(1, width)
            return np.asarray(np.maximum(squares.sum(axis=0), 1e-9))

        decibels, middle = self.decibels + DECIBELS * self.residuals, mean(loss) / mean(1)
        fall, wide = (
            np.sum(middle * mean(decibels) - mean(loss * decibels), axis=0),
            spread(ATTENUATION_WINDOW),
        )
        # The variance takes the same spread under the window's square, which is a narrower Gaussian.
        narrow = ATTENUATION_WINDOW / np.sqrt(2)
        scatter = 2 * self.overdispersion * spread(narrow) * self.cells.local_speckles(narrow)
        return fall / wide, DECIBELS * np.sqrt(scatter) / (
            wide * self.cells.local_speckles(ATTENUATION_WINDOW)
        )
