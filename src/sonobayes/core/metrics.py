"""Measures of a restoration's quality, with the paper's definitions where it has them. Images may be RF or IQ."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy import fft, ndimage, optimize
from skimage.metrics import structural_similarity

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import Scan, as_floats, checked_image

SSIM_WINDOW = 7  # Pixels; scikit-image's default.
BLACK_DB = -20.0  # Relative to usual tissue. Anything darker looks black, and only shows the clutter.
GAIN_DEGREE = 6  # The degree of the polynomials that stand for a scanner's gain.
GCNR_BINS = 64  # Enough to resolve an overlap, and few enough for regions of some thousand pixels.
LAG_STEP = 0.125  # Pixels. A restored lobe is about one pixel wide, so whole pixels cannot measure it.
MAX_LAG = 24  # Pixels; beyond the central lobe of any usual speckle.


def isnr(truth: ArrayLike, observed: Scan | ArrayLike, estimate: ArrayLike) -> float:
    """The improvement in SNR, 10 log₁₀(‖x − y‖² / ‖x − x̂‖²), in dB. It depends on the PSF's gain."""
    x, y, restored = _alike(truth=truth, observed=observed, estimate=estimate)
    return _decibels(_power(x - y), _power(x - restored))


def nrmse(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The normalised root mean square error, ‖x − x̂‖ / ‖x‖."""
    x, restored = _alike(truth=truth, estimate=estimate)
    if not x.any():
        raise InputError("The truth is zero everywhere, so no error is relative to it. Check the array.")
    return math.sqrt(_power(x - restored) / _power(x))


def psnr(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The peak SNR in dB. The peak is the largest absolute value in either image."""
    x, restored = _alike(truth=truth, estimate=estimate)
    return _decibels(max(np.abs(x).max(), np.abs(restored).max()) ** 2, _power(x - restored))


def mssim(truth: ArrayLike, estimate: ArrayLike) -> float:
    """scikit-image's mean structural similarity, over the truth's range. IQ is compared in modulus."""
    x, restored = _alike(truth=truth, estimate=estimate)
    if np.iscomplexobj(x) or np.iscomplexobj(restored):
        x, restored = np.abs(x), np.abs(restored)
    if min(x.shape) < SSIM_WINDOW or not (span := np.ptp(x)):
        raise InputError(f"MSSIM needs a truth that varies, of at least {SSIM_WINDOW}×{SSIM_WINDOW} pixels.")
    return float(structural_similarity(x / span, restored / span, win_size=SSIM_WINDOW, data_range=1))


def overall_accuracy(truth: ArrayLike, labels: ArrayLike) -> float:
    """The share of pixels labelled rightly, under the best one-to-one matching of the classes."""
    maps = _alike(truth=np.multiply(truth, 1), labels=np.multiply(labels, 1))  # Masks become 0 and 1.
    if any(np.iscomplexobj(image) or (image % 1).any() for image in maps):
        raise InputError("Label maps must hold whole numbers. Check that no image was given in their place.")
    true, found = (np.unique(image.ravel(), return_inverse=True)[1] for image in maps)
    confusion = np.zeros((true.max() + 1, found.max() + 1))
    np.add.at(confusion, (true, found), 1)
    return float(confusion[optimize.linear_sum_assignment(confusion, maximize=True)].sum() / true.size)


def level_error(truth_db: ArrayLike, picture_db: ArrayLike) -> float:
    """The RMS error of a picture in dB, against the true levels with usual tissue at 0 dB. Speckle costs 5.6 dB.

    No scan tells its gain, so a smooth one along each axis is taken out first, and with it any error that is as
    smooth. All under -20 dB counts as black.
    """
    truth, picture = _pictures(truth=truth_db, picture=picture_db)
    if not (is_tissue := truth > BLACK_DB).any():
        raise InputError(f"All true levels are under {BLACK_DB:g} dB. Give them with usual tissue at 0 dB.")
    down, across = (legvander(np.linspace(-1, 1, size), GAIN_DEGREE) for size in truth.shape)
    rows, lines = np.indices(truth.shape)
    terms = np.concatenate([down[rows], across[lines, 1:]], axis=-1)
    gain = terms @ np.linalg.lstsq(terms[is_tissue], (picture - truth)[is_tissue])[0]
    return math.sqrt(_power(np.maximum(picture - gain, BLACK_DB) - np.maximum(truth, BLACK_DB)))


def bsnr(blurred: ArrayLike, noise_variance: float) -> float:
    """The blurred SNR in dB: the variance of the noiseless scan Hx over that of the noise."""
    if not noise_variance >= 0:
        raise InputError(f"The noise variance must be at least 0, not {noise_variance}.")
    (image,) = _alike(blurred=blurred)
    return _decibels(float(image.var()), float(noise_variance))


def resolution_gain(observed: Scan | ArrayLike, estimate: ArrayLike) -> float:
    """The area of the scan's autocorrelation above -3 dB, over that of the estimate's.

    The area is that of the central lobe of the autocorrelation's envelope, measured to 1/8 pixel. Noise also
    narrows that lobe, so trust the gain only of a run that has converged.
    """
    y, restored = _alike(observed=observed, estimate=estimate)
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
    (image,) = _pictures(bmode=bmode)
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


def _alike(**named: Scan | ArrayLike) -> list[Array]:
    """The images in double precision, checked to have one shape."""
    images = {
        name: as_floats(checked_image(image.data if isinstance(image, Scan) else image, f"{name} image"))
        for name, image in named.items()
    }
    if len({image.shape for image in images.values()}) > 1:
        shapes = ", ".join(f"{name} is {image.shape}" for name, image in images.items())
        raise InputError(f"The images must have one shape, but {shapes}.")
    return list(images.values())


def _pictures(**named: ArrayLike) -> list[Array]:
    if any(map(np.iscomplexobj, images := _alike(**named))):
        raise InputError("This is measured on a B-mode, not on IQ samples. Use sonobayes.bmode(scan).")
    return images


def _power(image: Array) -> float:
    return float(np.mean(np.abs(image) ** 2))


def _decibels(signal: float, noise: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * (np.log10(signal) - np.log10(noise)))
