"""The scanner model as a list of stages: the search, the labels and the gain, the echogenicity, and the TRF."""

from dataclasses import replace
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.chains.stages import Model, Stage, Task, sampling
from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.scanner import deconvolution, echogenicity, estimates, labelling, start
from sonobayes.core.scanner.lead import Lead
from sonobayes.core.scanner.refining import refined_psf
from sonobayes.core.scanner.scene import make_scene, normalised
from sonobayes.core.scanner.survey import Survey, survey
from sonobayes.core.scanner.trust import trusted_floors
from sonobayes.core.scanner.work import Work
from sonobayes.core.settings import Settings


def _begin(
    scan: Scan,
    psf: Psf | None,
    settings: Settings,
    held: Array | None,
    initial: Array | None,
    lead: Lead | None,
) -> Work:
    settings, steps = replace(settings, refine_psf=bool(settings.refine_psf)), settings.prepare
    prepared = prepare_scan(scan.data, steps)
    samples, has_data = prepared.samples, prepared.has_data
    trust = partial(trusted_floors, has_data=has_data, is_estimate=psf is None)
    psf = estimate_from_samples(samples, has_data) if psf is None else psf
    given = [None if labels is None else prepared.shifted(labels, -1) for labels in (held, initial)]

    def surveyed(psf: Psf) -> Survey:
        floors = lead.floors if lead else trust(normalised(samples, has_data)[0], psf=psf)
        scene = make_scene(samples, has_data, psf, floors, wraps=not steps.edges)
        return survey(scene, *given, fits_gain=steps.depth_gain)

    measured = surveyed(psf)
    if settings.refine_psf:
        psf = refined_psf(prepared, psf, measured)
        measured = surveyed(psf)
    return Work(
        scan,
        settings,
        held,
        replace(prepared, samples=np.empty(0)),
        psf,
        measured,
        start.preview(measured, settings),
        lead,
    )


def _level_fit(work: Work) -> list[Task]:
    pooled = work.labelling.pool()
    log_gain = work.survey.cells.pooled.gain.field(labelling.mean_gain(pooled))
    return [partial(echogenicity.fit, work.survey, pooled.probability, log_gain)]


def _with_echogenicity(work: Work, fits: list[echogenicity.Echogenicity]) -> Work:
    pooled, scene, level = work.labelling.pool(), work.survey.scene, fits[0].field.mean
    labels = most_likely(estimates.labels_of_pixels(work, pooled, level).probability())
    shapes = pooled.trace[..., : work.classes].mean(axis=(0, 1))
    chains = deconvolution.begin(scene, work.survey.echo, level, labels, shapes, work.settings)
    return replace(work, echogenicity=fits[0], deconvolution=chains)


def _level_draws(work: Work) -> list[Task]:
    assert work.echogenicity is not None
    return echogenicity.draws(work.echogenicity.field, work.settings)


def _with_level_variance(work: Work, squares: list[Array]) -> Work:
    assert work.echogenicity is not None
    return replace(
        work, echogenicity=echogenicity.with_variance(work.survey, work.echogenicity.field, squares)
    )


def _resumed(work: Work, iterations: int | None) -> Work:
    if not work.class_scores:
        return replace(work, settings=replace(work.settings, iterations=iterations))
    if iterations is None and work.deconvolution and not work.labelling.failures(work.labelling.pool()):
        return replace(work, deconvolution=work.deconvolution.continued(), labelling=work.labelling)
    # The later stages are conditional on the labels, so they start again when those go on.
    chains = work.labelling.continued(iterations)
    burn_in = work.settings.burn_in if iterations is None else work.labelling.schedule.burn_in
    settings = replace(work.settings, iterations=iterations, burn_in=burn_in)
    return replace(work, settings=settings, labelling=chains, echogenicity=None, deconvolution=None)


STAGES: tuple[Stage[Work], ...] = (
    start.searching(labelling.SCHEDULE),
    sampling("labelling"),
    Stage(lambda work: work.echogenicity is None, _level_fit, _with_echogenicity),
    Stage(
        lambda work: work.echogenicity is not None and work.echogenicity.variance is None,
        _level_draws,
        _with_level_variance,
    ),
    sampling("deconvolution"),
)
SCANNER = Model(_begin, STAGES, estimates.restoration, _resumed)
