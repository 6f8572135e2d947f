"""A PSF measured from the echo of a wire or another point target."""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.model.analytic import padded_analytic
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.shaping import ENVELOPE_WIDTH, KERNEL_RANGE, MAX_SIZE, centred, cropped, normalised

SEARCH_REACH = (10, 4)  # Pixels (depth, line) by which a position picked by eye may miss the echo's peak.
MIN_CONTRAST_DB = 14.0  # A wire's echo is this far over the median around it. Only one speckle in 2^25 is.
BACKGROUND_MARGIN = 4.0  # The echo ends where its smoothed power is this many times the background's median.


def wire_psf(samples: Array, position: tuple[int, int] | None, region: tuple[slice, slice]) -> Psf:
    """The echo that peaks near ``position``, or else the most isolated one, using only ``region``."""
    power = np.abs(padded_analytic(samples)) ** 2
    inside = np.zeros(samples.shape, bool)
    inside[region] = True
    if position is None:
        score = (
            power / np.maximum(ndimage.uniform_filter(power, MAX_SIZE), KERNEL_RANGE * power.max()) ** 0.75
        )
        position = _peak(score, inside)
    near = np.zeros(samples.shape, bool)
    near[_around(position, SEARCH_REACH)] = True
    row, line = _peak(power, near & inside)

    patch = _around((row, line), (MAX_SIZE[0] // 2, MAX_SIZE[1] // 2))
    background = float(np.median(power[patch]))
    if power[row, line] <= background * 10 ** (MIN_CONTRAST_DB / 10):
        raise InputError(
            f"No echo stands {MIN_CONTRAST_DB:.0f} dB above its surroundings near row {position[0]}, line "
            f'{position[1]}. Give the position of a wire\'s echo, or use method="homomorphic".'
        )
    smooth = ndimage.gaussian_filter(power[patch], ENVELOPE_WIDTH)
    peak = (row - patch[0].start, line - patch[1].start)
    threshold = min(max(BACKGROUND_MARGIN * background, KERNEL_RANGE * smooth[peak]), smooth[peak] / 2)
    parts = ndimage.label(smooth > threshold)[0]
    echo = ndimage.binary_dilation(parts == parts[peak], iterations=2)
    kernel = samples[patch] * ndimage.gaussian_filter(echo.astype(float), ENVELOPE_WIDTH) * inside[patch]
    # Room on every side, so that centring wraps nothing around.
    kernel = centred(np.pad(kernel, [(size, size) for size in kernel.shape]))
    return Psf(normalised(cropped(kernel[None], samples.shape)[0]), (row,))


def _around(position: tuple[int, int], reach: tuple[int, int]) -> tuple[slice, slice]:
    rows, lines = (slice(max(at - far, 0), at + far + 1) for at, far in zip(position, reach, strict=True))
    return rows, lines


def _peak(score: Array, allowed: Array) -> tuple[int, int]:
    row, line = np.unravel_index(np.where(allowed, score, -1).argmax(), score.shape)
    return int(row), int(line)
