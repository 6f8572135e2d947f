"""One chain, advanced by a chunk of sweeps. It keeps running sums, never the images that it drew."""

import threading
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.loops.tally import add_draw, add_visits

LABEL_DRAW_SWEEPS = 6  # The labels of one sweep in this many are kept, for `label_draws`.
MOST_LABEL_DRAWS = 10  # Of each chain. The latest are kept.
# A sweep of a lower `Target.cost` is mostly Python, so chains side by side would only hand the GIL back and forth.
# Such chains take turns.
LEAST_PARALLEL_COST = 12_000
_TURN = threading.Lock()


class Target(Protocol):
    """A posterior to sample. Of its draws, the chains read only the `images` and the `parameters`."""

    @property
    def classes(self) -> int:
        """The number of classes that the draws are tallied by."""

    @property
    def judged(self) -> list[str]:
        """The names of the first `parameters`, on which the chains must agree."""

    def sweep(
        self, rng: np.random.Generator, draw: Any, tuning: Tuning, burning: int | None
    ) -> tuple[Any, Tuning]:
        """The next draw. ``burning`` counts the sweeps of burn-in; after it, it is ``None`` and nothing adapts."""

    def retune(self, draws: list[Any], tunings: list[Tuning]) -> list[Tuning]:
        """Adapt, between chunks of burn-in, what all chains share."""

    def images(self, draw: Any) -> tuple[Array, Array | None]:
        """A draw's labels, and its TRF if it has one."""

    def parameters(self, draw: Any) -> Array:
        """What is traced: the classes' shapes, their standard deviations, and the model's own."""

    def counted(self) -> Array | bool:
        """The pixels that have data, on whose labels the chains must agree."""

    def cost(self, tuning: Tuning) -> int:
        """The work of a sweep. Its unit is one step of the reflection kernel on one pixel."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over draws: by class the visits and the TRF, and over all classes the TRF's squared modulus."""

    visits: Array
    trf: Array | None
    squares: Array | None

    def __add__(self, other: "Tally") -> "Tally":
        if self.trf is None or self.squares is None:
            return Tally(self.visits + other.visits, None, None)
        return Tally(self.visits + other.visits, self.trf + other.trf, self.squares + other.squares)


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain between chunks. Its kept draws are in two tallies, so that the older can be dropped later.

    ``label_draws`` are the labels of some of its latest draws.
    """

    draw: Any
    tuning: Tuning
    trace: Array
    newer: Tally | None = None
    older: Tally | None = None
    label_draws: tuple[Array, ...] = ()

    def tally(self, target: Target) -> Tally:
        """The sums over the kept draws, or over the present one if none is kept yet."""
        if self.newer is not None and self.older is not None:
            return self.newer + self.older
        return self.newer or self.older or _with_draw(None, target, self.draw)


def new_chain(target: Target, draw: Any, tuning: Tuning) -> Chain:
    """A chain at its start, which is the first row of its trace."""
    return Chain(draw, tuning, target.parameters(draw)[None])


def advance(target: Target, chain: Chain, key: tuple[int, ...], sweeps: int, *, is_burn_in: bool) -> Chain:
    """Take some sweeps. Their randomness depends on ``key`` and their number alone, wherever they run."""
    draw, tuning, tally, rows = chain.draw, chain.tuning, None, []
    label_draws = () if is_burn_in else chain.label_draws
    with _TURN if target.cost(tuning) < LEAST_PARALLEL_COST else nullcontext():
        for sweep in range(len(chain.trace), len(chain.trace) + sweeps):
            rng = np.random.default_rng((*key, sweep))
            draw, tuning = target.sweep(rng, draw, tuning, sweep if is_burn_in else None)
            tally = _with_draw(tally, target, draw)
            if sweep % LABEL_DRAW_SWEEPS == 0 and not is_burn_in:
                label_draws = (*label_draws[1 - MOST_LABEL_DRAWS :], target.images(draw)[0])
            rows.append(target.parameters(draw))
    if tally is not None and chain.newer is not None:
        tally += chain.newer
    return replace(
        chain,
        draw=draw,
        tuning=tuning,
        trace=np.vstack([chain.trace, *rows]),
        newer=tally,
        label_draws=label_draws,
    )


def _with_draw(tally: Tally | None, target: Target, draw: Any) -> Tally:
    labels, trf = target.images(draw)
    if tally is None:
        visits = np.zeros((target.classes, *labels.shape), np.float32)
        sums = (None, None) if trf is None else (np.zeros(visits.shape, trf.dtype), np.zeros_like(visits[0]))
        tally = Tally(visits, *sums)
    if trf is None or tally.trf is None or tally.squares is None:
        add_visits(labels.reshape(-1), tally.visits.reshape(target.classes, -1))
    else:
        visits, totals = (sums.reshape(target.classes, -1) for sums in (tally.visits, tally.trf))
        add_draw(labels.reshape(-1), trf.reshape(-1), visits, totals, tally.squares.reshape(-1))
    return tally
