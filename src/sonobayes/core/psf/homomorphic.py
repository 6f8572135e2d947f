"""The blind estimator: magnitude from the denoised log-spectrum, then phase."""

from typing import Literal

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.psf.decimation import decimated, oversampling, widened
from sonobayes.core.psf.depth import band_magnitudes, band_rows
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.phase import estimate_phase
from sonobayes.core.psf.shaping import centred, cropped, kernel_of, normalised, peak_gain
from sonobayes.core.psf.sharpness import fit_phase
from sonobayes.core.psf.spectra import psf_magnitude, tissue_spectrum
from sonobayes.core.psf.tissue import find_tissue

MIN_AGREEMENT = 0.9  # Of neighbouring kernels' phases; the kernel between them then keeps 97% of its gain.
SAME_KERNEL = 0.99  # The agreement of the first and the last from which one kernel will do.
TURNS = 24  # Of the carrier are tried, evenly spaced over a cycle.


def homomorphic_psf(samples: Array, has_data: Array, depth_bands: int | Literal["auto"]) -> Psf:
    """The PSF of single-precision ``samples`` that have no offset and are of about unit size."""
    step = oversampling(samples) if depth_bands == "auto" else 1
    coarse, covered = decimated(samples, step), has_data[::step]
    transfers, rows = _transfers(coarse * covered, covered, depth_bands)
    return _shaped(widened(transfers, step), (rows + 0.5) * len(samples) / len(coarse) - 0.5, samples, step)


def _transfers(samples: Array, has_data: Array, depth_bands: int | Literal["auto"]) -> tuple[Array, Array]:
    """The kernels' spectra, and their rows."""
    tissue = find_tissue(samples, has_data)
    whole = tissue_spectrum(tissue, np.ones(len(samples), np.float32))
    middle = np.array([(len(samples) - 1) / 2])
    rows, magnitudes = band_magnitudes(tissue, whole, depth_bands) or (middle, psf_magnitude(whole)[None])
    transfers = magnitudes * np.exp(1j * (estimate_phase(tissue, magnitudes[0]) if len(rows) == 1 else 0))
    if len(rows) == 1 and depth_bands == "auto":
        # One magnitude may serve all depths while the focus still moves.
        spread = band_rows(len(samples))
        repeated = transfers.repeat(len(spread), axis=0)
        phase = fit_phase(samples, has_data, spread, repeated, varies=True)
        turned = repeated * np.exp(1j * phase)
        if _agreement(turned[0], turned[-1]) < SAME_KERNEL:
            return turned, spread
        return transfers * np.exp(1j * phase.mean(axis=0)), rows
    phase = fit_phase(samples, has_data, rows, transfers, varies=len(rows) > 1)
    return transfers * np.exp(1j * phase), rows


def _shaped(transfers: Array, rows: Array, samples: Array, step: int) -> Psf:
    """Kernels under the conventions, each in step with the one above, so that they can be interpolated."""
    is_complex = np.iscomplexobj(samples)
    uncut = np.stack([centred(kernel) for kernel in kernel_of(transfers, is_complex)])
    kernels = [normalised(kernel) for kernel in cropped(uncut, samples.shape, step)]
    middle = len(kernels) // 2
    for index in (*range(middle + 1, len(kernels)), *reversed(range(middle))):
        kernels[index] = _in_step(kernels[index], kernels[index + (1 if index < middle else -1)])
    return Psf(np.stack(kernels), tuple(rows))


def _in_step(kernel: Array, neighbour: Array) -> Array:
    """``kernel`` with its carrier turned towards the neighbour's, as far as its largest sample stays positive.

    No scan tells that turn.
    """
    spectrum, wanted = fft.fft2(kernel), fft.fft2(neighbour)
    if _agreement(spectrum, wanted) > MIN_AGREEMENT:
        return kernel
    is_complex = np.iscomplexobj(kernel)
    side = 1 if is_complex else np.sign(fft.fftfreq(len(kernel)))[:, None]
    spectra = [spectrum * np.exp(2j * np.pi * turn / TURNS * side) for turn in range(TURNS)]
    spectra.sort(key=lambda turned: -_agreement(turned, wanted))
    kernels = (fft.ifft2(turned) if is_complex else fft.ifft2(turned).real for turned in spectra)
    turned = next(found for found in kernels if found.flat[np.abs(found).argmax()].real > 0)
    return np.asarray(turned / peak_gain(turned))


def _agreement(first: Array, second: Array) -> float:
    """1 if two spectra have the same phase at every frequency, and -1 if they would cancel."""
    cross = first * second.conj()
    return float(cross.real.sum() / np.abs(cross).sum())
