"""Longer steps for the TRF's sampler, by holding the strongest frequencies of a scan less tightly.

The reflection kernel's step is set by the PSF's peak gain. But the scan pins the few frequencies near that peak so
well that they add next to nothing to the TRF's uncertainty. So their gain is clipped, which lets them wander a little
more. That alone would also shrink their mean, so what the mean leaves unexplained is added back to the data.

Notes
-----
With the clipped blur H′ = sH, a chain samples under data y′ that it renews from its mean x̄ after each trajectory:
y′ ← sy + (1 − s²)(y′ − H′x̄). This is the method of multipliers. At its fixed point H′ᵀ(y′ − H′x̄) = Hᵀ(y − Hx̄), so the
data pull on the mean as they should. Under a Gaussian prior that mean is exact. The kernel needs only the pull of y′,
H′ᵀy′ over the blur's bound. Wherever s < 1, H′ᵀH′ is that bound over the headroom, so one filter renews the pull.
"""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import HEADROOM, Block, block_of
from sonobayes.core.model.filters import CyclicFilter, spectral

ADDED_VARIANCE = 0.03  # The share by which clipping may raise the posterior variance of a typical pixel.
# A clipped frequency keeps this ratio of signal to noise. With less, its mean would take too long to settle.
LEAST_RATIO = 1.5
# The clips that are tried, as shares of the peak power. Under a lower one, the steps would be too long to be accepted.
CLIPS = np.geomspace(1, 1 / 20, 14)


def clip_for(transfer: Array, variance: float) -> float:
    """The power at which to clip a blur, under noise of unit variance and a prior of this ``variance``."""
    power = np.abs(transfer) ** 2
    clips, some = CLIPS * float(power.max()), power[::2, ::2]
    left = np.array([np.mean(1 / (1 + variance * np.minimum(some, clip))) for clip in clips.tolist()])
    return max(float(np.interp(1 + ADDED_VARIANCE, left / left[0], clips)), LEAST_RATIO / variance)


def softness(transfer: Array, clip: float) -> Array:
    """The factor s that clips each frequency's power."""
    return np.asarray(1 / np.maximum(np.abs(transfer) / np.float32(np.sqrt(clip)), 1))


@dataclass(frozen=True, eq=False)
class Softened:
    """A clipped blur: the ``block`` of sy and H′, and the filter 1 − s², which picks the ``clipped`` frequencies."""

    block: Block
    clipped: CyclicFilter

    @classmethod
    def of(cls, observed: Array, transfer: Array, clip: float) -> "Softened":
        """Clip the blur that has this full spectrum."""
        soft, real = softness(transfer, clip), not np.iscomplexobj(observed)
        return cls(
            block_of(spectral(soft, real=real)(observed), soft * transfer), spectral(1 - soft**2, real=real)
        )

    def first_pull(self, trf: Array, variance: Array) -> Array:
        """The pull that would hold a ``trf`` in place against a Gaussian prior, whose ``variance`` changes slowly."""
        return np.asarray(self.block.pull + self.clipped(trf) * (1 / (variance * self.block.bound)))

    def renewed(self, pull: Array, mean: Array) -> Array:
        """The next pull, from the last and the TRF's ``mean`` under it."""
        return np.asarray(self.block.pull + self.clipped(pull - mean * np.float32(1 / HEADROOM)))
