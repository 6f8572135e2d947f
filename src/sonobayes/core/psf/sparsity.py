"""The phase of a PSF that holds at all depths, as the one that makes the deconvolved tissue sparsest.

An error of phase mixes neighbouring scatterers, and mixtures are closer to Gaussian. Speckle that is
Gaussian to begin with says nothing about phase, so any other than zero must prove itself.
"""

from itertools import product

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur
from sonobayes.core.model.tiles import fade
from sonobayes.core.psf.messages import FADED_EDGE, FIT_ROUNDS, TINY, Message, SparseBlock
from sonobayes.core.psf.shaping import (
    ENVELOPE_WIDTH,
    MAX_SIZE,
    energy_offset,
    kernel_of,
    minimum_phase,
    pulse_frequencies,
)
from sonobayes.core.psf.tissue import Tissue

MIN_ROWS = 32  # A shorter scan has too few echoes to tell phase by.
MAX_PIXELS = 65_536  # The fit uses this many pixels of the best tissue. More would delay the first picture.
DARK_PATCH = 11  # A patch of this many pixels each way counts for less
DARK_LEVEL = 0.25  # if it has under this share of the mean power. Speckle is seldom that dark.
QUIET_SHARE = 0.2  # The noise is measured at this share of the frequencies, where the kernel is weakest.
MIN_NOISE = (
    3e-4  # The noise is at least this share of the peak power (35 dB). The magnitude is no better known.
)
CHANCE = 150.0  # A gain in log-likelihood that the fit does not reach on Gaussian speckle.


def sparsest_phase(tissue: Tissue, magnitude: Array) -> Array:
    """The phase that makes the tissue sparsest, in radians on the magnitude's grid; or zero if none clearly does."""
    if len(tissue.samples) < MIN_ROWS:
        return np.zeros(magnitude.shape)
    starts = _starts(magnitude, np.iscomplexobj(tissue.samples))
    phases = _PhaseFit(*_best_tissue(tissue), starts[0])
    # A start that chance favours may lead to a false peak, so it must beat zero phase clearly.
    scores = [phases.quick_score(start) + (CHANCE / 2 if start is starts[0] else 0) for start in starts]
    kernel = phases.fitted(starts[np.argmax(scores)])
    if phases.score(kernel) - phases.score(starts[0]) < CHANCE:
        return np.zeros(magnitude.shape)
    return np.asarray(np.angle(blur.transfer_function(kernel, magnitude.shape, real=False)))


class _PhaseFit:
    """Scores and fits the phases of kernels on a block of tissue. The magnitude is always the ``plain`` kernel's."""

    def __init__(self, samples: Array, weight: Array, plain: Array) -> None:
        level = np.sqrt(np.mean(np.abs(samples) ** 2)) / np.linalg.norm(plain)
        self.block = SparseBlock(samples / level, [weight])
        reach = np.minimum(np.floor_divide(MAX_SIZE, 3), np.subtract(plain.shape, 1) // 2)
        self.lags = np.ix_(*(np.arange(-far, far + 1) for far in reach))  # Of the taps that are fitted.
        self.magnitude = np.abs(self.block.transfer(plain))
        excess = np.abs(self.block.spectrum) ** 2 / samples.size - self.magnitude**2
        is_quiet = self.magnitude <= np.quantile(self.magnitude, QUIET_SHARE)
        self.noise = max(float(excess[is_quiet].mean()), MIN_NOISE)

    def quick_score(self, kernel: Array) -> float:
        """The log-likelihood of the Wiener estimate alone, up to a constant."""
        return self.block.renewed(Message(), self._with_phase_of(kernel), self.noise).score

    def score(self, kernel: Array) -> float:
        return self.block.settled(self._with_phase_of(kernel), self.noise).score

    def fitted(self, kernel: Array) -> Array:
        """The kernel with a freely fitted phase. Each round regresses on the message, and keeps the kernel compact."""
        block, message, power = self.block, Message(), self.magnitude**2
        transfer = self._with_phase_of(kernel)
        for _ in range(FIT_ROUNDS):
            message = block.renewed(message, transfer, self.noise)
            energy = block.samples.size * message.power
            turn = (block.spectrum * (transfer * message.spectrum).conj()).imag / (power + TINY) / energy
            kernel = blur.inverse(transfer * (1 + 1j * turn), block.samples)[self.lags]
            # Taps are shrunk where they do not stand out from their error.
            envelope = ndimage.gaussian_filter(np.abs(kernel) ** 2, ENVELOPE_WIDTH)
            error = min(message.variance / energy * float(power.mean()), float(envelope.max()) / 10)
            kernel *= 1 - error / np.maximum(envelope, error)
            transfer = self._with_phase_of(kernel)
        return kernel

    def _with_phase_of(self, kernel: Array) -> Array:
        transfer = self.block.transfer(kernel)
        return np.asarray(transfer * (self.magnitude / (np.abs(transfer) + TINY)))


def _best_tissue(tissue: Tissue) -> tuple[Array, Array]:
    """The rows with most tissue, faded at their edges, and each pixel's weight."""
    lines = fft.prev_fast_len(tissue.samples.shape[1], real=True)
    rows = fft.prev_fast_len(min(len(tissue.samples), max(MAX_PIXELS // lines, MIN_ROWS)), real=True)
    # Rounded, so that the choice between equals does not hang on the input's units.
    top = np.convolve(tissue.weight.mean(axis=1), np.ones(rows) / rows, "valid").round(3).argmax()
    samples, weight = (image[top : top + rows, :lines] for image in (tissue.samples, tissue.weight))
    window = np.outer(fade(rows, FADED_EDGE), fade(lines, min(FADED_EDGE, lines / 8)))
    # Most tissue counts fully, since a weight that varies would blur the messages.
    weight = np.minimum(1.5 * weight / weight.max(), 1) * window**2
    # Beside a bright region the flattened level dips, and such a dark patch would pass for sparse tissue.
    power = ndimage.uniform_filter(np.abs(samples) ** 2, DARK_PATCH)
    weight *= np.minimum(power / (DARK_LEVEL * np.average(power, weights=weight)), 1) ** 2
    return samples * window, weight


def _starts(magnitude: Array, is_complex: bool) -> list[Array]:
    """Kernels to start from, since the score has many peaks. They go from zero phase, the first, to minimum phase."""
    minimum = minimum_phase(magnitude)
    frequency = pulse_frequencies(magnitude**2, is_complex)[:, None]
    kernels = []
    for share in (0, 0.5, 1):
        offset = energy_offset(kernel_of(magnitude * np.exp(1j * share * minimum), is_complex))[0]
        for delay, turn in product((0, 0.5), (0,) if is_complex else (0, 1 / 3, 2 / 3)):
            ramp = 2 * np.pi * (round(offset + delay) - delay) * frequency
            phase = share * minimum + ramp + np.pi * turn * np.sign(frequency)
            kernels.append(kernel_of(magnitude * np.exp(1j * phase), is_complex))
    return kernels
