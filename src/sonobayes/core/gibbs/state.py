"""What a chain of the Gibbs sampler is given, and where it stands. All of it is in normalised units.

Images are ``(block, depth, line)``. Each block has a cyclic blur of its own, and the blocks share the
classes and the noise variance. The paper's model is one block.
"""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur, ggd
from sonobayes.core.model.filters import CyclicFilter, convolution, identity_minus_gram, spectral

# HᵀH is divided by this much more than its largest eigenvalue, so that A = I − μHᵀH/σ² stays positive.
HEADROOM = 1.02


@dataclass(frozen=True, eq=False)
class Block:
    """One observed image y and its blur H, in the forms that the steps need.

    ``transfer`` is the spectrum of ``blur``. ``contraction`` is A = I − HᵀH / ``bound``, and ``pull`` is
    Hᵀy / ``bound``.
    """

    observed: Array
    blur: CyclicFilter
    transfer: Array
    bound: float
    contraction: CyclicFilter
    pull: Array


def make_block(observed: Array, kernel: Array) -> Block:
    """Precompute a `Block`."""
    real = not np.iscomplexobj(observed)
    observed = np.ascontiguousarray(observed, np.float32 if real else np.complex64)
    transfer = blur.transfer_function(kernel, observed.shape, real=real).astype(np.complex64)
    bound = HEADROOM * float(np.abs(transfer).max()) ** 2
    contraction = identity_minus_gram(kernel, 1 / bound, observed.shape, real=real)
    pull = blur.convolve(observed, transfer.conj() / bound)
    return Block(observed, convolution(kernel, observed.shape, real=real), transfer, bound, contraction, pull)


def block_of(observed: Array, spectrum: Array) -> Block:
    """The `Block` of a single-precision image of a fast size, from its blur's full spectrum."""
    real, power = not np.iscomplexobj(observed), np.abs(spectrum) ** 2
    transfer, bound = (
        spectrum[:, : spectrum.shape[1] // 2 + 1] if real else spectrum,
        HEADROOM * float(power.max()),
    )
    pull = blur.convolve(observed, transfer.conj() / bound)
    return Block(
        observed, spectral(spectrum, real=real), transfer, bound, spectral(1 - power / bound, real=real), pull
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """The posterior to sample.

    Attributes
    ----------
    blocks
        The data and their blurs.
    log2_level
        A pixel of the TRF times its level follows its class's distribution.
    free
        The labels that are sampled, or ``None`` if all are held.
    """

    blocks: tuple[Block, ...]
    log2_level: Array
    free: Array | None

    @property
    def dimensions(self) -> int:
        """1 for real samples, 2 for complex ones."""
        return 2 if np.iscomplexobj(self.blocks[0].observed) else 1


@dataclass(frozen=True, eq=False)
class Classes:
    """Each class's ξ and the logarithm of its γ."""

    shape: Array
    log_scale: Array

    def std(self, dimensions: int) -> Array:
        """Each class's standard deviation."""
        return np.asarray(np.exp(self.log_scale / self.shape + ggd.log_unit_std(self.shape, dimensions)))


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """The reflection kernel's image m, and the noise variance at which it was last updated."""

    image: Array
    noise_variance: float


@dataclass(frozen=True, eq=False)
class State:
    """One draw. Labels count from 0, and ``noise_variance`` is that of one real component."""

    trf: Array
    labels: Array
    classes: Classes
    noise_variance: float
    auxiliary: Auxiliary | None = None


@dataclass(frozen=True)
class Tuning:
    """What may be adapted during burn-in, and is then held.

    Attributes
    ----------
    beta
        The Potts granularity as ``(depth, line)``.
    kernel
        Which kernel samples the TRF.
    steps, trajectory
        The reflection kernel's steps in a sweep, and the mean number between fresh auxiliary images.
    step_size
        HMC's leapfrog step.
    """

    beta: tuple[float, float]
    kernel: str = "reflection"
    steps: int = 16
    trajectory: float = 32.0
    step_size: float = 1e-3

    @property
    def work(self) -> int:
        """About how many reflection steps a sweep costs."""
        return 100 if self.kernel == "hmc" else self.steps + 2
