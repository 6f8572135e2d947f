"""The TRF of a real scan, given its level, its labels and their ξ.

Each tile is divided by the standard deviation of its noise, which makes that noise white and of unit variance. The
noise changes slowly across a PSF, so the division is taken to commute with the blur. Tiles are then independent, and
each stops as soon as it is precise enough.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.chains import convergence
from sonobayes.core.chains.ensemble import LENGTHENING
from sonobayes.core.chains.stages import Task
from sonobayes.core.gibbs import hmc, reflection
from sonobayes.core.gibbs.state import Classes, Problem, State, Tuning, block_of
from sonobayes.core.gibbs.trf import prior_of_each_pixel
from sonobayes.core.model import blur, ggd
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.preparation.filling import completed
from sonobayes.core.settings import Settings
from sonobayes.core.survey.echo import Echo
from sonobayes.core.survey.scene import Scene

STREAM = 2  # Of randomness, under the run's seed.
# Clutter follows the geometric mean of the echo's level over so many speckles, which a point hardly lifts.
CLUTTER_WIDTH = 2
# No PSF fits a point exactly, and the misfit would be drawn as further points. So a share of the mean level over so
# many speckles is added. It is small, or pairs would merge, unless that level is so many times its surroundings'.
OWN_SHARES, OWN_WIDTH, OUTSTANDING, SURROUNDINGS = (0.07, 2), 1.4, 900, 12
# It lies at this many trusted floors. A floor under the second figure is the receiver's doing, so it fades out there.
CLUTTER_SHARE, DEEP = 4.3, 0.013
# Of the noise's power is added to the TRF's prior. Fluid then keeps a faint grain, and is not cut out of the picture.
GRAIN_SHARE = 0.7
FILL_STEPS_PER_WIDTH, FILL_STEPS = 0.3, (3, 40)  # Of conjugate gradients, to predict a tile's margins.
# Of the PSF's peak power: added to Wiener's weight for the start, as dim pixels need more.
START_WEIGHT = 0.002
STEPS_PER_SWEEP = 8  # Of the reflection kernel. A sweep of HMC is one of its trajectories.
# A pixel swings across its prior in about as many steps as the prior is wide, in units of the noise. A trajectory
# takes so many steps for each unit of the bright pixels' width, within these numbers of sweeps.
STEPS_PER_WIDTH, SHORTEST, LONGEST = 3.5, 8, 120
BURN_IN_SHARE, MOST_TRAJECTORIES = 0.5, 60  # Of a trajectory, and in all.
HMC_BURN_IN, FIRST_HMC_STEP = 40, 0.05
# For the Monte Carlo error of each tile, over its norm. Faint tiles may add this share to the variance of them all.
AIM, SLACK = 0.131, 0.12
# For so many trajectories, a tile also waits for its error to fall under this share of the posterior's spread.
PATIENCE, AIM_OVER_SPREAD = 3, 0.2
LONGEST_TASK = 100  # Sweeps, so that a run can be watched and stopped.


@dataclass(frozen=True, eq=False)
class Tile:
    """One tile's posterior, in units of its noise: the samples, the blur, and each pixel's class and log2(1/std)."""

    observed: Array
    transfer: Array
    labels: Array
    log2_level: Array
    shapes: Array

    @property
    def width(self) -> float:
        """The prior's standard deviation in the tile's brighter pixels."""
        return float(np.exp2(-np.quantile(self.log2_level[::2, ::2], 0.05)))


@dataclass(frozen=True)
class Plan:
    """In sweeps: a tile's trajectories, its burn-in, and the lengths between which it stops once it is precise."""

    trajectory: int
    burn_in: int
    least: int
    most: int


@dataclass(frozen=True, eq=False)
class Walk:
    """One chain on one tile. Its sums are over ``kept`` sweeps, of the TRF and of its squared modulus."""

    trf: Array | None = None
    step_size: float = FIRST_HMC_STEP
    sweeps: int = 0
    kept: int = 0
    total: Array | float = 0.0
    squares: Array | float = 0.0


def walk(
    tile: Tile, trf: Array | None, tuning: Tuning, key: tuple[int, ...], discarded: int, kept: int
) -> Walk:
    """Go on from ``trf``, or from a Wiener estimate. The sums that come back are those of these sweeps alone."""
    rng, block = np.random.default_rng(key), block_of(tile.observed, tile.transfer)
    problem = Problem((block,), tile.log2_level[None], None)
    classes = Classes(tile.shapes, ggd.log_scale_from_std(tile.shapes, 1, problem.dimensions))
    start = blur.wiener(block.observed, block.transfer, tile.width**-2 + START_WEIGHT)
    state = State((start if trf is None else trf.copy())[None], tile.labels[None], classes, 1.0)
    prior = prior_of_each_pixel(problem, state)
    total, squares = np.zeros_like(tile.observed), np.zeros(tile.observed.shape, np.float32)
    if tuning.kernel == "hmc":
        for sweep in range(discarded + kept):
            state, acceptance = hmc.sample_trf(rng, problem, state, *prior, tuning)
            tuning = hmc.tune(tuning, acceptance, sweep + 1 if sweep < discarded else None)
            total += state.trf[0] * (sweep >= discarded)
            squares += np.abs(state.trf[0]) ** 2 * (sweep >= discarded)
    else:
        lengths = [len(part) for part in np.array_split(range(kept), max(round(kept / tuning.trajectory), 1))]
        for sweeps, weight in [(discarded, 0), *zip(lengths, lengths, strict=True)]:
            shares = weight * _taper(STEPS_PER_SWEEP * sweeps)
            reflection.follow(rng, block, state.trf[0], prior[0][0], prior[1][0], shares, total, squares)
    return Walk(state.trf[0], tuning.step_size, discarded + kept, kept, total, squares)


