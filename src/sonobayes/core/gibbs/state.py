"""What a chain of the Gibbs sampler is given, and where it stands. All of it is in normalised units."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.

from sonobayes.core.arrays import Array
from sonobayes.core.loops.reshaping import NEIGHBOURHOOD
from sonobayes.core.model import blur, ggd
from sonobayes.core.model.filters import (
    CyclicFilter,
    convolution,
    identity_minus,
    identity_minus_gram,
    spectral,
)

# HᵀH is divided by this much more than its largest eigenvalue, so that A = I − μHᵀH/σ² stays positive.
HEADROOM = 1.02
# The bound of the pairs' blur, as a share of the whole blur's.
LEAST_PAIR_SHARE = 1e-3  # It is raised to this, which keeps their step finite.
MOST_PAIR_SHARE = 0.25  # Above this, their steps are too short to repay a move of their own.


@dataclass(frozen=True, eq=False)
class Pairs:
    """A `Block`'s operators for the differences within pairs of lines. ``free`` is 1 where a pair may move, else 0."""

    bound: float
    contraction: CyclicFilter
    root: CyclicFilter
    free: Array


@dataclass(frozen=True, eq=False)
class Block:
    """One observed image y and its blur H, in the forms that the steps need.

    ``transfer`` is the spectrum of ``blur``, and ``bound`` is just above its peak power. ``contraction`` is
    A = I − HᵀH / ``bound``, ``root`` is its square root, and ``pull`` is Hᵀy / ``bound``. It has ``pairs`` if their
    blur is weak enough to be worth a move of their own. ``neighbours`` has the eigenvalues and the eigenvectors of
    HᵀH among a pixel and its neighbours, which are numbered row by row.
    """

    observed: Array
    blur: CyclicFilter
    transfer: Array
    bound: float
    contraction: CyclicFilter
    root: CyclicFilter
    pull: Array
    pairs: Pairs | None = None
    neighbours: tuple[Array, Array] | None = None


def make_block(observed: Array, kernel: Array) -> Block:
    """Precompute a `Block`."""
    real = not np.iscomplexobj(observed)
    observed = np.ascontiguousarray(observed, np.float32 if real else np.complex64)
    spectrum = blur.transfer_function(kernel, shape := observed.shape, real=False).astype(np.complex64)
    block = block_of(observed, spectrum)
    # Made from the short kernel, these filters are fast at any size of image.
    return replace(
        block,
        blur=convolution(kernel, shape, real=real),
        contraction=identity_minus_gram(kernel, 1 / block.bound, shape, real=real),
        pairs=_pairs(kernel, shape, block.bound, real=real),
        neighbours=_among_neighbours(blur.inverse(np.abs(block.transfer) ** 2, observed)),
    )


def _among_neighbours(gram: Array) -> tuple[Array, Array]:
    """`Block.neighbours`, from the cyclic kernel of HᵀH."""
    places = np.indices(NEIGHBOURHOOD).reshape(2, -1)
    rows, lines = places[:, :, None] - places[:, None]
    values, vectors = np.linalg.eigh(gram[rows % gram.shape[0], lines % gram.shape[1]])
    return np.maximum(values, 0), vectors


def _pairs(kernel: Array, shape: tuple[int, ...], bound: float, *, real: bool) -> Pairs | None:
    width, halved = kernel.shape[1], (shape[0], shape[1] // 2)
    # With an odd number of lines, one is left unpaired. The pairs that the blur would join across it are held.
    free = np.arange(halved[1]) < halved[1] - shape[1] % 2 * (width // 2)
    if not free.any():
        return None
    difference = np.diff(np.pad(kernel, ((0, 0), (1, 1))), axis=1) / np.sqrt(2)
    gram = scipy.signal.correlate(difference, difference)[:, width % 2 :: 2]
    power = np.maximum(blur.transfer_function(gram, halved, real=False).real, 0)
    own = max(HEADROOM * float(power.max()), LEAST_PAIR_SHARE * bound)
    if own > MOST_PAIR_SHARE * bound:
        return None
    root = spectral(np.sqrt(1 - power / own), real=real)
    free = np.tile(free.astype(np.float32), (shape[0], 1))
    return Pairs(own, identity_minus(gram, 1 / own, halved, real=real), root, free)


def block_of(observed: Array, spectrum: Array) -> Block:
    """The `Block` of a single-precision image, from its blur's full spectrum. It has no pairs."""
    real, power = not np.iscomplexobj(observed), np.abs(spectrum) ** 2
    transfer = spectrum[:, : spectrum.shape[1] // 2 + 1] if real else spectrum
    bound = HEADROOM * float(power.max())
    gains = spectrum, 1 - power / bound, np.sqrt(1 - power / bound)
    blurring, contraction, root = (spectral(gain, real=real) for gain in gains)
    pull = spectral(spectrum.conj() * (1 / bound), real=real)(observed)
    return Block(observed, blurring, transfer, bound, contraction, root, pull)


@dataclass(frozen=True, eq=False)
class Problem:
    """The posterior to sample: the data and their blur, and the labels that are ``free``, or ``None`` if none is."""

    block: Block
    free: Array | None = None

    @property
    def dimensions(self) -> int:
        """1 for real samples, 2 for complex ones."""
        return 2 if np.iscomplexobj(self.block.observed) else 1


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
    """One draw. Labels count from 0, and ``noise_variance`` is that of one real component.

    ``heading`` is the direction, +1 or −1, in which `reshaping` will next move ξ; 0 before its first move.
    """

    trf: Array
    labels: Array
    classes: Classes
    noise_variance: float
    auxiliary: Auxiliary | None = None
    heading: int = 0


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
    pair_steps
        The reflection kernel's steps in a sweep on pairs of lines, where the blur has those.
    """

    beta: tuple[float, float]
    kernel: str = "reflection"
    steps: int = 16
    trajectory: float = 32.0
    step_size: float = 1e-3
    pair_steps: int = 8

    @property
    def work(self) -> int:
        """About how many reflection steps a sweep costs."""
        return 100 if self.kernel == "hmc" else self.steps + self.pair_steps // 2 + 2
