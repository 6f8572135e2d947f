"""What the baselines share: a scan under one cyclic blur, and the variances that it implies."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.model import blur
from sonobayes.core.preparation.offsets import find_offsets
from sonobayes.core.psf.kernels import Psf, as_psf
from sonobayes.core.scan import Scan, as_floats, as_scan

# Of the noise's variance over the TRF's, relative to the blur's peak power gain: an SNR from 70 to -20 dB.
RATIO_BOUNDS = (1e-7, 1e2)
# The least ratio where the model does not hold: 25 dB. Below it a real spectrum is clutter, not tissue.
CLUTTER_RATIO = 3e-3
# The misfit of a spectrum that the model explains has a standard deviation of 0.8 / √(frequencies).
MISFIT_LIMIT = 5 * 0.8


@dataclass(frozen=True, eq=False)
class BlurredScan:
    """The scan y = Hx + noise, for one kernel. ``is_band`` marks rows that were cut out for that kernel."""

    samples: Array
    kernel: Array
    is_band: bool = False

    @property
    def dimensions(self) -> int:
        return 2 if np.iscomplexobj(self.samples) else 1

    @cached_property
    def transfer(self) -> Array:
        return blur.transfer_function(self.kernel, self.samples.shape, real=self.dimensions == 1)

    @cached_property
    def gain(self) -> Array:
        """|Ĥ|², the transfer function of HᵀH."""
        return np.asarray(np.abs(self.transfer) ** 2)

    @cached_property
    def matched(self) -> Array:
        """Hᵀy."""
        return blur.convolve(self.samples, self.transfer.conj())

    @cached_property
    def variances(self) -> tuple[float, float]:
        """The most likely variances of the noise and of the TRF, if both are white and Gaussian.

        That fit counts a real scan's clutter as signal. So the noise is raised if the spectrum departs from
        the fit by more than chance, and for a band, whose kernel holds at one depth only.
        """
        # Line offsets lie in the first row of the spectrum, and are no evidence on either.
        rows = slice(1 if (self.samples != self.samples[0]).any() else 0, None)
        power, gain = np.abs(blur.forward(self.samples)[rows]) ** 2 / self.samples.size, self.gain[rows]

        def cost(log_ratio: float) -> float:
            expected = gain + math.exp(log_ratio)
            return float(np.log(np.mean(power / expected)) + np.mean(np.log(expected)))

        lowest, highest = (math.log(bound * self.gain.max()) for bound in RATIO_BOUNDS)
        ratio = math.exp(optimize.minimize_scalar(cost, bounds=(lowest, highest), method="bounded").x)
        whitened = power / (gain + ratio)
        trf_variance = float(whitened.mean())
        # Under the model these are exponential, and the mean of their logarithm is minus Euler's constant.
        misfit = -np.log(whitened / trf_variance + np.finfo(float).eps).mean() - np.euler_gamma
        if self.is_band or misfit > MISFIT_LIMIT / math.sqrt(whitened.size):
            ratio = max(ratio, CLUTTER_RATIO * float(self.gain.max()))
        return ratio * trf_variance, trf_variance

    @property
    def wiener_weight(self) -> float:
        noise_variance, trf_variance = self.variances
        return noise_variance / trf_variance


def checked_inputs(rf: Scan | ArrayLike, psf: Psf | ArrayLike) -> tuple[Array, Psf]:
    samples = as_floats(as_scan(rf).data)
    # A blur that passes no constant cannot explain a line's offset, which would spread into streaks.
    samples = samples - find_offsets(samples, np.ones(samples.shape, bool))
    return samples, as_psf(psf, samples)


def check_weight(weight: float | None) -> None:
    if weight is not None and not (isinstance(weight, Real) and 0 <= weight < math.inf):
        raise InputError(f"weight must be a number of at least 0, or None to have it chosen, not {weight!r}.")
