"""The chains of the TRF on one tile, which is a cyclic image under white noise of unit variance.

The reflection kernel samples it under the clipped blur that `softening` describes.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs import hmc, reflection
from sonobayes.core.gibbs.softening import Softened
from sonobayes.core.gibbs.state import Block, block_of
from sonobayes.core.model.tiles import fade
from sonobayes.core.spare_cores import side_by_side

STEPS_PER_SWEEP = 8  # The reflection kernel's steps in a sweep. A sweep of HMC is one of its trajectories.
# A run is a stretch of sweeps with one velocity. The pull is renewed after each.
SETTLING_RUNS = 3  # The second half of burn-in is cut into this many runs.
TRAJECTORIES_PER_RUN = 3  # A run of kept sweeps is this many times as long as the tile's `trajectory`.
RAMP_SHARE = 0.3  # The weights of a run's steps fade in and out over this share of a trajectory.


@dataclass(frozen=True, eq=False)
class TileChain:
    """One chain: each pixel's ξ and 1/γ, flat, and its present TRF. `Softened` renews its own ``pull``."""

    shape: Array
    rate: Array
    trf: Array
    pull: Array | None = None
    step_size: float = hmc.FIRST_STEP


@dataclass(frozen=True, eq=False)
class Tile:
    """The samples, their blur, and the chains.

    Attributes
    ----------
    variance
        The prior's variance in one real component, averaged around each pixel.
    trajectory
        The sweeps in which a bright pixel swings across its prior.
    clip
        The power at which the blur is clipped.
    """

    observed: Array
    transfer: Array
    chains: tuple[TileChain, ...]
    variance: Array
    kernel: str
    trajectory: int
    clip: float = math.inf

    def advanced(self, key: tuple[int, ...], discarded: int, kept: int) -> tuple["Tile", Array, Array]:
        """The tile after these sweeps; and over the kept ones, each chain's sum of x and all chains' sum of |x|²."""
        if self.kernel == "hmc":
            sample = partial(_by_hmc, block_of(self.observed, self.transfer))
        else:
            sample = partial(self._by_reflection, Softened.of(self.observed, self.transfer, self.clip))
        moved = side_by_side(
            lambda chain: sample(np.random.default_rng((*key, chain)), self.chains[chain], discarded, kept),
            range(len(self.chains)),
        )
        chains, totals, squares = zip(*moved, strict=True)
        return replace(self, chains=chains), np.stack(totals), np.sum(squares, axis=0)

    def _by_reflection(
        self, softened: Softened, rng: np.random.Generator, last: TileChain, discarded: int, kept: int
    ) -> tuple[TileChain, Array, Array]:
        trf = last.trf.copy()
        pull = softened.first_pull(trf, self.variance) if last.pull is None else last.pull
        total, squares = np.zeros_like(trf), np.zeros(trf.shape, np.float32)
        # Dim pixels start far out in their prior, and each fresh velocity takes half of the excess energy away.
        burn_in = [1] * (discarded // 2) + _parts(discarded - discarded // 2, SETTLING_RUNS)
        kept_runs = _parts(kept, round(kept / self.trajectory / TRAJECTORIES_PER_RUN))
        for run, sweeps in enumerate(burn_in + kept_runs):
            # Along a run the TRF swings about its mean, and weights with soft ends cancel the swings.
            weights = np.sqrt(fade(STEPS_PER_SWEEP * sweeps, STEPS_PER_SWEEP * RAMP_SHARE * self.trajectory))
            block = replace(softened.block, pull=pull)
            mean, square = reflection.follow(rng, block, trf, last.shape, last.rate, weights / weights.sum())
            pull = softened.renewed(pull, mean)
            if run >= len(burn_in):
                total += sweeps * mean
                squares += sweeps * square
        return replace(last, trf=trf, pull=pull), total, squares


def _by_hmc(
    block: Block, rng: np.random.Generator, last: TileChain, discarded: int, kept: int
) -> tuple[TileChain, Array, Array]:
    trf, step = last.trf, last.step_size
    total, squares = np.zeros_like(trf), np.zeros(trf.shape, np.float32)
    for sweep in range(1, discarded + kept + 1):
        trf, acceptance = hmc.follow(rng, block, trf, last.shape, last.rate, 1.0, step)
        if sweep <= discarded:
            step = hmc.tuned(step, acceptance, sweep)
        else:
            total += trf
            squares += np.abs(trf) ** 2
    return replace(last, trf=trf, step_size=step), total, squares


def _parts(sweeps: int, count: int) -> list[int]:
    """Nearly equal lengths that add up to ``sweeps``, and none of them 0."""
    count = min(max(count, 1), sweeps)
    return [(sweeps + part) // count for part in reversed(range(count))]
