"""Fitting a kernel's phase to a block of tissue, by message passing."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur
from sonobayes.core.psf.messages import TINY, Message, renewed
from sonobayes.core.psf.spectra import grid_for

MIN_NOISE = 3e-4  # Power under the spectrum's peak (35 dB) below which the magnitude is not trusted.
QUIET_QUANTILE = 0.2  # The frequencies at which the kernel is weakest show the block's noise.
KNEE = 4.0  # Power, over the mean, above which a sample counts as a scatterer of its own.
MOMENTUM = 0.6  # The carrier's phase and its timing trade against each other along a shallow valley.
MAX_TAPS = (41, 21)  # (depth, line) that are fitted.
ENVELOPE_WIDTH = (1.5, 0.8)  # Samples over which a kernel's energy is smoothed to tell its tails from chance.
TAIL_MARGIN = 2.0  # Taps with less than this many times the energy of their own error are dropped.


@dataclass(frozen=True)
class Fit:
    """A phase, and the message that goes with it.

    Attributes
    ----------
    taps
        A compact kernel. Only its phase counts.
    transfer, velocity
        The block's magnitude with that phase, and its last change.
    """

    taps: Array
    transfer: Array
    velocity: Array | float = 0.0
    message: Message = field(default_factory=Message)

    @property
    def score(self) -> float:
        """The block's log-likelihood, up to a constant."""
        return self.message.score


class FadedPatch:
    """Tissue of an even level whose edges are faded, with the PSF's magnitude there."""

    def __init__(self, samples: Array, weight: Array, zero_phase_kernel: Array) -> None:
        self.samples, self.weight = samples, weight
        self.is_complex = np.iscomplexobj(samples)
        self.magnitude = np.abs(self._transfer(zero_phase_kernel))
        spectrum = blur.forward(samples)
        power = np.abs(spectrum) ** 2 / samples.size
        level = float(power.mean() / np.mean(self.magnitude**2))
        self.spectrum = spectrum / level**0.5
        quiet = self.magnitude <= np.quantile(self.magnitude, QUIET_QUANTILE)
        self.noise = max(float(np.mean(power[quiet] / level - self.magnitude[quiet] ** 2)), MIN_NOISE)
        self.wiener = self.magnitude / (self.magnitude**2 + self.noise)

    def start(self, kernel: Array) -> Fit:
        """The fit that takes the phase of ``kernel`` and knows nothing of the TRF."""
        return Fit(kernel, self._with_phase_of(kernel))

    def peakedness(self, kernel: Array) -> float:
        """How heavy the tails of the Wiener estimate are under the kernel's phase: a quick score."""
        turn = self._with_phase_of(kernel).conj() / (self.magnitude + TINY)
        power = np.abs(blur.inverse(self.spectrum * self.wiener * turn, self.samples)) ** 2
        power /= np.average(power, weights=self.weight)
        return -float(np.average(np.log(1 + power / KNEE), weights=self.weight))

    def step(self, fit: Fit, *, move: bool = True) -> Fit:
        """Renew the message, and with ``move`` the phase."""
        message = renewed(fit.message, self.spectrum, fit.transfer, self.noise, [self.weight], self.samples)
        if not move:
            return replace(fit, message=message)
        energy = self.samples.size * message.power
        turn = (self.spectrum * (fit.transfer * message.spectrum).conj()).imag / (self.magnitude**2 + TINY)
        change = 1j * fit.transfer * turn / energy
        tap_error = message.variance / energy * float(np.mean(self.magnitude**2)) / 2
        taps = self._compact(fit.transfer + change + MOMENTUM * fit.velocity, tap_error)
        transfer = self._with_phase_of(taps)
        return Fit(taps, transfer, transfer - fit.transfer, message)

    def _compact(self, transfer: Array, tap_error: float) -> Array:
        """The kernel of a noisy spectrum, shrunk where it does not stand out from its error."""
        reach = (np.minimum(MAX_TAPS, grid_for(self.weight.shape)) - 1) // 2
        taps = blur.inverse(transfer, self.samples)[np.ix_(*(np.arange(-lags, lags + 1) for lags in reach))]
        envelope = ndimage.gaussian_filter(np.abs(taps) ** 2, ENVELOPE_WIDTH)
        threshold = min(TAIL_MARGIN * tap_error, float(envelope.max()) / 10)
        return np.asarray(taps * (1 - threshold / np.maximum(envelope, threshold)))

    def _with_phase_of(self, kernel: Array) -> Array:
        transfer = self._transfer(kernel)
        return np.asarray(transfer * (self.magnitude / (np.abs(transfer) + TINY)))

    def _transfer(self, kernel: Array) -> Array:
        single = kernel.astype(self.samples.dtype)
        return blur.transfer_function(single, self.samples.shape, real=not self.is_complex)
