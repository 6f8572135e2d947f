"""The TRF of a real scan. Each chain samples it under its own draw of the level, the labels and their ξ.

Each tile is divided by the standard deviation of its noise, which makes that noise white and of unit variance. The
noise changes slowly across a PSF, so the division is taken to commute with the blur. Tiles are then independent, and
each stops as soon as it is precise enough.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.chains import convergence
from sonobayes.core.chains.ensemble import LENGTHENING
from sonobayes.core.chains.stages import Task
from sonobayes.core.echo.power import Echo
from sonobayes.core.echo.working_scan import WorkingScan
from sonobayes.core.gibbs.softening import clip_for
from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.preparation.filling import completed
from sonobayes.core.scanner.clutter import noise_variance
from sonobayes.core.scanner.tile import STEPS_PER_SWEEP, Tile, Walk, walk
from sonobayes.core.settings import Settings
from sonobayes.core.spare_cores import side_by_side

STREAM = 2  # Of randomness, under the run's seed.
# Of the noise's power is added to the TRF's prior. Fluid then keeps a faint grain, and is not cut out of the picture.
GRAIN_SHARE = 0.7
FILL_STEPS_PER_WIDTH, FILL_STEPS = 0.3, (3, 40)  # Of conjugate gradients, to predict a tile's margins.
# A pixel swings across its prior in about as many steps as the prior is wide, in units of the noise under the clipped
# blur. A trajectory takes so many steps for each unit of the bright pixels' width, within these numbers of sweeps.
STEPS_PER_WIDTH, SHORTEST, LONGEST = 3.5, 4, 120
BURN_IN_SHARE, MOST_TRAJECTORIES = 0.75, 120  # Of a trajectory, and in all.
HMC_BURN_IN = 40
# For the Monte Carlo error of each tile, over its norm. Faint tiles may add this share to the variance of them all.
AIM, SLACK = 0.131, 0.12
# For so many trajectories, a tile also waits for its error to fall under this share of the posterior's spread.
PATIENCE, AIM_OVER_SPREAD = 3, 0.2
LONGEST_TASK = 100  # Sweeps, so that a run can be watched and stopped.


@dataclass(frozen=True, eq=False)
class TrfPrior:
    """On the working grid, the TRF's log variance and its labels from 0; and the classes' ξ."""

    level: Array
    labels: Array
    shapes: Array


@dataclass(frozen=True)
class TilePlan:
    """In sweeps: a tile's trajectories, its burn-in, and the lengths between which it stops once it is precise."""

    trajectory: int
    burn_in: int
    least: int
    most: int


