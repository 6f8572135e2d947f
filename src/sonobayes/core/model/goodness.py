"""Whether a scan is what the paper assumes: a white TRF under one known blur, in white noise.

Simulations are, and then the whole spectrum can be trusted. Real scans never are.
"""

import numpy as np
from scipy import fft, optimize

from sonobayes.core.arrays import Array
from sonobayes.core.model.blur import transfer_function
from sonobayes.core.model.grid import average
from sonobayes.core.model.tiles import fade

# The spectrum is compared in this many cells each way, or fewer if they would be under 4 frequencies wide.
CELLS = 16
# A misfit counts once its variance is this many times that of chance, and over half a dB besides.
CHANCE_FACTOR, LEAST_MISFIT = 2.0, 0.5 * np.log(10) / 10
# Where the echo has under this share of the noise's power, what is left must not follow the echo as clutter does.
EMPTY, MOST_NOISE_CONTRAST = 0.1, 1.5
# A smaller scan has too few frequencies to tell.
LEAST_PIXELS = 1024


def white_noise_variance(samples: Array, kernel: Array, *, cyclic: bool) -> float | None:
    """The noise variance, if the spectrum of ``samples`` is the kernel's plus a constant; otherwise ``None``.

    Unless ``cyclic``, the edges are faded out first, so that it does not matter whether they wrap around.
    """
    if samples.size < LEAST_PIXELS:
        return None
    window = (
        np.ones(samples.shape) if cyclic else np.outer(*(fade(size, size // 4) for size in samples.shape))
    )
    faded = (samples * window).astype(samples.dtype)
    spectrum, blur = fft.fft2(faded), np.abs(transfer_function(kernel, samples.shape, real=False)) ** 2
    observed, expected = _by_frequency(np.abs(spectrum) ** 2) / np.sum(window**2), _by_frequency(blur)
    if not observed.all():
        return None
    ones = np.ones_like(expected)
    (signal, noise), _ = optimize.nnls(np.c_[expected, ones] / observed[:, None], ones)
    misfit = np.var(np.log(observed / np.maximum(signal * expected + noise, 1e-30)))
    # A scan whose energy lies in a small part has as few independent frequencies as that part.
    level = _by_place(np.abs(faded) ** 2)
    chance = observed.size / samples.size * np.mean(level**2) / np.mean(level) ** 2
    if misfit > CHANCE_FACTOR * chance + LEAST_MISFIT**2:
        return None

    residue = _by_place(np.abs(fft.ifft2(spectrum * (signal * blur < EMPTY * noise))) ** 2)
    weights = _by_place(window**2)
    is_bright = level / weights > np.median(level / weights)
    bright, dim = (residue[part].sum() / max(weights[part].sum(), 1e-30) for part in (is_bright, ~is_bright))
    return float(noise) if bright <= MOST_NOISE_CONTRAST * dim else None


def _by_frequency(power: Array) -> Array:
    return _in_cells(power, 4, CELLS)


def _by_place(power: Array) -> Array:
    return _in_cells(power, 8, power.size)


def _in_cells(image: Array, least_size: int, most: int) -> Array:
    return (
        average(image, tuple(int(np.clip(size // least_size, 1, most)) for size in image.shape))
        .reshape(-1)
        .astype(float)
    )
