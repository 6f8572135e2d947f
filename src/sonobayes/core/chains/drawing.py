"""The last stage of a run that keeps draws of the TRF, under either model.

Once the estimates are final, a copy of each chain goes on, and stops now and then to give a draw. So the estimates
are the same with and without draws, and no draw is held while the chains still converge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains import streams
from sonobayes.core.chains.stages import Stage, Task


class Drawer(Protocol):
    """One chain past its burn-in, which gives draws of the TRF."""

    def moved(self, key: tuple[int, ...]) -> "Drawer":
        """The chain once it has all but forgotten its TRF. ``key`` seeds it."""


class Drawable(Stage, Protocol):
    """A model's last stage."""

    def drawers(self) -> tuple[Drawer, ...]:
        """A drawer for each of its chains."""

    def trf_of(self) -> Callable[[Any, np.random.Generator], Array]:
        """The function that gives a drawer's TRF on the scan's grid, and in its units."""


@dataclass(frozen=True, eq=False)
class KeepingDraws:
    """The stage that collects the draws. The chains take turns, so draw i is of chain i modulo their number."""

    finished: Drawable
    drawers: tuple[Drawer, ...]
    draws: tuple[Array, ...] = ()

    @property
    def job(self) -> Any:
        return self.finished.job

    def tasks(self) -> list[Task]:
        numbers = range(len(self.draws), self.job.settings.draws)
        return [partial(it.moved, self._key(at)) for it, at in zip(self.drawers, numbers, strict=False)]

    def after(self, results: list[Drawer]) -> Stage:
        trf_of = self.finished.trf_of()
        draws = (
            trf_of(drawer, np.random.default_rng((*self._key(number), 0, 1)))
            for number, drawer in enumerate(results, len(self.draws))
        )
        return KeepingDraws(self.finished, tuple(results), (*self.draws, *draws))

    def restoration(self, status: Any) -> Any:
        """A run that is stopped has the draws so far. Live updates have none, to stay quick."""
        draws = np.stack(self.draws) if self.draws and status != "running" else None
        share = (len(self.draws) + 1) / (self.job.settings.draws + 1)
        return replace(self.finished.restoration(status), trf_draws=draws, progress=0.9 + 0.1 * share)

    def resumed(self, iterations: int | None) -> Stage:
        """The posterior is estimated anew, and so the draws are taken anew."""
        return self.finished.resumed(iterations)

    def _key(self, number: int) -> tuple[int, ...]:
        return self.job.settings.seed or 0, streams.KEPT_DRAWS, number


def then_drawing(stage: Any) -> Stage:
    """`KeepingDraws` if this stage has ended a model's work and draws are wanted; or else the stage itself."""
    is_due = stage.job.settings.draws and not isinstance(stage, KeepingDraws) and not stage.tasks()
    return KeepingDraws(stage, stage.drawers()) if is_due else stage
