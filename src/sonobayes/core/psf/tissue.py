"""Where a scan holds tissue, and how bright it is there."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid

BLOCK = (8, 4)  # Pixels (depth, line) pooled before smoothing: levels change slowly, so this only saves time.
LEVEL_BLOCKS = (
    1.5  # The Gaussian width of the local level, in blocks. It holds dozens of speckles, and follows none.
)
BRIGHT_QUANTILE = (
    0.9  # "Good tissue" has the level at this quantile, which specular echoes are too few to set.
)
DIM_LEVEL = 0.01  # Power, relative to good tissue, under which echoes are mostly clutter and noise.
# Noise is told from echoes by its incoherence between lines, unless even good tissue is less coherent than this.
MIN_COHERENCE = 0.3


@dataclass(frozen=True)
class Tissue:
    """A scan with its level flattened.

    Attributes
    ----------
    samples
        Of about unit variance everywhere, and 0 where there is no data.
    weight
        A smooth amplitude weight: near 1 in tissue, and near 0 in noise and where there is no data.
    """

    samples: Array
    weight: Array


def find_tissue(samples: Array, has_data: Array) -> Tissue:
    """Flatten the level of single-precision ``samples``, so that no bright echo rules their spectrum."""
    filled = _block_mean(has_data.astype(np.float32))
    coverage = np.maximum(_smooth(filled), 1e-6)
    level = _smooth(_block_mean(np.abs(samples) ** 2)) / coverage
    usable = filled >= filled.max() / 2
    good_level = max(np.quantile(level[usable], BRIGHT_QUANTILE), 1e-6 * level.max())
    level = np.maximum(level, 1e-6 * good_level)

    weight = level / (level + DIM_LEVEL * good_level)
    coherence = 1 - _smooth(_block_mean(_incoherent_power(samples))) / coverage / level
    good_coherence = np.quantile(coherence[usable], BRIGHT_QUANTILE)
    if samples.shape[1] > 2 and good_coherence > MIN_COHERENCE:
        weight *= np.clip(coherence / good_coherence, 0, 1) ** 2
    # Fading out before a gap keeps its edge from leaking into the spectrum's tails.
    weight *= np.clip(2 * coverage / coverage.max() - 1, 0, 1) ** 2

    # A gain that turns sharply at a bright surface would widen the spectrum; its logarithm is smoothed.
    gain = np.exp(-0.5 * _smooth(np.log(ndimage.maximum_filter(level, 3))))
    gain, weight = (grid.interpolate(blocks, samples.shape) for blocks in (gain, _smooth(weight)))
    return Tissue(samples * gain, weight)


def _incoherent_power(samples: Array) -> Array:
    """The power of electronic noise, which unlike an echo is independent from line to line."""
    return np.asarray(np.abs(ndimage.correlate1d(samples, [1, -2, 1], axis=1, mode="mirror")) ** 2 / 6)


def _smooth(blocks: Array) -> Array:
    return np.asarray(ndimage.gaussian_filter(blocks, LEVEL_BLOCKS))


def _block_mean(image: Array) -> Array:
    return grid.average(image, tuple(-(-size // step) for size, step in zip(image.shape, BLOCK, strict=True)))
