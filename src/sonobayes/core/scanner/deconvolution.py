"""The TRF of a real scan. Each chain samples it under its own draw of the level, the labels and their ξ.

Each tile is divided by the standard deviation of its noise, which makes that noise white and of unit variance. The
noise changes slowly across a PSF, so the division is taken to commute with the blur. Tiles are then independent, and
each stops as soon as it is precise enough.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains import convergence, streams
from sonobayes.core.chains.ensemble import LENGTHENING
from sonobayes.core.chains.stages import Task
from sonobayes.core.classes.law import HEAVIEST
from sonobayes.core.echo.power import Echo
from sonobayes.core.echo.working_scan import WorkingScan
from sonobayes.core.gibbs import hmc
from sonobayes.core.gibbs.softening import clip_for
from sonobayes.core.model import ggd
from sonobayes.core.model.filters import CyclicFilter, spectral, white_noise
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.scanner.clutter import noise_and_glare
from sonobayes.core.scanner.extension import completed, predicted_share
from sonobayes.core.scanner.tile import STEPS_PER_SWEEP, Tile, TileChain
from sonobayes.core.settings import Settings
from sonobayes.core.spare_cores import both, side_by_side

# This share of the noise's power is added to the TRF's prior. Fluid then keeps a faint grain, and is not plain black.
GRAIN_SHARE = 0.7
BRIGHT_QUANTILE = 0.95  # A tile's width is the prior's standard deviation at this quantile of its pixels.
# A pixel swings across its prior in about as many steps as the prior is wide, in units of the noise under the clipped
# blur. A trajectory takes this many steps for each unit of the tile's width.
STEPS_PER_WIDTH = 3.5
TRAJECTORY_SWEEPS = (4, 120)  # The least and the most sweeps in a trajectory.
AROUND_SPECKLES = (
    2  # The strongest frequencies depend on the prior's mean variance over about this many speckles.
)
BURN_IN_SHARE = 0.75  # The reflection kernel's burn-in, in trajectories.
MOST_TRAJECTORIES = 120  # A tile stops after this many, even if it is not precise yet.
AIM = 0.131  # A tile is precise once its Monte Carlo error is under this share of its norm.
SLACK = 0.12  # A faint tile may err as if it had this share of a typical tile's energy on top of its own.
LONGEST_TASK = 100  # The most sweeps in one task, so that a run can be watched and stopped.


@dataclass(frozen=True, eq=False)
class TrfPrior:
    """On the working grid, the TRF's log variance and its labels from 0; and the classes' ξ."""

    level: Array
    labels: Array
    shapes: Array


@dataclass(frozen=True, eq=False)
class TileRun:
    """A tile's chains, how long they run, and their sums so far.

    Attributes
    ----------
    owned_std
        The noise's standard deviation, which scales the tile's TRF to the scan's. It is 0 where a pixel belongs to
        another tile or has no data.
    prior_variance, predicted
        Each pixel's prior variance, and its `predicted_share`.
    burn_in, least, most
        In sweeps. Between the last two, the tile stops once it is precise.
    totals, squares
        Over the ``kept`` sweeps: each chain's sum of the TRF, and all chains' of its squared modulus.
    error, energy, spread
        The squared norms of its Monte Carlo error, of its mean and of its standard deviation.
    """

    tile: Tile
    owned_std: Array
    prior_variance: Array
    predicted: Array
    burn_in: int
    least: int
    most: int
    totals: Array
    squares: Array
    sweeps: int = 0
    kept: int = 0
    error: float = 0.0
    energy: float = 1.0
    spread: float = 1.0

    def advanced(self, key: tuple[int, ...], wanted: int, passed: CyclicFilter) -> "TileRun":
        """The run after its burn-in and the ``wanted`` sweeps. Only the error that is ``passed`` to the scan counts."""
        discarded = max(self.burn_in - self.sweeps, 0)
        more = min(wanted, self.most - self.sweeps - discarded)
        tile, totals, squares = self.tile.advanced((*key, self.sweeps), discarded, more)
        totals, squares = totals + self.totals, squares + self.squares
        kept, chains = self.kept + more, len(totals)
        means = totals * (self.owned_std / kept)
        mean = means.mean(axis=0)
        between = sum(float(np.linalg.norm(passed(own - mean))) ** 2 for own in means) / max(chains - 1, 1)
        energy = float(np.linalg.norm(mean) ** 2) + 1e-30
        return replace(
            self,
            tile=tile,
            totals=totals,
            squares=squares,
            sweeps=self.sweeps + discarded + more,
            kept=kept,
            error=between / chains,
            energy=energy,
            spread=float(np.vdot(self.owned_std**2, squares)) / chains / kept - energy,
        )

    def moments(self) -> tuple[Array, Array, Array]:
        """The mean of its TRF, the chains' variance, and what the doubt of the predicted samples adds to that."""
        draws = len(self.totals) * self.kept
        mean = self.totals.sum(axis=0) / draws
        variance = np.maximum(self.squares / draws - np.abs(mean) ** 2, 0)
        return mean, variance, self.predicted * np.maximum(self.prior_variance - variance, 0)


