"""A restoration's errors against a known truth, with the paper's definitions. Images may be RF or IQ."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy import optimize
from skimage.metrics import structural_similarity

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import Scan, as_floats, checked_image

SSIM_WINDOW = 7  # Pixels; scikit-image's default.
BLACK_DB = -20.0  # Under usual tissue. What is darker looks black, and its level is that of the clutter.
GAIN_DEGREE = 6  # Of the polynomials that stand for a scanner's gain.


def isnr(truth: ArrayLike, observed: Scan | ArrayLike, estimate: ArrayLike) -> float:
    """The improvement in SNR, 10 log₁₀(‖x − y‖² / ‖x − x̂‖²), in dB. It depends on the PSF's gain."""
    x, y, restored = alike(truth=truth, observed=observed, estimate=estimate)
    return _decibels(_power(x - y), _power(x - restored))


def nrmse(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The normalised root mean square error, ‖x − x̂‖ / ‖x‖."""
    x, restored = alike(truth=truth, estimate=estimate)
    if not x.any():
        raise InputError("The truth is zero everywhere, so no error is relative to it. Check the array.")
    return math.sqrt(_power(x - restored) / _power(x))


def psnr(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The peak SNR in dB. The peak is the largest absolute value in either image."""
    x, restored = alike(truth=truth, estimate=estimate)
    return _decibels(max(np.abs(x).max(), np.abs(restored).max()) ** 2, _power(x - restored))


def mssim(truth: ArrayLike, estimate: ArrayLike) -> float:
    """scikit-image's mean structural similarity, over the truth's range. IQ is compared in modulus."""
    x, restored = alike(truth=truth, estimate=estimate)
    if np.iscomplexobj(x) or np.iscomplexobj(restored):
        x, restored = np.abs(x), np.abs(restored)
    if min(x.shape) < SSIM_WINDOW or not (span := np.ptp(x)):
        raise InputError(f"MSSIM needs a truth that varies, of at least {SSIM_WINDOW}×{SSIM_WINDOW} pixels.")
    return float(structural_similarity(x / span, restored / span, win_size=SSIM_WINDOW, data_range=1))


def overall_accuracy(truth: ArrayLike, labels: ArrayLike) -> float:
    """The share of pixels labelled rightly, under the best one-to-one matching of the classes."""
    maps = alike(truth=np.multiply(truth, 1), labels=np.multiply(labels, 1))  # Masks become 0 and 1.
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
    truth, picture = alike(truth=truth_db, picture=picture_db)
    if np.iscomplexobj(truth) or np.iscomplexobj(picture):
        raise InputError("Levels are measured on a B-mode, not on IQ samples. Use sonobayes.bmode(scan).")
    if not (is_tissue := truth > BLACK_DB).any():
        raise InputError(
            f"The true levels are all under {BLACK_DB:g} dB. Give them with usual tissue at 0 dB."
        )
    down, across = (legvander(np.linspace(-1, 1, size), GAIN_DEGREE) for size in truth.shape)
    rows, lines = np.indices(truth.shape)
    terms = np.concatenate([down[rows], across[lines, 1:]], axis=-1)
    gain = terms @ np.linalg.lstsq(terms[is_tissue], (picture - truth)[is_tissue])[0]
    return math.sqrt(_power(np.maximum(picture - gain, BLACK_DB) - np.maximum(truth, BLACK_DB)))


def bsnr(blurred: ArrayLike, noise_variance: float) -> float:
    """The blurred SNR in dB: the variance of the noiseless scan Hx over that of the noise."""
    if not noise_variance >= 0:
        raise InputError(f"The noise variance must be at least 0, not {noise_variance}.")
    (image,) = alike(blurred=blurred)
    return _decibels(float(image.var()), float(noise_variance))


def alike(**named: Scan | ArrayLike) -> list[Array]:
    """The images in double precision, checked to have one shape."""
    images = {
        name: as_floats(checked_image(image.data if isinstance(image, Scan) else image, f"{name} image"))
        for name, image in named.items()
    }
    if len({image.shape for image in images.values()}) > 1:
        shapes = ", ".join(f"{name} is {image.shape}" for name, image in images.items())
        raise InputError(f"The images must have one shape, but {shapes}.")
    return list(images.values())


def _power(image: Array) -> float:
    return float(np.mean(np.abs(image) ** 2))


def _decibels(signal: float, noise: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * (np.log10(signal) - np.log10(noise)))
