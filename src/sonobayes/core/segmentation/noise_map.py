"""The noise of a real scan, which is neither white nor the same everywhere."""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur, grid
from sonobayes.core.segmentation.scene import Scene

# Side lobes and beamforming errors fill the spectrum's tails up to about this far under the local echo's peak.
CLUTTER = 10 ** (-27 / 10)
FRINGE = (0.2, 2.0)  # The band around that floor, as multiples of it.
QUIET_SHARE = (
    0.4  # What this share of the scan stays under in that band is the receiver's noise, not clutter.
)
# Without that floor, a scan with no noise would still need one for its TRF to move.
LEAST_NOISE = 10 ** (-45 / 10)
# The noise is measured on at most this share of the spectrum, where the PSF is weakest, and on at least that.
MOST_EMPTY, LEAST_EMPTY = 0.2, 0.02
# The rest of the measured noise passes into the TRF. Taking all of it out leaves fluid and deep tissue blank.
NOISE_SHARE = 0.15
# In cells. The level must change slowly across a PSF, as the scan is divided by it before deconvolution.
SMOOTHING = 3.0


def noise_variances(
    scene: Scene, power: Array, cells: tuple[int, ...], *, has_clutter: bool
) -> tuple[Array, Array]:
    """At each cell, the noise that is measured, and that with the clutter of an echo of whitened ``power``."""
    if scene.white_noise is not None:
        white = np.full(cells, scene.white_noise, np.float32)
        return white, np.maximum(white, LEAST_NOISE)
    response = np.abs(scene.transfers(real=scene.is_real)) ** 2
    response /= response.max(axis=(1, 2), keepdims=True)
    weakest = np.quantile(response[:, ::3, ::3], MOST_EMPTY, axis=(1, 2), keepdims=True)
    measured = _level_in_band(scene, response <= np.minimum(weakest, CLUTTER), cells)
    clutter = (CLUTTER if has_clutter else LEAST_NOISE) * _local_level(power, scene.has_data, cells)
    if has_clutter:
        # Where the PSF is about to vanish, whatever exceeds the tissue's share would be amplified the most.
        fringe = (response > CLUTTER * FRINGE[0]) & (response < CLUTTER * FRINGE[1])
        level = _level_in_band(scene, fringe, cells)
        # A receiver's filter may leave no noise at all where it was measured, but does leave it here.
        electronic = np.maximum(measured, np.minimum(level, np.quantile(level, QUIET_SHARE)))
        return measured, NOISE_SHARE * electronic + np.maximum(clutter, level - electronic)
    return measured, NOISE_SHARE * measured + clutter


def _level_in_band(scene: Scene, band: Array, cells: tuple[int, ...]) -> Array:
    """At each cell, the variance of white noise that would fill each tile's ``band`` as the scan does."""
    share = band.mean(axis=(1, 2), keepdims=True)
    gain = band * (share >= LEAST_EMPTY) / np.sqrt(np.maximum(share, LEAST_EMPTY))
    inside = scene.tiling.blend(blur.convolve(scene.tiles(), gain.astype(np.float32)))
    return _local_level(np.abs(inside) ** 2, scene.has_data, cells)


def _local_level(power: Array, has_data: Array, cells: tuple[int, ...]) -> Array:
    """The typical power around each cell. It is a geometric mean, so that a bright point does not lift it."""
    coverage = grid.average(has_data.astype(np.float32), cells)
    near = ndimage.uniform_filter(grid.average(power * has_data, cells), 3)
    near_coverage = ndimage.uniform_filter(coverage, 3)
    log_power = np.log(np.maximum(near, 1e-12) / np.maximum(near_coverage, 0.01))
    # Far from all data, the level returns to the scan's typical one.
    faint, typical = 1e-3, np.average(log_power, weights=coverage)
    total, weight = (
        ndimage.gaussian_filter(values, SMOOTHING) for values in (log_power * coverage, coverage)
    )
    return np.asarray(np.exp((total + faint * typical) / (weight + faint)), np.float32)
