"""The sharpened scan's power, and the noise in it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, signal

from sonobayes.core.arrays import Array
from sonobayes.core.echo.noise import Noise, measure_noise
from sonobayes.core.echo.working_scan import WorkingScan
from sonobayes.core.model.speckle import Speckle, speckle_of, whitening
from sonobayes.core.spare_cores import both, side_by_side

MOST_FILTERS = 8  # The scan is whitened with the filters of at most this many depths.


@dataclass(frozen=True, eq=False)
class Echo:
    """The scan's whitened power, in which a white TRF of unit variance has a mean of 1.

    Attributes
    ----------
    weight
        The share of an independent measurement that each pixel holds: 0 where there are no data.
    floor
        The power that the receiver's noise adds at each row.
    side_lobes
        The power that the whitened PSF brings in from further than the speckle's blur reaches.
    """

    power: Array
    weight: Array
    speckle: Speckle
    noise: Noise
    floor: Array
    side_lobes: Array

    @property
    def own_power(self) -> Array:
        """An unbiased estimate of the TRF's variance at each pixel. It may be negative."""
        return np.asarray((self.power - self.floor - self.side_lobes) / (1 - self.speckle.tails.sum()))


def measure_echo(working: WorkingScan) -> Echo:
    """Whiten a scan down to its trusted floor, and measure its noise."""
    floor, transfers = working.floors.level, working.transfers()
    filters = _filters(working, transfers, floor)
    speckle = speckle_of((filters * transfers)[len(filters) // 2])
    image, noise = both(
        partial(whitened, working, floor), partial(measure_noise, working, transfers, speckle)
    )
    gains = np.interp(
        np.arange(len(working.has_data)), working.tiling.centres, np.mean(np.abs(filters) ** 2, axis=(1, 2))
    )
    power = np.abs(image) ** 2
    power += np.float32(1e-9) * power.mean()
    return Echo(
        power,
        working.has_data / np.float32(speckle.area),
        speckle,
        noise,
        noise.receiver * gains.astype(np.float32)[:, None],
        _far_blurred(power, speckle),
    )


def _filters(working: WorkingScan, transfers: Array, floor: float) -> Array:
    taper = working.baseband.taper(transfers.shape[1])
    return whitening(transfers, floor, is_real=working.baseband.is_real, within=taper)


def _far_blurred(power: Array, speckle: Speckle) -> Array:
    far = signal.fftconvolve(power, speckle.tails, "same")
    return np.asarray(np.maximum(far, 0), np.float32)


def whitened(working: WorkingScan, floor: float) -> Array:
    """The scan whitened down to ``floor``. Filters of several depths are blended linearly, so there are no seams."""
    tiling, count = working.tiling, len(working.kernels)
    (top, left), (height, width) = tiling.margins, tiling.shape
    inside: tuple[slice, slice] = np.s_[top : top + height, left : left + width]
    samples, inside = (working.extended[inside], np.s_[:, :]) if tiling.wraps else (working.extended, inside)
    rows, lines = (size if tiling.wraps else fft.next_fast_len(size) for size in samples.shape)
    spectrum = fft.fft2(samples, (rows, lines))
    chosen = np.unique(np.linspace(0, count - 1, MOST_FILTERS).round().astype(int))

    def under(index: int) -> tuple[slice, Array]:
        """The rows to which one depth's filter contributes, and its weighted output in them."""
        share = np.interp(np.arange(tiling.shape[0]), tiling.centres[chosen], chosen == index).astype(
            np.float32
        )
        own = slice(*np.flatnonzero(share)[[0, -1]] + [0, 1])
        transfer = working.baseband.transfer(working.kernels[index], (rows, lines))
        along = fft.ifft(spectrum * _filters(working, transfer[None], floor)[0], axis=0, overwrite_x=True)
        return own, share[own, None] * fft.ifft(along[inside[0]][own])[:, inside[1]]

    image = np.zeros(tiling.shape, np.complex64)
    for own, part in side_by_side(under, chosen):
        image[own] += part
    return image
