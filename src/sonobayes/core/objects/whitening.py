"""The scan's echoes with their spectrum evened out, so that its speckle is finer and tells more."""

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.measure.levels import without_offsets
from sonobayes.core.scan import as_floats

# The filter raises no frequency that is weaker than this share of the spectrum's peak, or than so many times the noise.
DEEPEST, ABOVE_NOISE = 0.012, 7.0
QUIETEST = 0.25  # The share of the frequencies along depth that are taken to hold only noise.
LEVEL_WINDOW = (32, 10)  # Rows and lines. Each part of the scan counts alike in the spectrum, however bright.
RESOLUTION = (30, 12)  # Of the spectrum, as how many parts of each axis it tells apart.
MARGIN = (32, 8)  # Keeps one edge's echoes from wrapping round to the other.
SILENT = np.float32(1e-8)


def whitened_power(samples: Array, has_data: Array) -> Array:
    """The power of RF or IQ samples under a Wiener filter for their own spectrum, in no unit and 0 without data."""
    samples = without_offsets(as_floats(samples), has_data)
    rows, lines = samples.shape
    size = [fft.next_fast_len(count + margin) for count, margin in zip(samples.shape, MARGIN, strict=True)]
    spectrum = fft.fft2((samples / (abs(samples).max() or 1)).astype(np.complex64), size)
    is_used = np.iscomplexobj(samples) | (fft.fftfreq(size[0]) > 0)
    spectrum[~is_used] = 0
    echoes = fft.ifft2(spectrum)[:rows, :lines] * has_data
    level = ndimage.uniform_filter(abs(echoes) ** 2, LEVEL_WINDOW).clip(0) + SILENT
    density = abs(fft.fft2(echoes / np.sqrt(level), size)) ** 2
    for _ in range(2):
        density = ndimage.uniform_filter(
            density, (np.floor_divide(size, RESOLUTION) | 1).tolist(), mode="wrap"
        ).clip(0)
    density /= density.max() or 1
    # The beamformer confines noise to the echoes' lateral band, so it shows only beside their band along depth.
    floor = max(DEEPEST, ABOVE_NOISE * float(np.quantile(density[is_used].max(axis=1), QUIETEST)))
    power = abs(fft.ifft2(spectrum * (np.sqrt(density) / (density + floor)))[:rows, :lines]) ** 2
    return np.asarray((power / (power.max() or 1) + SILENT**1.25) * has_data, np.float32)
