"""The tissue's power spectrum on a small grid, and the PSF's magnitude that follows from it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.model.tiles import fade
from sonobayes.core.psf.denoising import denoise_log_spectrum
from sonobayes.core.psf.tissue import Tissue

MAX_GRID = (128, 64)  # Frequency cells (depth, line): about twice the largest kernel.
EDGE_SHARE = 0.1  # This share of each axis is faded at either end, since an image does not wrap around.
DYNAMIC_RANGE = 1e-7  # Under this share of the peak power, single precision leaves only rounding error.
NOISE_ONLY_SHARE = 0.1  # Even a wide-band PSF leaves about this share of the frequencies to the noise.
# The noise floor is at most this share of the peak power. A higher one is signal, in a coarsely sampled scan.
MAX_FLOOR = 0.05


@dataclass(frozen=True)
class Spectrum:
    """A periodogram averaged over the cells of a grid, in FFT order.

    Attributes
    ----------
    power
        Its level grows with the amount of tissue, so spectra are pooled by adding them.
    pixels
        How many equally weighted pixels would give the same precision.
    """

    power: Array
    pixels: float


def tissue_spectrum(tissue: Tissue, depth_window: Array) -> Spectrum:
    """The spectrum of the tissue under ``depth_window``, which has a weight for each row."""
    rows, lines = tissue.samples.shape
    # Powers of two, no finer than the image resolves.
    grid = np.minimum(MAX_GRID, [1 << (size.bit_length() - 1) for size in (rows, lines)])
    inside = depth_window > 0
    depth_window = depth_window * fade(rows, min(EDGE_SHARE * rows, MAX_GRID[0] / 4))
    weight = tissue.weight[inside] * np.outer(depth_window[inside], fade(lines, EDGE_SHARE * lines))
    factors = [-(-size // cells) for size, cells in zip(weight.shape, grid, strict=True)]
    transform = fft.fft2(tissue.samples[inside] * weight, (factors[0] * grid[0], factors[1] * grid[1]))
    power = transform.real**2 + transform.imag**2
    for axis, factor in enumerate(factors):
        power = _cell_means(power, factor, axis)
    energy = np.square(weight, dtype=float)
    return Spectrum(power, float(energy.sum() ** 2 / max(np.sum(energy**2), np.finfo(float).tiny)))


def pool(spectra: list[Spectrum], shares: Array) -> Spectrum:
    """The weighted sum of the spectra of separate parts of a scan."""
    amounts = shares * [float(spectrum.power.mean()) for spectrum in spectra]
    amounts /= amounts.sum()
    variance = np.sum(amounts**2 / [max(spectrum.pixels, 1) for spectrum in spectra])
    power = np.tensordot(shares.astype(np.float32), [spectrum.power for spectrum in spectra], 1)
    return Spectrum(power, float(1 / variance))


def psf_magnitude(spectrum: Spectrum) -> Array:
    """|H| with a peak of 1: the denoised spectrum, less the floor of white noise."""
    averaged = max(spectrum.pixels / spectrum.power.size, 1)
    log_power = np.log(spectrum.power / spectrum.power.max() + DYNAMIC_RANGE)
    power = np.exp(denoise_log_spectrum(log_power, float(special.polygamma(1, averaged))))
    floor = min(float(np.quantile(power, NOISE_ONLY_SHARE)), MAX_FLOOR * power.max())
    magnitude = np.sqrt(np.maximum(power - floor, 0))
    return np.asarray(magnitude / magnitude.max())


def _cell_means(power: Array, factor: int, axis: int) -> Array:
    """Every ``factor``-th mean of ``factor`` bins. It is centred, so a symmetric spectrum stays so."""
    box = np.ones(factor) if factor % 2 else np.r_[0.5, np.ones(factor - 1), 0.5]
    means = ndimage.correlate1d(power, box / factor, axis=axis, mode="wrap")
    return np.asarray(means.take(np.arange(0, power.shape[axis], factor), axis))
