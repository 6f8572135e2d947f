"""A kernel's most probable taps, with the TRF integrated out, under a prior that learns how compact it is."""

import numpy as np
from scipy import linalg, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur
from sonobayes.core.psf.messages import FIT_ROUNDS, Message, SparseBlock
from sonobayes.core.psf.spectra import DYNAMIC_RANGE

SETTLED_MOVE = 0.006  # The fit ends once a round moves the kernel by less than this share of its norm.
MIN_KEPT = 0.3  # A kernel that shrinks to this share of its norm has found only noise, and is not taken.
MIN_NOISE = 1e-5  # The least noise, as a share of the peak power. Without any, the steps would be singular.
MAX_UNKNOWNS = 400  # Real numbers solved for at once; the cost grows with their cube.
PRIOR_WIDTH = (
    0.7,
    0.45,
)  # The Gaussian width, in samples (depth, line), over which taps share a prior variance.


def fit_kernel(block: SparseBlock, start: Array, noise: float, pixels: float) -> Array:
    """The most probable kernel near ``start``. The block tells as much as this many evenly bright ``pixels``."""
    # Each tap's prior variance, at first wide enough to let the tails change.
    envelope = ndimage.gaussian_filter(np.abs(start) ** 2, 2 * np.array(PRIOR_WIDTH))
    kernel, noise = start, max(noise, MIN_NOISE)
    message = block.settled(block.transfer(start), noise)
    for _ in range(FIT_ROUNDS):
        before, transfer = kernel, block.transfer(kernel)
        message = block.renewed(message, transfer, noise)
        noise, scoring = _scoring(block, transfer, message, noise)
        kernel, envelope = _improved(kernel, envelope, *(pixels * part for part in scoring))
        if np.linalg.norm(kernel) < MIN_KEPT * np.linalg.norm(start):
            return start
        if np.linalg.norm(kernel - before) < SETTLED_MOVE * np.linalg.norm(before):
            break
    return kernel


def _scoring(
    block: SparseBlock, transfer: Array, message: Message, noise: float
) -> tuple[float, list[Array]]:
    """A better noise, and for one pixel the taps' gradient and the Toeplitz and Hankel parts of their information.

    Notes
    -----
    At each frequency Y ~ N(H R, v |H|² + σ²). The variance pins |H| far more tightly than the mean pins
    the phase. But few phases give a compact kernel of that magnitude, so the prior supplies the rest.
    """
    residual = block.spectrum - transfer * message.spectrum
    power, spread = np.abs(residual) ** 2 / block.samples.size, message.variance * np.abs(transfer) ** 2
    # The noise that was given has absorbed the tails that the first kernel lacks.
    excess = np.average(power - spread, weights=(spread + noise) ** -2)
    noise = max(float(np.clip(excess, noise / 2, 2 * noise)), MIN_NOISE)

    precision = 1 / (spread + noise)
    by_mean = residual * np.conj(message.spectrum) / block.samples.size
    slope = precision * (by_mean + message.variance * (power * precision - 1) * transfer)
    radial = (message.variance * precision * transfer) ** 2
    # Each frequency of a real image is counted twice, with its mirror image.
    count = 2 if block.is_complex else 1
    spectra = slope, message.power * precision + np.abs(radial), radial
    return noise, [count * blur.inverse(spectrum, block.samples) for spectrum in spectra]


def _improved(
    kernel: Array, envelope: Array, gradient: Array, toeplitz: Array, hankel: Array
) -> tuple[Array, Array]:
    """One step of Fisher scoring for the kernel, and one for its prior's ``envelope`` by MacKay's rule."""
    is_complex = np.iscomplexobj(gradient)
    order = np.argsort(-envelope, axis=None, kind="stable")[: MAX_UNKNOWNS // (2 if is_complex else 1)]
    order = order[envelope.flat[order] > DYNAMIC_RANGE * envelope.max()]
    active = np.unravel_index(order, kernel.shape)
    rows, lines = (index - size // 2 for index, size in zip(active, kernel.shape, strict=True))
    same = toeplitz[rows[:, None] - rows, lines[:, None] - lines].astype(kernel.dtype)
    mirrored = hankel[(rows[:, None] + rows) % len(hankel), (lines[:, None] + lines) % hankel.shape[1]]
    information, gradient, values = same + mirrored, gradient[rows, lines], kernel[active]
    deviation = np.sqrt(envelope[active])
    if is_complex:
        other = same - mirrored
        information = np.block([[information.real, -other.imag], [information.imag, other.real]])
        gradient, values = np.r_[gradient.real, gradient.imag], np.r_[values.real, values.imag]
        deviation = np.tile(deviation, 2) / np.sqrt(2)

    # The posterior covariance of the taps, in units of their prior's.
    covariance = linalg.inv(deviation[:, None] * information * deviation + np.eye(len(values)))
    values = values + deviation * (covariance @ (deviation * gradient - values / deviation))
    kernel, determined = np.zeros_like(kernel), np.zeros(kernel.shape)
    kernel[active] = [1, 1j] @ values.reshape(2, -1) if is_complex else values
    determined[active] = 1 - covariance.diagonal().reshape(-1, len(order)).mean(axis=0)
    energy, share = (ndimage.gaussian_filter(part, PRIOR_WIDTH) for part in (np.abs(kernel) ** 2, determined))
    return kernel, energy / np.maximum(share, 0.02)