@dataclass(frozen=True, eq=False)
class TrfChains:
    """The chains of all tiles, as ``walks[tile][chain]`` on ``tiles[tile][chain]``.

    ``noise_std`` times their TRF is the scan's.

    Attributes
    ----------
    owned_std
        As ``noise_std``, but 0 where a tile's pixel is another's or has no data.
    passed
        The gain of each frequency on the way back to the scan.
    errors
        For each tile, the squared norms of its Monte Carlo error, of its mean and of its standard deviation.
    """

    tiles: tuple[tuple[Tile, ...], ...]
    noise_std: Array
    owned_std: Array
    passed: Array
    kernel: str
    key: tuple[int, ...]
    plans: tuple[TilePlan, ...]
    walks: tuple[tuple[Walk, ...], ...]
    errors: tuple[tuple[float, float, float], ...]

    @property
    def is_done(self) -> bool:
        """Whether every tile may stop."""
        return not self._open()

    @property
    def is_sampled(self) -> bool:
        """Whether any sweep was kept."""
        return self.walks[0][0].kept > 0

    @property
    def progress(self) -> float:
        """A guess at the share of the sweeps that is done."""
        made = sum(walks[0].sweeps for walks in self.walks)
        return made / (made + sum(self._wanted(tile) for tile in self._open()))

    @property
    def error(self) -> float:
        """The Monte Carlo error of the TRF, over its norm."""
        variance, energy, _ = np.sum(self.errors, axis=0)
        return float(np.sqrt(variance / energy))

    def tasks(self) -> list[Task]:
        """The next trajectories of each chain, on each tile that is not done."""
        tasks: list[Task] = []
        for tile in self._open():
            plan = self.plans[tile]
            for chain, last in enumerate(self.walks[tile]):
                discarded = max(plan.burn_in - last.sweeps, 0)
                kept = min(self._wanted(tile), plan.most - last.sweeps - discarded)
                tuning = Tuning((0, 0), self.kernel, trajectory=plan.trajectory)
                key = (*self.key, tile, chain, last.sweeps)
                tasks.append(
                    partial(walk, self.tiles[tile][chain], last.without_sums(), tuning, key, discarded, kept)
                )
        return tasks

    def after(self, results: list[Walk]) -> "TrfChains":
        """The chains once their `tasks` have given ``results``."""
        walks, errors, fresh, tiles = list(self.walks), list(self.errors), iter(results), self._open()
        for tile in tiles:
            walks[tile] = tuple(last.then(next(fresh)) for last in walks[tile])
        measured = side_by_side(lambda tile: self._errors_of(tile, walks[tile]), tiles)
        for tile, error in zip(tiles, measured, strict=True):
            errors[tile] = error
        return replace(self, walks=tuple(walks), errors=tuple(errors))

    def continued(self) -> "TrfChains":
        """Set to go on for half as long again."""
        lengths = (math.ceil(LENGTHENING * walks[0].sweeps) for walks in self.walks)
        plans = (
            replace(plan, least=least, most=max(plan.most, least))
            for plan, least in zip(self.plans, lengths, strict=True)
        )
        return replace(self, plans=tuple(plans))

    def estimates(self) -> tuple[Array, Array]:
        """Each tile's mean and variance."""
        totals = (
            np.stack(
                [
                    sum(getattr(chain, name) for chain in walks) / (len(walks) * walks[0].kept)
                    for walks in self.walks
                ]
            )
            for name in ("total", "squares")
        )
        mean, squares = totals
        return self.noise_std * mean, self.noise_std**2 * np.maximum(squares - np.abs(mean) ** 2, 0)

    def failures(self) -> list[str]:
        """Sentences on why the TRF has not converged; none if it has."""
        return convergence.trf_failures(self.error)

    def _errors_of(self, tile: int, walks: tuple[Walk, ...]) -> tuple[float, float, float]:
        chains, kept = len(walks), walks[0].kept
        means = np.array([chain.total for chain in walks]) * (self.owned_std[tile] / kept)
        mean = means.mean(axis=0)
        between = np.linalg.norm(fft.fft2(means - mean, norm="ortho") * self.passed) ** 2 / max(chains - 1, 1)
        energy = float(np.linalg.norm(mean) ** 2) + 1e-30
        squares = np.vdot(self.owned_std[tile] ** 2, sum(chain.squares for chain in walks))
        return float(between) / chains, energy, float(squares) / chains / kept - energy

    def _excess(self, tile: int) -> float:
        """A tile's Monte Carlo variance over its aim. A faint tile is looked at on a log scale, so it counts fully."""
        error, energy, spread = self.errors[tile]
        # Where the scan shows little but noise, the mean is small beside the spread, and need not be known as well.
        aim = AIM**2 * (energy + min(spread, SLACK * sum(each[1] for each in self.errors) / len(self.errors)))
        if self.walks[tile][0].kept < PATIENCE * self.plans[tile].trajectory:
            aim = min(aim, AIM_OVER_SPREAD**2 * spread)
        return error / max(aim, 1e-30)

    def _wanted(self, tile: int) -> int:
        """The sweeps that are likely to bring a tile to its aim."""
        plan, last = self.plans[tile], self.walks[tile][0]
        needed = max(
            math.ceil(last.kept * (1.05 * self._excess(tile) - 1)),
            plan.least - max(last.sweeps, plan.burn_in),
        )
        return max(min(needed, LONGEST_TASK), plan.trajectory)

    def _open(self) -> list[int]:
        return [
            tile
            for tile, (plan, walks) in enumerate(zip(self.plans, self.walks, strict=True))
            if walks[0].sweeps < (plan.least if self._excess(tile) <= 1 else plan.most)
        ]


