"""Resolution and contrast, which need no truth."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.metrics.accuracy import alike
from sonobayes.core.scan import Scan

GCNR_BINS = 64  # Enough to resolve an overlap, and few enough for regions of some thousand pixels.
LAG_STEP = 1 / 8  # Pixels. A restored lobe is about one pixel wide, so whole pixels cannot measure it.
MAX_LAG = 24  # Pixels; beyond the central lobe of any usual speckle.


def resolution_gain(observed: Scan | ArrayLike, estimate: ArrayLike) -> float:
    """The area of the scan's autocorrelation above -3 dB, over that of the estimate's.

    The area is that of the central lobe of the autocorrelation's envelope, measured to 1/8 pixel. Noise also
    narrows that lobe, so trust the gain only of a run that has converged.
    """
    y, restored = alike(observed=observed, estimate=estimate)
    return _speckle_area(y) / _speckle_area(restored)


def cnr(bmode: ArrayLike, mask_a: ArrayLike, mask_b: ArrayLike) -> float:
    """The contrast-to-noise ratio of two regions of a B-mode, |μ₁ − μ₂| / √(σ₁² + σ₂²)."""
    first, second = _regions(bmode, mask_a, mask_b)
    contrast, noise = abs(first.mean() - second.mean()), math.hypot(first.std(), second.std())
    if noise == 0:
        return math.inf if contrast else 0.0
    return float(contrast / noise)


def gcnr(bmode: ArrayLike, mask_a: ArrayLike, mask_b: ArrayLike) -> float:
    """The generalised CNR: one minus the overlap of two regions' histograms.

    The 64 bins hold equal shares of the pooled pixels, so no contrast curve can change it.
    """
    regions = _regions(bmode, mask_a, mask_b)
    edges = np.quantile(np.concatenate(regions), np.linspace(0, 1, GCNR_BINS + 1))
    first, second = (np.histogram(region, edges)[0] / region.size for region in regions)
    return float(np.abs(first - second).sum() / 2)


def _regions(bmode: ArrayLike, *masks: ArrayLike) -> list[Array]:
    (image,) = alike(bmode=bmode)
    if np.iscomplexobj(image):
        raise InputError("Contrast is measured on a B-mode, not on IQ samples. Use sonobayes.bmode(scan).")
    selections = [np.asarray(mask, bool) for mask in masks]
    if not all(selection.shape == image.shape and selection.any() for selection in selections):
        raise InputError(
            f"Each mask must have the image's shape {image.shape} and select at least one pixel."
        )
    return [image[selection] for selection in selections]


def _speckle_area(image: Array) -> float:
    depth, lines = image.shape
    if (image == image[0]).all():
        raise InputError("An image that is constant along depth has no speckle to measure. Check the array.")
    centred = image - image.mean(axis=0)
    if np.iscomplexobj(image):
        power, frequencies = np.abs(fft.fft2(centred)) ** 2, fft.fftfreq(depth)
    else:
        # The analytic signal's spectrum: the positive frequencies, of which Nyquist's is not doubled.
        power, frequencies = np.abs(fft.rfft2(centred, axes=(1, 0))) ** 2, fft.rfftfreq(depth)
        if depth % 2 == 0:
            power[-1] /= 4
    lags = np.arange(-MAX_LAG, MAX_LAG + LAG_STEP, LAG_STEP)
    axial, lateral = (np.exp(2j * np.pi * lags[:, None] * axis) for axis in (frequencies, fft.fftfreq(lines)))
    correlation = np.abs(axial @ (power @ lateral.T))
    centre = (len(lags) // 2,) * 2
    lobes, _ = ndimage.label(correlation > 10 ** (-3 / 20) * correlation[centre])
    return float(np.count_nonzero(lobes == lobes[centre]) * LAG_STEP**2)
