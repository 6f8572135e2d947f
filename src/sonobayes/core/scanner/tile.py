"""One chain of the TRF on one tile, which is a cyclic image under white noise of unit variance."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs import hmc, reflection
from sonobayes.core.gibbs.softening import Softened, softness
from sonobayes.core.gibbs.state import Classes, Problem, State, Tuning, block_of
from sonobayes.core.gibbs.trf import prior_of_each_pixel, sample_trf
from sonobayes.core.model import blur, ggd
from sonobayes.core.model.tiles import fade

STEPS_PER_SWEEP = 8  # Of the reflection kernel. A sweep of HMC is one of its trajectories.
FIRST_HMC_STEP = 0.05
# The start has none of the prior's spread, and each fresh velocity brings half of what is missing. So many at least.
BURN_IN_RUNS = 5
# Kept sweeps go on for so many trajectories without a fresh velocity. Their weights fade over this share of one.
LONGER, RAMP = 3, 0.3


@dataclass(frozen=True, eq=False)
class Tile:
    """One tile's posterior: the samples, the blur, and each pixel's class and log2(1/std).

    The reflection kernel samples it with the blur's power clipped at ``clip``, as `softening` tells.
    """

    observed: Array
    transfer: Array
    labels: Array
    log2_level: Array
    shapes: Array
    clip: float = math.inf

    @cached_property
    def width(self) -> float:
        """The prior's standard deviation in the tile's brighter pixels."""
        return float(np.exp2(-np.quantile(self.log2_level[::2, ::2], 0.05)))

    @cached_property
    def variance(self) -> float:
        """The prior's, in one real component of a typical pixel."""
        dimensions = 2 if np.iscomplexobj(self.observed) else 1
        return float(np.exp2(-2 * np.median(self.log2_level[::2, ::2]))) / dimensions


@dataclass(frozen=True, eq=False)
class Walk:
    """Where a chain stands. Its sums are over ``kept`` sweeps, of the TRF and of its squared modulus.

    ``data`` is the spectrum that it samples under, in place of the tile's own.
    """

    trf: Array | None = None
    data: Array | None = None
    step_size: float = FIRST_HMC_STEP
    sweeps: int = 0
    kept: int = 0
    total: Array | float = 0.0
    squares: Array | float = 0.0

    def without_sums(self) -> "Walk":
        """All that `walk` needs to go on."""
        return Walk(self.trf, self.data, self.step_size)

    def then(self, more: "Walk") -> "Walk":
        """This walk, and one that went on from it."""
        counts = self.sweeps + more.sweeps, self.kept + more.kept
        sums = self.total + more.total, self.squares + more.squares
        return Walk(more.trf, more.data, more.step_size, *counts, *sums)


def walk(tile: Tile, last: Walk, tuning: Tuning, key: tuple[int, ...], discarded: int, kept: int) -> Walk:
    """Go on from ``last``, or from a Wiener estimate. The sums that come back are those of these sweeps alone."""
    rng, soft = np.random.default_rng(key), softness(tile.transfer, tile.clip)
    block = block_of(tile.observed, soft * tile.transfer)
    problem = Problem(block, tile.log2_level, None)
    classes = Classes(tile.shapes, ggd.log_scale_from_std(tile.shapes, 1, problem.dimensions))
    columns = np.s_[:, : block.transfer.shape[1]]
    if (trf := last.trf) is None:
        trf = blur.wiener(tile.observed, tile.transfer[columns], tile.width**-2)
    state = State(trf.copy(), tile.labels, classes, 1.0)
    if tuning.kernel == "hmc":
        return _by_hmc(rng, problem, state, replace(tuning, step_size=last.step_size), discarded, kept)

    softened = Softened(blur.forward(tile.observed), block.transfer, soft[columns])
    data = softened.first_data(tile.variance) if last.data is None else last.data
    (shapes, rates), trf = prior_of_each_pixel(problem, state), state.trf
    total, squares = np.zeros_like(trf), np.zeros(trf.shape, np.float32)
    adjoint = block.transfer.conj() / np.float32(block.bound)
    burn_in = [
        (sweeps, 0) for sweeps in _parts(discarded, max(round(discarded / tuning.trajectory), BURN_IN_RUNS))
    ]
    runs = [(sweeps, sweeps) for sweeps in _parts(kept, round(kept / tuning.trajectory / LONGER))]
    for sweeps, weight in burn_in + runs:
        pull = blur.inverse(data * adjoint, trf)
        shares = _taper(STEPS_PER_SWEEP * sweeps, STEPS_PER_SWEEP * RAMP * tuning.trajectory)
        mean, square = reflection.follow(rng, replace(block, pull=pull), trf, shapes, rates, shares)
        data = softened.renewed(data, mean)
        if weight:
            total, squares = total + weight * mean, squares + weight * square
    return Walk(trf, data, last.step_size, discarded + kept, kept, total, squares)


def _by_hmc(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning, discarded: int, kept: int
) -> Walk:
    total, squares = np.zeros_like(state.trf), np.zeros(state.trf.shape, np.float32)
    for sweep in range(discarded + kept):
        state, acceptance = sample_trf(rng, problem, state, tuning)
        tuning = hmc.tune(tuning, acceptance, sweep + 1 if sweep < discarded else None)
        total += state.trf * (sweep >= discarded)
        squares += np.abs(state.trf) ** 2 * (sweep >= discarded)
    return Walk(state.trf, None, tuning.step_size, discarded + kept, kept, total, squares)


def _parts(sweeps: int, count: int) -> list[int]:
    """Nearly equal lengths that add up to ``sweeps``, and none of them 0."""
    count = min(max(count, 1), sweeps)
    return [(sweeps + part) // count for part in reversed(range(count))]


def _taper(steps: int, ramp: float) -> Array:
    """Weights that sum to 1. Along a trajectory the TRF swings about its mean, and soft ends cancel the swings."""
    weights = np.sqrt(fade(steps, ramp))
    return np.asarray(weights / weights.sum())