def begin(
    working: WorkingScan, echo: Echo, level: Array, dimming: Array, priors: list[TrfPrior], settings: Settings
) -> TrfChains:
    """A chain under each of the ``priors``. The noise, the margins and the pace follow their mean log ``level``."""
    tiling, noise = (
        working.tiling,
        noise_variance(working, echo, level, dimming, has_clutter=settings.prepare.clutter),
    )
    noise_std = tiling.spread(np.sqrt(noise / np.float32(working.dimensions)))

    def laid_out(prior: TrfPrior) -> Iterator[tuple[Array, Array]]:
        """Each tile's labels, and its log2(1/std) in units of the noise."""
        variance = np.exp(prior.level) + np.float32(GRAIN_SHARE) * echo.floor
        log2_levels = np.log2(noise_std) - tiling.spread(np.log2(variance)) / 2
        return zip(tiling.spread(prior.labels), log2_levels, strict=True)

    def under(prior: TrfPrior) -> list[Tile]:
        return [
            replace(tile, labels=labels, log2_level=log2_level, shapes=prior.shapes)
            for tile, (labels, log2_level) in zip(tiles, laid_out(prior), strict=True)
        ]

    mean = replace(priors[0], level=level)
    data = zip(working.tiles() / noise_std, working.transfers(), laid_out(mean), strict=True)
    tiles = [Tile(observed, transfer, *pixels, mean.shapes) for observed, transfer, pixels in data]
    tiles = side_by_side(
        lambda pair: _completed(*pair), zip(tiles, tiling.known(working.has_data), strict=True)
    )
    if settings.kernel == "reflection":
        tiles = side_by_side(lambda tile: replace(tile, clip=clip_for(tile.transfer, tile.variance)), tiles)
    return TrfChains(
        tuple(zip(*side_by_side(under, priors), strict=True)),
        noise_std,
        noise_std * (tiling.owned() & tiling.spread(working.has_data)),
        working.baseband.passed(tiling.tile),
        settings.kernel,
        (settings.seed or 0, STREAM),
        tuple(_plan(tile, settings) for tile in tiles),
        ((Walk(),) * len(priors),) * len(tiles),
        ((0.0, 1.0, 1.0),) * len(tiles),
    )


def _completed(tile: Tile, known: Array) -> Tile:
    """The tile with its margins predicted under its own blur and noise, so that they claim nothing of the TRF."""
    spectrum = np.abs(tile.transfer) ** 2 + np.float32(tile.width**-2)
    return replace(
        tile,
        observed=completed(
            tile.observed, known, spectrum, int(np.clip(FILL_STEPS_PER_WIDTH * tile.width, *FILL_STEPS))
        ),
    )


def _plan(tile: Tile, settings: Settings) -> TilePlan:
    width = tile.width * math.sqrt(min(tile.clip, 1))
    trajectory = int(np.clip(STEPS_PER_WIDTH * width / STEPS_PER_SWEEP, SHORTEST, LONGEST))
    if settings.iterations is not None:
        burn_in = settings.iterations // 3 if settings.burn_in is None else settings.burn_in
        return TilePlan(trajectory, burn_in, settings.iterations, settings.iterations)
    burn_in = HMC_BURN_IN if settings.kernel == "hmc" else math.ceil(BURN_IN_SHARE * trajectory)
    least = burn_in + trajectory * (1 if settings.chains > 1 else 8)  # One chain cannot tell its own error.
    return TilePlan(trajectory, burn_in, least, burn_in + trajectory * MOST_TRAJECTORIES)
