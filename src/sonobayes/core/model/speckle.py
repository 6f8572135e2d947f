"""Whitening a scan within its band, and the speckle that this leaves."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array

BLUR_REACH = 3  # Pixels of the working grid, about two speckles. Within them a pixel's power spreads by `Speckle.blur`.


@dataclass(frozen=True, eq=False)
class Speckle:
    """The grain of a whitened scan, in pixels.

    Attributes
    ----------
    size
        The correlation length of its power, along depth and across lines.
    area
        The pixels that hold one independent sample.
    blur
        How one pixel's power is spread along depth, and across lines.
    tails
        The shares of that power that land beyond the blur's reach, as a centred kernel.
    """

    size: tuple[float, float]
    area: float
    blur: tuple[Array, Array]
    tails: Array

    def widths(self, speckles: float) -> tuple[float, float]:
        """A distance in speckles, as pixels along depth and across lines."""
        return speckles * self.size[0], speckles * self.size[1]


def whitening(transfers: Array, floor: float, *, is_real: bool, within: Array | float = 1.0) -> Array:
    """Wiener filters down to ``floor`` of each tile's peak power. A white TRF keeps its power through them.

    For real samples they also make the analytic signal. They are multiplied by the gains ``within``.
    """
    power = np.abs(transfers) ** 2
    gain = within / (power + np.float32(floor) * power.max(axis=(1, 2), keepdims=True))
    if is_real:
        gain *= analytic_side(gain.shape[1])
    return np.asarray(
        transfers.conj() * (gain / np.sqrt(np.mean((gain * power) ** 2, axis=(1, 2), keepdims=True)))
    )


def analytic_side(rows: int) -> Array:
    """A column that keeps the positive frequencies. Its edges are soft, so that a spike does not ring."""
    return np.asarray(np.clip(0.5 + 2 * np.sin(2 * np.pi * fft.fftfreq(rows)), 0, 1), np.float32)[:, None]


def speckle_of(response: Array) -> Speckle:
    """The speckle under a blur whose spectrum is ``response``."""
    correlation = np.abs(fft.ifft2(np.abs(response) ** 2)) ** 2
    correlation /= correlation[0, 0]
    spread = np.abs(fft.ifft2(response)) ** 2
    along, across = (_central(spread.sum(axis=axis)) for axis in (1, 0))
    size = float(correlation[:, 0].sum()), float(correlation[0].sum())
    lags = np.ix_(*(np.arange(-(count // 3), count // 3 + 1) for count in spread.shape))
    is_far = (np.abs(lags[0]) > BLUR_REACH) | (np.abs(lags[1]) > BLUR_REACH)
    return Speckle(size, float(correlation.sum()), (along, across), spread[lags] * is_far / spread.sum())


def _central(profile: Array) -> Array:
    reach = min(BLUR_REACH, (profile.size - 1) // 2)
    taps = profile[np.arange(-reach, reach + 1)]
    return np.asarray(taps / taps.sum(), np.float32)
