"""The stages of the paper's model: find labels to start from, then run Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.chains.stages import Stage, Task
from sonobayes.core.classes.first_frame import FirstFrame
from sonobayes.core.classes.job import RestorationJob, in_units
from sonobayes.core.classes.search import Found
from sonobayes.core.classes.survey import survey
from sonobayes.core.echo.bandwidth import usable_floors
from sonobayes.core.echo.working_scan import normalised, working_scan
from sonobayes.core.gibbs.state import State, make_block
from sonobayes.core.paper import estimates, joint
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.refinement import carried_trf, refine_kernel
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.settings import Settings

REFINE_AFTER = (5, 10)  # The sweeps after which the PSF is refined.
LEAST_PIXELS_TO_REFINE = 128 * 128  # A smaller scan holds too little to pin down the PSF's phase.


@dataclass(frozen=True, eq=False)
class PaperJob(RestorationJob):
    """The job of the paper's model. ``samples`` are the scan's, scaled to an RMS of 1."""

    samples: Array

    @property
    def kernel(self) -> Array:
        """The PSF, in normalised units."""
        return self.psf.at(0) / self.survey.working.psf_gain


def surveyed(
    scan: Scan,
    psf: Psf | None,
    settings: Settings,
    held: Array | None,
    initial: Array | None,
    first_frame: FirstFrame | None,
) -> PaperJob:
    """Estimate the scan's PSF unless that is given, and survey the scan."""
    data, warnings, everywhere = as_floats(scan.data), [], np.ones(scan.data.shape, bool)
    is_estimate = psf is None
    if settings.refine_psf is None:
        settings = replace(settings, refine_psf=is_estimate and data.size >= LEAST_PIXELS_TO_REFINE)
    if psf is None:
        psf = estimate_from_samples(data, depth_bands=1)
    elif len(psf.rows) > 1:
        warnings.append("The paper's model has one PSF for all depths, so that of the middle row was used.")
        psf = Psf(psf.at((len(data) - 1) / 2))
    samples = normalised(data, everywhere)[0]
    if abs(samples.mean()) > samples.std():
        warnings.append(
            "The samples have a large offset, which the paper's model takes for an echo. Subtract it, or use "
            "the scanner model."
        )
    floors = (
        first_frame.floors
        if first_frame
        else usable_floors(samples, everywhere, psf, is_estimate=is_estimate)
    )
    working = working_scan(data, everywhere, psf, floors, wraps=True)
    measured = survey(working, held, initial, first_frame, has_gain=False)
    return PaperJob(scan, settings, psf, held, tuple(warnings), measured, first_frame, samples)


@dataclass(frozen=True, eq=False)
class PaperSearch:
    """The number of classes is not known yet."""

    job: PaperJob

    def tasks(self) -> list[Task]:
        return [self.job.search_task()]

    def after(self, results: list[Found]) -> Stage:
        job, found = self.job, results[0]
        chains = joint.begin(make_block(job.samples, job.kernel), job, found.fit)
        return PaperSampling(job, found, chains, REFINE_AFTER if job.settings.refine_psf else ())

    def restoration(self, status: Status) -> Restoration:
        return estimates.restoration(self.job, status)

    def resumed(self, iterations: int | None) -> Stage:
        return PaperSearch(self.job.running_for(iterations, self.job.settings.burn_in))


@dataclass(frozen=True, eq=False)
class PaperSampling:
    """Algorithm 1 runs. The PSF is still to be refined after the sweeps ``refine_after``."""

    job: PaperJob
    found: Found
    chains: Ensemble
    refine_after: tuple[int, ...]

    def tasks(self) -> list[Task]:
        if self._is_due_to_refine:
            return [partial(_refined, self)]
        return [] if self.chains.is_done else self.chains.tasks()

    def after(self, results: list[Any]) -> Stage:
        return results[0] if self._is_due_to_refine else replace(self, chains=self.chains.after(results))

    def restoration(self, status: Status) -> Restoration:
        return estimates.restoration(self.job, status, self.found, self.chains)

    def resumed(self, iterations: int | None) -> Stage:
        burn_in = self.job.settings.burn_in if iterations is None else self.chains.schedule.burn_in
        chains = self.chains.continued(iterations)
        return replace(self, job=self.job.running_for(iterations, burn_in), chains=chains)

    def drawers(self) -> tuple[joint.JointDrawer, ...]:
        return tuple(joint.JointDrawer(self.chains.target, it.draw, it.tuning) for it in self.chains.chains)

    def trf_of(self) -> Callable[[joint.JointDrawer, np.random.Generator], Array]:
        working = self.job.survey.working
        return lambda drawer, _: in_units(drawer.draw.trf, working.unit / working.psf_gain)

    @property
    def _is_due_to_refine(self) -> bool:
        due = self.refine_after[:1]
        return bool(due) and self.chains.sweeps >= min(*due, self.chains.schedule.burn_in)


def _refined(stage: PaperSampling) -> PaperSampling:
    """The stage under a PSF that is refined from the first chain. All chains take it, so they can still be pooled."""
    job, target, first = stage.job, stage.chains.target, stage.chains.chains[0].draw
    assert isinstance(target, joint.Joint)
    std = first.classes.std(target.problem.dimensions)[first.labels]
    kernel = refine_kernel(job.kernel, job.samples, first.labels, std, first.noise_variance)

    def carried(draw: State) -> State:
        trf = carried_trf(draw.trf, job.kernel, kernel, draw.noise_variance)
        return replace(draw, trf=np.ascontiguousarray(trf), auxiliary=None)

    problem = replace(target.problem, block=make_block(job.samples, kernel))
    chains = tuple(replace(chain, draw=carried(chain.draw)) for chain in stage.chains.chains)
    return PaperSampling(
        replace(job, psf=Psf(kernel * job.survey.working.psf_gain, job.psf.rows)),
        stage.found,
        replace(stage.chains, target=replace(target, problem=problem), chains=chains),
        stage.refine_after[1:],
    )
