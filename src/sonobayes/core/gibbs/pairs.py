"""The reflection kernel on the differences between neighbouring lines. It is exact too, and takes longer steps.

A beam is wider than a line, so the scan hardly notices when one pixel rises and its neighbour falls. The lines are
paired from a random one on, and each pair's sum is held. The differences are then an image of half the size under a
far weaker blur, and the kernel's step is longer by the ratio of the two blurs' peak gains.
"""

import math

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import Block
from sonobayes.core.loops.pairs import ROOT_HALF, PairSteps, shift_pairs, split_pairs
from sonobayes.core.loops.vector_math import random_keys
from sonobayes.core.model.filters import components


def move_pairs(
    rng: np.random.Generator,
    block: Block,
    trf: Array,
    mean: Array,
    shape: Array,
    rate: Array,
    noise_variance: float,
    steps: int,
) -> None:
    """One trajectory, in place. ``mean`` is the block's m̄(x), and ``shape`` and ``rate`` are each pixel's ξ and 1/γ."""
    pairs, first = block.pairs, int(rng.integers(trf.shape[1]))
    assert pairs is not None

    def by_side(image: Array) -> Array:
        return components(split_pairs(image.reshape(trf.shape), first)).reshape(2, -1)

    # m̄(x) − x is Hᵀ(y − Hx) over the block's bound.
    pull = np.subtract(*by_side(mean - trf)) * (ROOT_HALF * np.float32(block.bound / pairs.bound))
    variance = noise_variance / pairs.bound
    velocity = math.sqrt(variance) * pairs.root.of_white_noise(rng)
    shift, free, keys = np.zeros_like(velocity), pairs.free.reshape(-1), random_keys(rng, steps)
    moved = components(shift), components(velocity), pull, by_side(trf), by_side(shape), by_side(rate)
    pairs.contraction.take_steps(shift, PairSteps(*moved, free, variance, keys, np.empty_like(free)))
    shift_pairs(trf, first, shift)
