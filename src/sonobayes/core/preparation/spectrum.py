"""The scan's own smoothed spectrum, which is the only model that preparation relies on."""

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.model.baseband import waves

# Standard deviations of the lag window in (samples, lines): a few times the size of a speckle cell.
LAG_WINDOW = (16.0, 6.0)


def as_single(samples: Array) -> tuple[Array, float]:
    """``samples`` in single precision with a peak of 1, so that squares cannot overflow, and that peak."""
    peak = float(np.abs(samples).max()) or 1.0
    return np.ascontiguousarray(
        samples / peak, np.complex64 if np.iscomplexobj(samples) else np.float32
    ), peak


def squared(values: Array) -> Array:
    """The squared modulus."""
    power: Array = values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2
    return power


def transform(image: Array) -> Array:
    """The 2-D Fourier transform; of a real image, the half with non-negative lateral frequencies."""
    return fft.fft2(image) if np.iscomplexobj(image) else fft.rfft2(image)


def invert(spectrum: Array, like: Array) -> Array:
    """The inverse of `transform`, for an image of the shape and kind of ``like``."""
    if np.iscomplexobj(like):
        return fft.ifft2(spectrum, overwrite_x=True)
    return fft.irfft2(spectrum, like.shape, overwrite_x=True)


def smoothed_spectrum(image: Array, lag_window: tuple[float, float] = LAG_WINDOW) -> Array:
    """The Blackman–Tukey power spectrum, laid out as by `transform`, with a peak of 1."""
    covariance = invert(squared(transform(image)), image)
    along_depth, across_lines = (
        np.exp(-0.5 * (fft.fftfreq(size, 1 / size) / min(width, size / 6)) ** 2).astype(np.float32)
        for size, width in zip(image.shape, lag_window, strict=True)
    )
    # The window's far tail would be subnormal numbers, on which arithmetic is slow.
    along_depth[along_depth < 1e-9] = 0
    across_lines[across_lines < 1e-9] = 0
    power: Array = np.maximum(transform(covariance * along_depth[:, None] * across_lines).real, 0)
    return power / (power.max() or 1)


def analytic(samples: Array) -> Array:
    """The analytic signal of each RF line; IQ already is one."""
    if np.iscomplexobj(samples):
        return samples
    length = fft.next_fast_len(len(samples), real=True)
    return fft.ifft(2 * fft.rfft(samples, length, axis=0), length, axis=0)[: len(samples)]


def phase_ramps(frequency: Array, delays: Array) -> Array:
    """``(frequency, delay)``: the factors that delay a spectrum, in cycles a sample and in samples."""
    return waves(np.outer(-frequency, delays))
