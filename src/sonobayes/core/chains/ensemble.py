"""Several chains on one target: their chunks, their burn-in, and when they may stop.

Every decision here is taken at a fixed sweep, from the draws alone. So one seed gives one result, however the
chunks are scheduled, and whether or not the run was interrupted between two of them.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains import convergence
from sonobayes.core.chains.chain import Chain, Target, advance
from sonobayes.core.chains.pooling import Pool, matched_orders, matched_trace, pool
from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError

# The `Target.cost` of a chunk of sweeps: about 0.1 s a chain, so that a run can be watched and stopped.
CHUNK_COST = 20e6
MAX_CHUNK = 50  # Sweeps.
MAX_BURN_IN_CHUNK = 5  # Sweeps. It is short, since the tuning adapts only between chunks.
# A finished run that is resumed goes on to this many times its length.
LENGTHENING = 1.5


@dataclass(frozen=True)
class Schedule:
    """How long chains run, in sweeps.

    Attributes
    ----------
    burn_in
        Until here the tuning adapts, and draws are discarded.
    least, patience, most
        The chains stop between ``least`` and ``most``, as soon as they have converged. Until ``patience``
        they also wait for the TRF's Monte Carlo error to fall under ``aim`` of its norm, and under
        ``aim_over_spread`` of the posterior's spread.
    extends_burn_in
        Whether more is discarded as the chains grow, so that at least the latter two thirds are kept.
    chunk
        The most sweeps between two tests for stopping.
    """

    burn_in: int
    least: int
    patience: int
    most: int
    aim: float = convergence.MAX_TRF_ERROR
    aim_over_spread: float = math.inf
    extends_burn_in: bool = True
    chunk: int = MAX_CHUNK

    def overruled(self, iterations: int | None, burn_in: int | None) -> "Schedule":
        """This schedule with the user's ``iterations`` and ``burn_in``, where they are given."""
        if iterations is not None:
            burn_in = iterations // 3 if burn_in is None else burn_in
            return Schedule(burn_in, iterations, iterations, iterations, extends_burn_in=False)
        if burn_in is not None:
            lengths = (length + burn_in - self.burn_in for length in (self.least, self.patience, self.most))
            least, patience, most = lengths
            return replace(
                self, burn_in=burn_in, least=least, patience=patience, most=most, extends_burn_in=False
            )
        return self


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Chains that advance in step. ``key`` seeds them, and ``anchored`` classes keep their numbers.

    Draws are kept from the sweep ``kept_from`` on. Those from ``newer_from`` on are in each chain's newer tally.
    """

    target: Target
    chains: tuple[Chain, ...]
    schedule: Schedule
    key: tuple[int, ...]
    anchored: tuple[int, ...] = ()
    kept_from: int = 0
    newer_from: int = 0
    is_done: bool = False

    @property
    def sweeps(self) -> int:
        """The sweeps that each chain has made."""
        return len(self.chains[0].trace) - 1

    @property
    def is_in_burn_in(self) -> bool:
        """Whether the next sweep belongs to burn-in."""
        return self.sweeps < self.schedule.burn_in

    @property
    def progress(self) -> float:
        """A guess at the share of the sweeps that is done."""
        expected = min(
            max(1.3 * self.schedule.least, self.sweeps + 0.5 * self.schedule.least), self.schedule.most
        )
        return 1.0 if self.is_done else self.sweeps / expected

    def tasks(self) -> list[Task]:
        """The next chunk of each chain."""
        ensemble = self._with_room_for_chunk()
        sweeps = ensemble._chunk()
        return [
            partial(advance, self.target, chain, (*self.key, index), sweeps, is_burn_in=self.is_in_burn_in)
            for index, chain in enumerate(ensemble.chains)
        ]

    def after(self, chains: list[Chain]) -> "Ensemble":
        """The ensemble once its `tasks` have returned ``chains``."""
        if self.is_in_burn_in:
            tunings = self.target.retune([chain.draw for chain in chains], [chain.tuning for chain in chains])
            chains = [replace(chain, tuning=tuning) for chain, tuning in zip(chains, tunings, strict=True)]
        moved = replace(self._with_room_for_chunk(), chains=tuple(chains))
        return replace(moved, is_done=moved._may_stop())

    def continued(self, iterations: int | None) -> "Ensemble":
        """The ensemble, set to go on to ``iterations``, or else for half as long again."""
        if iterations is not None and iterations <= (least := max(self.sweeps, self.schedule.burn_in)):
            raise InputError(
                f"To resume, iterations must be over {least}: it counts the sweeps made and the burn-in."
            )
        sweeps = iterations or int(LENGTHENING * self.sweeps)
        schedule = replace(self.schedule, least=sweeps, most=iterations or max(self.schedule.most, sweeps))
        return replace(self, schedule=schedule, is_done=self.sweeps >= sweeps)

    def pool(self) -> Pool:
        """The estimates so far."""
        return pool(self.target, self.chains, self.orders(), self.kept_from)

    def label_draws(self) -> Array:
        """Some of the chains' latest labels, from 1 in the common order, as ``(draw, depth, line)``."""
        draws = [
            (np.argsort(order) + 1).astype(np.uint8)[labels]
            for chain, order in zip(self.chains, self.orders(), strict=True)
            for labels in chain.label_draws or self.target.images(chain.draw)[:1]
        ]
        return np.stack(draws)

    def failures(self, pooled: Pool) -> list[str]:
        """Sentences on why the chains have not converged; none if they have."""
        if self.sweeps <= self.schedule.burn_in:
            return ["The chains are still in burn-in."]
        return self._trace_failures() + convergence.image_failures(pooled)

    def orders(self) -> Array:
        """For each chain, its classes in the common order."""
        return matched_orders(self.target, self.chains, self.kept_from, self.anchored)

    def _trace_failures(self) -> list[str]:
        trace = matched_trace(self.chains, self.orders(), self.kept_from)
        return convergence.trace_failures(trace, self.target.judged)

    def _may_stop(self) -> bool:
        schedule = self.schedule
        if self.sweeps < schedule.least or self.sweeps >= schedule.most:
            return self.sweeps >= schedule.most
        if len(self.chains) == 1:
            return self.sweeps >= schedule.patience
        if self._trace_failures():
            return False
        pooled = self.pool()
        aim = min(schedule.aim, schedule.aim_over_spread * pooled.trf_spread)
        is_precise = pooled.trf_error <= aim or self.sweeps >= schedule.patience
        return is_precise and not convergence.image_failures(pooled)

    def _with_room_for_chunk(self) -> "Ensemble":
        """Drop the draws that are no longer kept. In burn-in, the last two chunks serve the live picture."""
        start = self.sweeps + 1
        if self.sweeps == self.schedule.burn_in:
            chains = tuple(replace(chain, newer=None, older=None) for chain in self.chains)
            return replace(self, chains=chains, kept_from=start, newer_from=start)
        if self.is_in_burn_in or (self.schedule.extends_burn_in and start >= 3 * self.newer_from):
            chains = tuple(replace(chain, newer=None, older=chain.newer) for chain in self.chains)
            return replace(self, chains=chains, kept_from=self.newer_from, newer_from=start)
        return self

    def _chunk(self) -> int:
        affordable = max(int(CHUNK_COST / self.target.cost(self.chains[0].tuning)), 1)
        if self.is_in_burn_in:
            return min(affordable, MAX_BURN_IN_CHUNK, self.schedule.burn_in - self.sweeps)
        return min(affordable, self.schedule.chunk, self.schedule.most - self.sweeps)
