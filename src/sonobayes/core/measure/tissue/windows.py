"""Gaussian windows that slide over a part of a scan and stop at its border, and the spectra within them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.measure.tissue.cells import CellGrid, Part
from sonobayes.core.measure.tissue.fitting import DECIBELS, Powers, snr_weight

# The windows' standard deviations, in cells. Attenuation is a change along depth, which takes a long window to see.
SPECKLE_WINDOW, SPECTRUM_WINDOW, ATTENUATION_WINDOW = 2.5, 1.5, 3.0
OVERLAP = 1.5  # Neighbouring bands share speckle, which multiplies a variance by this.

Local = tuple[Array, Array]  # A figure and its standard deviation.


@dataclass(frozen=True, eq=False)
class Windows:
    """A window at each cell of the grid that covers a part. It holds only the ``cells`` of the part's core."""

    part: Part
    cells: CellGrid

    def sums(self, values: Array, width: float) -> Array:
        """Of the cells' values, under Gaussians that peak at 1."""
        ends = (np.add(self.part.corner, self.part.mask.shape) - 1) // self.cells.size
        grid = np.zeros((*(ends - self._first + 1), *values.shape[1:]))
        grid[self._at] = values
        smooth = ndimage.gaussian_filter(grid, width, mode="constant", axes=(0, 1))
        return np.asarray(2 * np.pi * width**2 * smooth)

    def means(self, values: Array, width: float) -> Array:
        """Of the pixels' values, from ``(cell, ...)`` means. NaN where a window holds none."""
        counts = self.cells.counts.reshape(-1, *[1] * (values.ndim - 1))
        total = self.sums(counts, width)
        return np.asarray(self.sums(counts * values, width) / np.where(total > 0, total, np.nan))

    def independent(self, width: float) -> Array:
        """The independent samples that each window is worth. One that lies mostly outside the core has few."""
        return np.asarray(2 * self.sums(self.cells.counts, width) / np.prod(self.cells.grain) + 1e-9)

    def at_cells(self, grid: Array) -> Array:
        return np.asarray(grid[self._at])

    def at_pixels(self, grid: Array) -> Array:
        pixels = (np.argwhere(self.part.mask) + self.part.corner + 0.5) / self.cells.size - 0.5 - self._first
        return np.asarray(ndimage.map_coordinates(grid, pixels.T, order=1, mode="nearest"))

    @property
    def _first(self) -> Array:
        return np.floor_divide(self.part.corner, self.cells.size)

    @property
    def _at(self) -> tuple[Array, Array]:
        return self.cells.places[0] - self._first[0], self.cells.places[1] - self._first[1]


@dataclass(frozen=True, eq=False)
class Spectra:
    """A part's echo over what is expected of it, in dB.

    Attributes
    ----------
    smooth, weight
        In each window and band: that ratio, and what it counts for.
    strays
        By how much each cell's differs from its window's. It is taken to first order, since a logarithm has a bias.
    """

    windows: Windows
    smooth: Array
    weight: Array
    strays: Array

    @classmethod
    def of(cls, windows: Windows, powers: Powers, expected: Array) -> "Spectra":
        own = powers.echo / expected, powers.noise / expected, powers.reference
        echo, noise, reference = (windows.means(values, SPECTRUM_WINDOW) for values in own)
        echo, reference = np.maximum(echo, 0.1 * noise + 1e-30), np.maximum(reference, 0.1)
        speckled = 1 if powers.reference.shape[1] == 1 else 2  # A phantom's speckle doubles the variance.
        weight = snr_weight(echo, noise) * windows.means(powers.reference_weight, SPECTRUM_WINDOW)
        strays = DECIBELS * (own[0] / windows.at_cells(echo) - own[2] / windows.at_cells(reference))
        return cls(windows, DECIBELS * np.log(echo / reference), weight / (OVERLAP * speckled), strays)

    def line(self, frequency: Array) -> tuple[Local, Local]:
        """The slope and the level of a straight line through each window's spectrum."""
        weight = self.weight * self.windows.independent(SPECTRUM_WINDOW)[..., None]
        total = weight.sum(axis=-1)
        middle = weight @ frequency / total
        offsets = frequency - middle[..., None]
        spread = np.sum(weight * offsets**2, axis=-1)
        slope = np.sum(weight * offsets * self.smooth, axis=-1) / spread
        level = np.sum(weight * self.smooth, axis=-1) / total - slope * middle
        level_std = DECIBELS * np.sqrt(self._unevenness() / total + middle**2 / spread)
        return (slope, DECIBELS / np.sqrt(spread)), (level, level_std)

    def decay(self, loss: Array) -> Local:
        """By how much each window attenuates more than is expected."""
        windows = self.windows
        decibels, weight = windows.at_cells(self.smooth) + self.strays, windows.at_cells(self.weight)
        total, first, second, mean, product = (
            windows.means(weight * values, ATTENUATION_WINDOW)
            for values in (1, loss, loss**2, decibels, loss * decibels)
        )
        spread = np.maximum(np.sum(second - first**2 / total, axis=-1), 1e-9)
        # The variance takes the same moments under the window's square, which is a narrower Gaussian.
        narrow, middle = ATTENUATION_WINDOW / np.sqrt(2), first / total
        moments = [windows.means(weight * loss**order, narrow) for order in range(3)]
        scatter = np.abs(np.sum(moments[2] - 2 * middle * moments[1] + middle**2 * moments[0], axis=-1))
        variance = (
            2
            * scatter
            * windows.independent(narrow)
            / (spread * windows.independent(ATTENUATION_WINDOW)) ** 2
        )
        variance *= self._unevenness()
        return -np.sum(product - first * mean / total, axis=-1) / spread, DECIBELS * np.sqrt(variance)

    def _unevenness(self) -> Array:
        """The variance of the cells' levels over plain speckle's, and at least 1. Few scatterers raise it."""
        cells, weight = self.windows.cells, self.windows.at_cells(self.weight)
        squares = np.sum(weight * self.strays / DECIBELS, axis=1) ** 2 / weight.sum(axis=1)
        speckles = 1 + cells.counts / np.prod(cells.grain)
        return np.asarray(np.maximum(self.windows.means(squares * speckles, ATTENUATION_WINDOW), 1))