def _taper(steps: int) -> Array:
    """Weights that sum to 1. Along a trajectory the TRF swings about its mean, and a taper cancels the swings."""
    weights = np.sin(np.pi * (np.arange(steps) + 0.5) / max(steps, 1))
    return np.asarray(weights / max(weights.sum(), 1e-9), np.float32)


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """The chains of all tiles, as ``walks[tile][chain]``. ``noise_std`` times their TRF is the scene's.

    Attributes
    ----------
    owned_std
        As ``noise_std``, but 0 where a tile's pixel is another's or has no data.
    passed
        The gain of each frequency on the way back to the scan.
    errors
        For each tile, the squared norms of its Monte Carlo error, of its mean and of its standard deviation.
    """

    tiles: tuple[Tile, ...]
    noise_std: Array
    owned_std: Array
    passed: Array
    kernel: str
    key: tuple[int, ...]
    plans: tuple[Plan, ...]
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
                tuning = Tuning((0, 0), self.kernel, trajectory=plan.trajectory, step_size=last.step_size)
                key = (*self.key, tile, chain, last.sweeps)
                tasks.append(partial(walk, self.tiles[tile], last.trf, tuning, key, discarded, kept))
        return tasks

    def after(self, results: list[Walk]) -> "Deconvolution":
        """The chains once their `tasks` have given ``results``."""
        walks, errors, fresh = list(self.walks), list(self.errors), iter(results)
        for tile in self._open():
            walks[tile] = tuple(_joined(last, next(fresh)) for last in walks[tile])
            means = np.array([chain.total for chain in walks[tile]]) * (
                self.owned_std[tile] / walks[tile][0].kept
            )
            mean, chains = means.mean(axis=0), len(means)
            between = (
                np.linalg.norm(fft.fft2(means - mean, norm="ortho") * self.passed) ** 2
                / max(chains - 1, 1)
                / chains
            )
            energy = float(np.linalg.norm(mean) ** 2) + 1e-30
            squares = np.vdot(self.owned_std[tile] ** 2, sum(chain.squares for chain in walks[tile]))
            errors[tile] = float(between), energy, float(squares) / chains / walks[tile][0].kept - energy
        return replace(self, walks=tuple(walks), errors=tuple(errors))

    def continued(self) -> "Deconvolution":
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


def _joined(last: Walk, more: Walk) -> Walk:
    sums = last.total + more.total, last.squares + more.squares
    return Walk(more.trf, more.step_size, last.sweeps + more.sweeps, last.kept + more.kept, *sums)


def _noise_variance(scene: Scene, echo: Echo, level: Array, *, has_clutter: bool) -> Array:
    """At each pixel, the measured noise or the clutter of the echoes nearby, whichever is larger."""
    nearby = np.exp(smoothed(level, echo.speckle.widths(CLUTTER_WIDTH)))
    own, wide = smoothed(np.exp(level), echo.speckle.widths(OWN_WIDTH)), echo.speckle.widths(SURROUNDINGS)
    stands_out = 1 / (1 + (np.float32(OUTSTANDING) * np.exp(smoothed(level, wide)) / own) ** 2)
    nearby += own * (OWN_SHARES[0] + (OWN_SHARES[1] - OWN_SHARES[0]) * stands_out)
    untrusted = CLUTTER_SHARE * scene.floors.trf / (1 + (DEEP / scene.floors.trf) ** 2)
    return np.asarray(
        echo.noise.receiver + np.float32(has_clutter * max(untrusted, echo.noise.clutter)) * nearby
    )


def begin(
    scene: Scene, echo: Echo, level: Array, labels: Array, shapes: Array, settings: Settings
) -> Deconvolution:
    """Chains on the working grid, where the TRF has the log variance ``level`` and its class's ξ in ``shapes``."""
    tiling, noise = scene.tiling, _noise_variance(scene, echo, level, has_clutter=settings.prepare.clutter)
    level = np.log(np.exp(level) + np.float32(GRAIN_SHARE) * echo.floor)
    noise_std = tiling.spread(np.sqrt(noise / np.float32(scene.dimensions)))
    log2_level = np.log2(noise_std) - tiling.spread(level) / np.float32(2 * np.log(2))
    parts = zip(scene.tiles() / noise_std, scene.transfers(), tiling.spread(labels), log2_level, strict=True)
    tiles = tuple(
        _completed(Tile(*part, shapes), known)
        for part, known in zip(parts, tiling.known(scene.has_data), strict=True)
    )
    return Deconvolution(
        tiles,
        noise_std,
        noise_std * (tiling.owned() & tiling.spread(scene.has_data)),
        scene.baseband.passed(tiling.tile),
        settings.kernel,
        (settings.seed or 0, STREAM),
        tuple(_plan(tile, settings) for tile in tiles),
        ((Walk(),) * settings.chains,) * len(tiles),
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


def _plan(tile: Tile, settings: Settings) -> Plan:
    trajectory = int(np.clip(STEPS_PER_WIDTH * tile.width / STEPS_PER_SWEEP, SHORTEST, LONGEST))
    if settings.iterations is not None:
        burn_in = settings.iterations // 3 if settings.burn_in is None else settings.burn_in
        return Plan(trajectory, burn_in, settings.iterations, settings.iterations)
    burn_in = HMC_BURN_IN if settings.kernel == "hmc" else math.ceil(BURN_IN_SHARE * trajectory)
    least = burn_in + trajectory * (1 if settings.chains > 1 else 8)  # One chain cannot tell its own error.
    return Plan(trajectory, burn_in, least, burn_in + trajectory * MOST_TRAJECTORIES)
