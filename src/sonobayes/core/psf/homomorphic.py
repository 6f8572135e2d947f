"""The blind estimator: magnitude from the denoised log-spectrum, then phase."""

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.psf.decimation import decimated, oversampling, widened
from sonobayes.core.psf.depth import band_magnitudes
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.shaping import centred, cropped, kernel_of, normalised, peak_gain
from sonobayes.core.psf.sharpness import sharpest_phase
from sonobayes.core.psf.sparsity import sparsest_phase
from sonobayes.core.psf.tissue import find_tissue
from sonobayes.core.spare_cores import side_by_side


def homomorphic_psf(samples: Array, has_data: Array, bands: int | None) -> Psf:
    """The PSF of single-precision ``samples`` that have no offset and are of about unit size."""
    step, is_complex = 1 if bands else oversampling(samples), np.iscomplexobj(samples)
    covered = has_data[::step]
    coarse = decimated(samples, step) * covered
    tissue = find_tissue(coarse, covered)
    transfers = band_magnitudes(tissue, bands)
    if len(transfers) == 1:
        transfers = transfers * np.exp(1j * sparsest_phase(tissue, transfers[0]))
    transfers = widened(transfers * np.exp(1j * sharpest_phase(coarse, covered, transfers)), step)

    kernels = kernel_of(transfers if len(transfers) == 1 else _in_phase(transfers, is_complex), is_complex)
    kernels = cropped(np.stack([centred(kernel) for kernel in kernels]), samples.shape, step)
    scaled = side_by_side(
        normalised if len(kernels) == 1 else lambda kernel: kernel / peak_gain(kernel), kernels
    )
    return Psf(np.stack(scaled), tuple((np.arange(len(kernels)) + 0.5) * len(samples) / len(kernels) - 0.5))


def _in_phase(transfers: Array, is_complex: bool) -> Array:
    """Shift each kernel's carrier to have a crest at the envelopes' common peak, so that they can be interpolated.

    The fit of the sharpness leaves that phase open.
    """
    side = 1 if is_complex else np.sign(fft.fftfreq(transfers.shape[1]))[:, None]
    analytic = fft.ifft2(transfers * (1 + side)).reshape(len(transfers), -1)
    turns = np.angle(analytic[:, np.abs(analytic).sum(axis=0).argmax()])
    return np.asarray(transfers * np.exp(-1j * turns[:, None, None] * side))
