"""From a class of cells to the generalized Gaussian of its pixels.

Blur hides most of the TRF, so given the hidden part ξ can barely move, and on the fine grid it mixes far too
slowly. The cells' likelihood has the TRF integrated out. To read ξ and the standard deviation from it, white
TRFs of known ξ are passed through the same blur, whitening and cells, and the same likelihood is fitted to them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from sonobayes.core.arrays import Array
from sonobayes.core.model import ggd
from sonobayes.core.segmentation.cells import Speckle
from sonobayes.core.segmentation.model import MAX_ROUGHNESS, fit_one_class

SHAPES = np.array([2.0, 1.4, 1.0, 0.75, 0.6, 0.5])
LIGHTEST, HEAVIEST = 3.0, 0.3  # The ξ of no roughness, and of the most.
QUANTILES = 200


@dataclass(frozen=True, eq=False)
class Calibration:
    """For each of `SHAPES`, the roughness and the log power that a TRF of unit variance is fitted with."""

    roughness: Array
    levels: Array

    def shape(self, roughness: Array) -> Array:
        """The ξ of a class. Beyond the range of `SHAPES` it is extrapolated, and only a rough guide."""
        knots, shapes = [0, *self.roughness, MAX_ROUGHNESS + 0.01], np.array([LIGHTEST, *SHAPES, HEAVIEST])
        return np.asarray(1 / np.interp(roughness, knots, 1 / shapes))

    def std(self, levels: Array, roughness: Array) -> Array:
        """The standard deviation of a class."""
        return np.asarray(np.exp((levels - np.interp(roughness, self.roughness, self.levels)) / 2))


def calibrate(speckle: Speckle, dimensions: int) -> Calibration:
    """Simulate and fit each of `SHAPES`."""
    # A fixed seed makes the table a function of the PSF alone, and the same draws for every ξ make it smooth.
    rng = np.random.default_rng(0)
    size = speckle.response.shape
    tails = (rng.permutation(np.prod(size)).reshape(size) + 0.5) / np.prod(size)
    position = np.sqrt(-np.log(tails))
    direction = ggd.draw(rng, 2, np.ones(size), dimensions)
    direction /= np.abs(direction)
    knots = np.linspace(0, position.max(), QUANTILES)
    knot, share = np.divmod(position / knots[1], 1)
    knot = np.minimum(knot.astype(int), QUANTILES - 2)
    fits = []
    for shape in SHAPES:
        scale = ggd.scale_from_std(shape, 1, dimensions)
        table = (scale * special.gammainccinv(dimensions / shape, np.exp(-(knots**2)))) ** (1 / shape)
        trf = (direction * (table[knot] + share * np.diff(table)[knot])).astype(np.complex64)
        power = np.abs(fft.ifft2(fft.fft2(trf) * speckle.response)) ** 2
        fits.append(fit_one_class(speckle.cells(power, np.ones(size, bool))))
    levels, roughness = np.array(fits).T
    return Calibration(np.maximum.accumulate(roughness) + 1e-6 * np.arange(SHAPES.size), levels)
