"""Refining the PSF from the classes and the noise that a chain has found. It suits the paper's model."""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur
from sonobayes.core.psf.messages import SparseBlock
from sonobayes.core.psf.shaping import centred, normalised
from sonobayes.core.psf.taps import fit_kernel

LEVEL_WIDTH = 32.0  # Pixels over which the level is evened out. A quicker gain would distort the blur.
MIN_CLASS_PIXELS = 500  # Smaller classes cannot show their own distribution, and share one.


def refine_kernel(kernel: Array, observed: Array, labels: Array, std: Array, noise_variance: float) -> Array:
    """The most probable kernel near ``kernel``, in magnitude and phase, with the TRF integrated out.

    Parameters
    ----------
    kernel
        The present kernel, of any gain.
    observed
        One cyclic block, real or complex.
    labels, std
        Each pixel's class, and the standard deviation of its prior under the present kernel.
    noise_variance
        Of one real component.

    Returns
    -------
    Array
        Of the same shape, with a peak spectral gain of 1, its energy centred and its largest sample positive.
        Pass the chains' TRFs through `carried_trf`.
    """
    real = not np.iscomplexobj(observed)
    start = normalised(kernel).astype(float if real else complex)
    gain = float(np.linalg.norm(kernel) / np.linalg.norm(start))
    level = gain * np.exp(ndimage.gaussian_filter(np.log(std, dtype=float), LEVEL_WIDTH, mode="wrap"))
    variance = (gain * std / level) ** 2
    level *= np.sqrt(variance.mean())
    pixels = float(variance.sum() ** 2 / np.sum(variance**2))
    noise = float((1 if real else 2) * noise_variance * np.mean(level**-2))
    return normalised(
        centred(fit_kernel(SparseBlock(observed / level, _class_masks(labels)), start, noise, pixels))
    )


def carried_trf(trf: Array, old_kernel: Array, new_kernel: Array, noise_variance: float) -> Array:
    """The TRF that under the new kernel gives the echoes that ``trf`` gave under the old one.

    Frequencies that are lost in the noise are left as they are. ``trf`` may be a stack of draws.
    """
    real = not np.iscomplexobj(trf)
    old, new = (
        blur.transfer_function(kernel, trf.shape[-2:], real=real) for kernel in (old_kernel, new_kernel)
    )
    # A tenth of Wiener's weight: a misfit far under the noise, since the next draw of σ² would absorb it.
    weight = 0.1 * noise_variance / float(np.mean(np.abs(trf) ** 2, dtype=float))
    return blur.convolve(trf, (old * new.conj() + weight) / (np.abs(new) ** 2 + weight)).astype(trf.dtype)


def _class_masks(labels: Array) -> list[Array]:
    values, counts = np.unique(labels, return_counts=True)
    is_large = counts >= MIN_CLASS_PIXELS
    masks = [labels == value for value in values[is_large]] + [np.isin(labels, values[~is_large])]
    return [mask.astype(np.float32) for mask in masks if mask.any()]
