"""What the tissue's sparsity says of the TRF, beyond what the data say linearly.

This is vector approximate message passing (Rangan, Schniter and Fletcher, 2019). The message r is the TRF's
estimate with the part that merely echoes the data taken out, so that Y = H R + independent Gaussian error,
and H follows by regression. Regression on a posterior mean or on a draw would mostly return the kernel that
made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur

FADED_EDGE = 6  # The pixels that fade out at each edge of a block of a real scan, which does not wrap around.
SETTLING_ROUNDS = 4  # The rounds under one kernel, before its message is used.
FIT_ROUNDS = 30  # The most rounds of a fit, which moves the kernel in each. A start far off needs some 20.
DAMPING = (
    0.3  # The share of the last message that is kept, since a blur is not the random matrix of the theory.
)
MIN_VARIANCE = 0.05  # A message's error is taken to be at least this share of the TRF's variance.
# The tissue is a mixture of Gaussians with these variances, over the local mean. That covers every
# generalised Gaussian from ξ = 2 down to about 0.4.
VARIANCES = np.geomspace(0.02, 40, 7)[:, None]
EM_STEPS = 20  # The steps of expectation maximisation that fit the mixture's shares.
# For speed, the mixture is tabulated at this many moduli, which are this many local standard deviations apart.
MODULUS_COUNT, MODULUS_STEP = 512, 1 / 32
TINY = 1e-12


@dataclass(frozen=True)
class Message:
    """A message about a TRF of unit variance.

    Attributes
    ----------
    spectrum
        R, or 0 before anything is known.
    power
        The share of the TRF's variance that it explains.
    score
        The log-likelihood of the kernel that it was made with, up to a constant.
    """

    spectrum: Array | float = 0.0
    power: float = 0.0
    score: float = -np.inf

    @property
    def variance(self) -> float:
        """The variance of the message's error."""
        return max(1 - self.power, MIN_VARIANCE)


class SparseBlock:
    """Cyclic echoes of a TRF of unit variance. Each of ``weights`` marks pixels of one distribution."""

    def __init__(self, samples: Array, weights: Sequence[Array]) -> None:
        self.is_complex = np.iscomplexobj(samples)
        self.samples = samples.astype(np.complex64 if self.is_complex else np.float32)
        self.spectrum, self.weights = blur.forward(self.samples), weights

    def transfer(self, kernel: Array) -> Array:
        """The kernel's spectrum, laid out as the block's."""
        single = kernel.astype(self.samples.dtype)
        return blur.transfer_function(single, self.samples.shape, real=not self.is_complex)

    def settled(self, transfer: Array, noise: float) -> Message:
        """The message under a kernel that is held."""
        message = Message()
        for _ in range(SETTLING_ROUNDS):
            message = self.renewed(message, transfer, noise)
        return message

    def renewed(self, message: Message, transfer: Array, noise: float) -> Message:
        """One round: a linear deconvolution, then each pixel's shrinkage."""
        gain = transfer.real**2 + transfer.imag**2
        precision = 1 / (message.variance * gain + noise)
        seen = message.variance * float(np.mean(gain * precision))
        residual = self.spectrum - transfer * message.spectrum
        correction = transfer.conj() * residual * (message.variance / seen * precision)
        trf = blur.inverse(message.spectrum + correction, self.samples)
        error = max(message.variance * (1 / seen - 1), 1e-3)

        modulus = np.abs(trf)
        shrinkage, score = np.zeros_like(modulus), 0.0
        for weight in self.weights:
            step = MODULUS_STEP * float(np.average(modulus**2, weights=weight)) ** 0.5 + TINY
            bins = np.minimum(modulus / step, MODULUS_COUNT - 1).astype(np.intp)
            counts = np.bincount(bins.ravel(), weight.ravel(), MODULUS_COUNT)
            gains, log_density = _fit_mixture(counts / counts.sum(), error / (1 + error), self.is_complex)
            shrinkage += gains[bins] * weight
            score += float(counts @ log_density)
        spectrum = blur.forward(shrinkage * trf)
        if message.power:
            spectrum = (1 - DAMPING) * spectrum + DAMPING * message.spectrum

        # Real echoes are not quite the model's, so the message is scaled down to what the data bear out.
        predicted = transfer * spectrum
        weighted = predicted * (gain * precision**2)
        borne_out = np.vdot(weighted, self.spectrum).real / (np.vdot(weighted, predicted).real + TINY)
        spectrum *= np.clip(borne_out, 0.1, 1)
        power = float(np.vdot(spectrum, spectrum).real) / spectrum.size / trf.size
        return Message(spectrum, power + TINY, score)


def _fit_mixture(histogram: Array, error_share: float, is_complex: bool) -> tuple[Array, Array]:
    """A gain and the log density at each modulus, for samples whose variance is ``error_share`` Gaussian error.

    The gain times a sample is the part of its posterior mean that no linear filter gives: the extrinsic mean.
    """
    squares = ((np.arange(MODULUS_COUNT) + 0.5) * MODULUS_STEP) ** 2
    totals = (1 - error_share) * VARIANCES + error_share
    densities = np.exp(-(1.0 if is_complex else 0.5) * (squares / totals + np.log(totals))) + 1e-300
    shares = 1 / (1 + VARIANCES)  # Strong scatterers are rare.
    for _ in range(EM_STEPS):
        shares = shares * (densities @ (histogram / (shares * densities).sum(axis=0)))[:, None]
    density = (shares * densities).sum(axis=0)
    posterior = shares * densities / density

    gains = 1 - error_share / totals
    mean_gain = (posterior * gains).sum(axis=0)
    spread = (posterior * gains**2).sum(axis=0) - mean_gain**2
    slope = min(histogram @ (mean_gain + squares * spread / error_share), 0.95)
    return ((mean_gain - slope) / (1 - slope)).astype(np.float32), np.log(density)