@dataclass(frozen=True, eq=False)
class TrfChains:
    """The chains of all tiles. ``noise_std`` times their TRF is the scan's.

    ``passed`` is the filter that the way back from the working grid to the scan's applies.
    """

    runs: tuple[TileRun, ...]
    noise_std: Array
    passed: CyclicFilter
    key: tuple[int, ...]

    @property
    def is_sampled(self) -> bool:
        """Whether any sweep was kept."""
        return self.runs[0].kept > 0

    @property
    def progress(self) -> float:
        """A guess at the share of the sweeps that is done."""
        made = sum(run.sweeps for run in self.runs)
        return made / (made + sum(self._wanted().values()))

    @property
    def error(self) -> float:
        """The Monte Carlo error of the TRF, over its norm."""
        return math.sqrt(sum(run.error for run in self.runs) / sum(run.energy for run in self.runs))

    def tasks(self) -> list[Task]:
        """The next trajectories of each tile that is not done."""
        return [
            partial(self.runs[index].advanced, (*self.key, index), sweeps, self.passed)
            for index, sweeps in self._wanted().items()
        ]

    def after(self, results: list[TileRun]) -> "TrfChains":
        """The chains once their `tasks` have given ``results``."""
        moved = dict(zip(self._wanted(), results, strict=True))
        return replace(self, runs=tuple(moved.get(index, run) for index, run in enumerate(self.runs)))

    def continued(self) -> "TrfChains":
        """The chains, set to go on for half as long again."""

        def longer(run: TileRun) -> TileRun:
            least = math.ceil(LENGTHENING * run.sweeps)
            return replace(run, least=least, most=max(run.most, least))

        return replace(self, runs=tuple(map(longer, self.runs)))

    def estimates(self) -> tuple[Array, Array]:
        """Each tile's mean and variance."""
        mean, variance, added = map(np.stack, zip(*side_by_side(TileRun.moments, self.runs), strict=True))
        return self.noise_std * mean, self.noise_std**2 * (variance + added)

    def failures(self) -> list[str]:
        """Sentences on why the TRF has not converged; none if it has."""
        return convergence.trf_failures(self.error)

    def _wanted(self) -> dict[int, int]:
        """For each tile that is not done, the sweeps that are likely to bring it to its aim."""
        wanted, typical = {}, sum(run.energy for run in self.runs) / len(self.runs)
        for index, run in enumerate(self.runs):
            # A faint tile is looked at on a log scale, so it counts fully. But where the scan shows little but noise,
            # the mean is small beside the spread, and need not be known as well.
            aim = AIM**2 * (run.energy + min(run.spread, SLACK * typical))
            excess = run.error / max(aim, 1e-30)
            if run.sweeps < (run.least if excess <= 1 else run.most):
                needed = max(
                    math.ceil(run.kept * (1.05 * excess - 1)), run.least - max(run.sweeps, run.burn_in)
                )
                wanted[index] = max(min(needed, LONGEST_TASK), run.tile.trajectory)
        return wanted


