"""The scanner model's stages: the search, the labels, the echogenicity, and the TRF."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains import streams
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.chains.stages import Stage, Task
from sonobayes.core.classes.job import ClassPosterior, sampled
from sonobayes.core.classes.search import Found
from sonobayes.core.model import grid
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scanner import deconvolution, drawing, echogenicity, estimates, labelling
from sonobayes.core.scanner.deconvolution import TrfChains
from sonobayes.core.scanner.echogenicity import Echogenicity
from sonobayes.core.scanner.job import ScannerJob

SHARE_BEFORE_TRF = 0.5  # The progress at which the TRF's sampling begins. The search takes half of that.


@dataclass(frozen=True, eq=False)
class Searching:
    """The number of classes is not known yet."""

    job: ScannerJob

    def tasks(self) -> list[Task]:
        return [self.job.search_task()]

    def after(self, results: list[Found]) -> Stage:
        [found] = results
        job = self.job.under(found)
        return Labelling(job, found, labelling.begin(job, found.fit))

    def restoration(self, status: Status) -> Restoration:
        return estimates.restoration(self.job, status, None, self.job.guessed(), sweeps=0, progress=0)

    def resumed(self, iterations: int | None) -> Stage:
        return Searching(self.job.running_for(iterations, self.job.settings.burn_in))


@dataclass(frozen=True, eq=False)
class Labelling:
    """The chains draw the cells' labels. Once they may stop, one task fits the echogenicity."""

    job: ScannerJob
    found: Found
    chains: Ensemble

    def tasks(self) -> list[Task]:
        if self.chains.is_done:
            classes, draws = sampled(self.chains, self.chains.pool()), labelling.last_draws(self.chains)
            return [partial(_fit_level_and_begin_trf, self.job, classes, draws)]
        return self.chains.tasks()

    def after(self, results: list[Any]) -> Stage:
        if self.chains.is_done:
            return Deconvolving(self, *results[0])
        return replace(self, chains=self.chains.after(results))

    def restoration(self, status: Status) -> Restoration:
        classes, progress = sampled(self.chains, self.chains.pool()), (1 + self.chains.progress) / 2
        return estimates.restoration(
            self.job,
            status,
            self.found,
            classes,
            sweeps=self.chains.sweeps,
            progress=SHARE_BEFORE_TRF * progress,
        )

    def resumed(self, iterations: int | None) -> Stage:
        burn_in = self.job.settings.burn_in if iterations is None else self.chains.schedule.burn_in
        chains = self.chains.continued(iterations)
        return Labelling(self.job.running_for(iterations, burn_in), self.found, chains)


@dataclass(frozen=True, eq=False)
class Deconvolving:
    """The labels and the echogenicity are final, and each chain goes on to the TRF from its last draw."""

    labelling: Labelling
    classes: ClassPosterior
    echogenicity: Echogenicity
    chains: TrfChains

    @property
    def job(self) -> ScannerJob:
        return self.labelling.job

    def tasks(self) -> list[Task]:
        return self.chains.tasks()

    def after(self, results: list[Any]) -> Stage:
        return replace(self, chains=self.chains.after(results))

    def restoration(self, status: Status) -> Restoration:
        return estimates.restoration(
            self.job,
            status,
            self.labelling.found,
            self.classes,
            self.echogenicity,
            self.chains,
            sweeps=self.labelling.chains.sweeps,
            progress=SHARE_BEFORE_TRF + (1 - SHARE_BEFORE_TRF) * self.chains.progress,
        )

    def resumed(self, iterations: int | None) -> Stage:
        if iterations is None and not self.classes.failures:
            return replace(self, chains=self.chains.continued())
        # This stage is conditional on the labels, so it starts again when those go on.
        return self.labelling.resumed(iterations)

    def drawers(self) -> tuple[drawing.TileDrawer, ...]:
        return drawing.drawers(self.chains)

    def trf_of(self) -> Callable[[drawing.TileDrawer, np.random.Generator], Array]:
        return drawing.trf_of(self.job, self.chains, self.echogenicity.local)


def _fit_level_and_begin_trf(
    job: ScannerJob, classes: ClassPosterior, draws: list[labelling.Draw]
) -> tuple[ClassPosterior, Echogenicity, TrfChains]:
    survey, seed = job.survey, job.settings.seed or 0
    seeded = [
        (np.random.default_rng((seed, streams.SCANNER_LEVEL, chain)), draw.labels, draw.law)
        for chain, draw in enumerate(draws)
    ]
    fitted, priors = echogenicity.fit(survey, classes, seeded)
    gain = grid.interpolate(survey.cells.gain(classes.gain), survey.level.shape)
    dimming = np.minimum(gain - np.median(gain, axis=1, keepdims=True), 0)
    chains = deconvolution.begin(survey.working, survey.echo, fitted.local, dimming, priors, job.settings)
    return classes, fitted, chains
