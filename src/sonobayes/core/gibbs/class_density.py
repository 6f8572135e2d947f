"""The conditional density of one class's ξ and log γ, given its pixels. The arithmetic is scalar, hence `math`."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from sonobayes.core.arrays import Array
from sonobayes.core.loops.classes import power_sum
from sonobayes.core.model import priors

MAX_EXPONENT = 700.0  # Beyond it, exp overflows; a density this small is rejected all the same.


@dataclass(frozen=True, eq=False)
class Members:
    """The pixels of one class, as the log2 of their magnitudes."""

    log2_magnitudes: Array
    dimensions: int
    _log_sums: dict[float, float] = field(default_factory=dict, init=False)

    @cached_property
    def count(self) -> int:
        """The number of pixels."""
        return int(self.log2_magnitudes.size)

    @cached_property
    def components(self) -> int:
        """The number of real components."""
        return self.dimensions * self.count

    def log_power_sum(self, shape: float) -> float:
        """log Σ|x|^ξ. Each ξ costs one pass over the pixels, once."""
        if shape not in self._log_sums:
            self._log_sums[shape] = math.log(power_sum(self.log2_magnitudes, shape))
        return self._log_sums[shape]

    def log_evidence(self, shape: float) -> float:
        """The log likelihood of ξ, with γ integrated out under Jeffreys' prior."""
        order = self.components / shape
        return math.lgamma(order) - order * self.log_power_sum(shape) - self._log_normalisers(shape)

    def log_prior(self, shape: float, log_scale: float) -> float:
        """The prior's log density over (ξ, log γ), in which Jeffreys' is flat."""
        log_unit_variance = math.lgamma((self.dimensions + 2) / shape) - math.lgamma(self.dimensions / shape)
        log_std = log_scale / shape + log_unit_variance / 2
        return -0.5 * (log_std / priors.LOG_STD_SPREAD) ** 2 - math.log(shape)

    def log_conditional(self, shape: float, log_scale: float) -> float:
        """The log density over (ξ, log γ), up to a constant."""
        energy = math.exp(min(self.log_power_sum(shape) - log_scale, MAX_EXPONENT))
        likelihood = -energy - self.components / shape * log_scale - self._log_normalisers(shape)
        return likelihood + self.log_prior(shape, log_scale)

    def _log_normalisers(self, shape: float) -> float:
        return self.count * math.lgamma(1 + self.dimensions / shape)
