"""The paper's model as a list of stages: find a start on the coarse grid, then run Algorithm 1."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.stages import Model, once, sampling
from sonobayes.core.gibbs.state import State, make_block
from sonobayes.core.paper import joint
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.refinement import carried_trf
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scan import Scan
from sonobayes.core.segmentation import estimates, labelling
from sonobayes.core.segmentation.refining import refined_scene
from sonobayes.core.segmentation.scene import paper_scene
from sonobayes.core.segmentation.work import SEARCH, Work, first_work, is_due_to_refine
from sonobayes.core.settings import Settings

REFINE_AFTER = (10, 20)  # Sweeps.
START_SHARE = 0.02  # Of a run's time, for the progress.


def _begin(
    scan: Scan, psf: Psf | None, settings: Settings, held: Array | None, initial: Array | None
) -> Work:
    scene = paper_scene(scan.data, psf)
    if settings.refine_psf is None:
        settings = replace(settings, refine_psf=psf is None and scene.can_show_phase)
    work = first_work(scan, settings, scene, held, initial, is_start=True)
    return replace(work, refine_after=REFINE_AFTER if settings.refine_psf else ())


def _started(work: Work) -> Work:
    return replace(work, fine=joint.begin(work.scene, work.survey, work.coarse, work.settings))


def _refined(work: Work) -> Work:
    """All chains share the refined PSF, so they can still be pooled."""
    assert work.fine is not None
    target = work.fine.target
    assert isinstance(target, joint.Joint)
    scene, kernels = refined_scene(work.scene, target.problem, work.fine.chains[0].draw)

    def carried(draw: State) -> State:
        trf = carried_trf(draw.trf, work.scene.kernels[0], kernels[0], draw.noise_variance)
        return replace(draw, trf=np.ascontiguousarray(trf), auxiliary=None)

    problem = replace(target.problem, blocks=(make_block(scene.extended, kernels[0]),))
    chains = tuple(replace(chain, draw=carried(chain.draw)) for chain in work.fine.chains)
    fine = replace(work.fine, target=replace(target, problem=problem), chains=chains)
    return replace(work, scene=scene, fine=fine, refine_after=work.refine_after[1:])


def _restoration(work: Work, status: Status) -> Restoration:
    traced = work.fine or work.coarse
    pooled = traced.pool()
    if pooled.trf is None or pooled.trf_std is None:
        probability = labelling.pixel_probability(work.survey, pooled.probability)
        images, failures = (
            (probability, *estimates.first_trf(work, pooled, probability)),
            [estimates.NOT_SAMPLED],
        )
    else:
        images, failures = (
            (pooled.probability[:, 0], pooled.trf[0], pooled.trf_std[0]),
            traced.failures(pooled),
        )
    progress = START_SHARE * work.coarse.progress + (1 - START_SHARE) * (
        work.fine.progress if work.fine else 0
    )
    sweeps = work.fine.sweeps if work.fine else 0
    return estimates.restoration(
        work, status, traced, pooled, images, failures, work.scene.record, sweeps, progress
    )


def _resumed(work: Work, iterations: int | None) -> Work:
    if work.fine is None:
        return replace(work, settings=replace(work.settings, iterations=iterations))
    burn_in = work.settings.burn_in if iterations is None else work.fine.schedule.burn_in
    fine = work.fine.continued(iterations)
    return replace(work, settings=replace(work.settings, iterations=iterations, burn_in=burn_in), fine=fine)


STAGES = (
    SEARCH,
    sampling("coarse"),
    once(lambda work: work.fine is None, _started),
    once(is_due_to_refine, _refined),
    sampling("fine"),
)
PAPER = Model(_begin, STAGES, _restoration, _resumed)
