"""The paper's model as a list of stages: find labels to start from, as the scanner model does, then run Algorithm 1."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Schedule
from sonobayes.core.chains.stages import Model, Stage, once, sampling
from sonobayes.core.gibbs.state import State, make_block
from sonobayes.core.paper import estimates, joint
from sonobayes.core.paper.work import Work
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.refinement import carried_trf, refine_kernel
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.scanner import start
from sonobayes.core.scanner.lead import Lead
from sonobayes.core.scanner.scene import make_scene, normalised
from sonobayes.core.scanner.survey import survey
from sonobayes.core.scanner.trust import trusted_floors
from sonobayes.core.settings import Settings

REFINE_AFTER = (10, 20)  # The sweeps after which the PSF is refined.
LEAST_PIXELS_TO_REFINE = 128 * 128  # A smaller scan holds too little to pin down the PSF's phase.
STARTING_SCHEDULE = Schedule(burn_in=6, least=12, patience=12, most=12)


def _begin(
    scan: Scan,
    psf: Psf | None,
    settings: Settings,
    held: Array | None,
    initial: Array | None,
    lead: Lead | None,
) -> Work:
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
    floors = lead.floors if lead else trusted_floors(samples, everywhere, psf, is_estimate=is_estimate)
    scene = make_scene(data, everywhere, psf, floors, wraps=True)
    measured = survey(scene, held, initial, fits_gain=False)
    refine_after = REFINE_AFTER if settings.refine_psf else ()
    return Work(
        scan,
        settings,
        samples,
        psf,
        tuple(warnings),
        measured,
        start.preview(measured, settings),
        refine_after,
        lead,
    )


def _is_due_to_refine(work: Work) -> bool:
    if work.joint is None or not work.refine_after:
        return False
    return work.joint.sweeps >= min(work.refine_after[0], work.joint.schedule.burn_in)


def _refined(work: Work) -> Work:
    """All chains share the refined PSF, so they can still be pooled."""
    assert work.joint is not None
    target, first = work.joint.target, work.joint.chains[0].draw
    assert isinstance(target, joint.Joint)
    labels = first.labels[0]
    std = first.classes.std(target.problem.dimensions)[labels]
    kernel = refine_kernel(work.kernel, work.samples, labels, std, first.noise_variance)

    def carried(draw: State) -> State:
        trf = carried_trf(draw.trf, work.kernel, kernel, draw.noise_variance)
        return replace(draw, trf=np.ascontiguousarray(trf), auxiliary=None)

    problem = replace(target.problem, blocks=(make_block(work.samples, kernel),))
    chains = tuple(replace(chain, draw=carried(chain.draw)) for chain in work.joint.chains)
    return replace(
        work,
        psf=Psf(kernel * work.survey.scene.psf_gain, work.psf.rows),
        joint=replace(work.joint, target=replace(target, problem=problem), chains=chains),
        refine_after=work.refine_after[1:],
    )


def _started(work: Work) -> Work:
    block = make_block(work.samples, work.kernel)
    return replace(work, joint=joint.begin(block, work.survey, work.labelling, work.settings))


def _resumed(work: Work, iterations: int | None) -> Work:
    if work.joint is None:
        return replace(work, settings=replace(work.settings, iterations=iterations))
    burn_in = work.settings.burn_in if iterations is None else work.joint.schedule.burn_in
    chains = work.joint.continued(iterations)
    return replace(
        work, settings=replace(work.settings, iterations=iterations, burn_in=burn_in), joint=chains
    )


STAGES: tuple[Stage[Work], ...] = (
    start.searching(STARTING_SCHEDULE, beta="auto", iterations=None, burn_in=None),
    sampling("labelling"),
    once(lambda work: work.joint is None, _started),
    once(_is_due_to_refine, _refined),
    sampling("joint"),
)
PAPER = Model(_begin, STAGES, estimates.restoration, _resumed)