def begin(
    working: WorkingScan, echo: Echo, level: Array, dimming: Array, priors: list[TrfPrior], settings: Settings
) -> TrfChains:
    """A chain under each of the ``priors``. The noise, the edges and the tuning follow their mean log ``level``."""
    tiling, dimensions, key = working.tiling, working.dimensions, (settings.seed or 0, streams.SCANNER_TRF)
    noise, glares = noise_and_glare(working, echo, level, dimming, has_clutter=settings.prepare.clutter)
    noise_std = tiling.spread(np.sqrt(noise / np.float32(dimensions)))

    def in_noise_units(level: Array) -> Array:
        return np.asarray(tiling.spread(np.exp(level) + np.float32(GRAIN_SHARE) * echo.floor) / noise_std**2)

    def of_each_pixel(prior: TrfPrior) -> tuple[Array, Array]:
        """Each pixel's ξ and 1/γ under one chain's prior, as ``(tile, pixel)``."""
        # A point that glares is one scatterer, whatever its class, so it gets the heaviest tail.
        shapes, labels = np.append(prior.shapes, HEAVIEST), np.where(glares, len(prior.shapes), prior.labels)
        laws = shapes, ggd.log_scale_from_std(shapes, 1, dimensions)
        shape, log_scale = (tiling.spread(law.astype(np.float32).take(labels)) for law in laws)
        rate = np.exp(-log_scale - shape / 2 * np.log(in_noise_units(prior.level)))
        return shape.reshape(len(shape), -1), rate.reshape(len(rate), -1)

    laws, transfers = both(lambda: side_by_side(of_each_pixel, priors), working.transfers)
    observed, variances = working.tiles() / noise_std, in_noise_units(level)
    known = tiling.known(working.has_data)
    owned_std = noise_std * (tiling.owned() & tiling.spread(working.has_data))

    def started(index: int) -> TileRun:
        transfer = transfers[index]
        typical, bright = np.quantile(variances[index, ::2, ::2], [1 / 2, BRIGHT_QUANTILE]).tolist()
        samples = completed(observed[index], known[index], transfer, bright)
        variance, real = typical / dimensions, dimensions == 1
        # Each chain starts at a Wiener estimate, plus its own draw of what that hides.
        hidden = 1 / (1 + bright / dimensions * np.abs(transfer) ** 2)
        wiener = spectral(transfer.conj() * (hidden * (bright / dimensions)), real=real)(samples)
        hiding, rng = spectral(np.sqrt(hidden), real=real), np.random.default_rng((*key, index, 0, 0, 1))
        around = smoothed(variances[index], echo.speckle.widths(AROUND_SPECKLES)) / np.float32(dimensions)
        std = np.sqrt(np.minimum(variances[index], bright) / np.float32(dimensions))
        chains = tuple(
            TileChain(
                shape[index], rate[index], wiener + hiding(std * white_noise(rng, std.shape, hiding.dtype))
            )
            for shape, rate in laws
        )
        clip = clip_for(transfer, variance) if settings.kernel == "reflection" else math.inf
        steps = STEPS_PER_WIDTH * math.sqrt(bright * min(clip, 1))
        trajectory = int(np.clip(steps / STEPS_PER_SWEEP, *TRAJECTORY_SWEEPS))
        tile = Tile(samples, transfer, chains, around, settings.kernel, trajectory, clip)
        predicted = predicted_share(known[index], transfer, variance)
        lengths, nothing = _lengths(trajectory, settings), np.zeros((), np.float32)
        return TileRun(tile, owned_std[index], variances[index], predicted, *lengths, nothing, nothing)

    runs = tuple(side_by_side(started, range(len(observed))))
    passed = spectral(working.baseband.passed(tiling.tile), real=dimensions == 1)
    return TrfChains(runs, noise_std, passed, key)


def _lengths(trajectory: int, settings: Settings) -> tuple[int, int, int]:
    """A tile's burn-in, and its least and most sweeps."""
    if settings.iterations is not None:
        burn_in = settings.iterations // 3 if settings.burn_in is None else settings.burn_in
        return burn_in, settings.iterations, settings.iterations
    burn_in = hmc.BURN_IN if settings.kernel == "hmc" else math.ceil(BURN_IN_SHARE * trajectory)
    least = burn_in + trajectory * (1 if settings.chains > 1 else 8)  # One chain cannot tell its own error.
    return burn_in, least, burn_in + trajectory * MOST_TRAJECTORIES
