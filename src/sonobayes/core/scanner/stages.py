"""The scanner model as a list of stages: labels on the coarse grid, then the TRF given them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.chains.stages import Model, once, sampling
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Preparation, Restoration, Status
from sonobayes.core.scan import Scan
from sonobayes.core.scanner import deconvolution
from sonobayes.core.segmentation import estimates, labelling
from sonobayes.core.segmentation.refining import refined_scene
from sonobayes.core.segmentation.scene import scanner_scene, with_step
from sonobayes.core.segmentation.work import SEARCH, Work, first_work, is_due_to_refine
from sonobayes.core.settings import Settings

COARSE_SHARE = 0.35  # Of a run's time, for the progress.
# In samples: keeps the correction of the lines' sums under the echo's band.
SUM_SMOOTHING = 2.0


def _begin(
    scan: Scan, psf: Psf | None, settings: Settings, held: Array | None, initial: Array | None
) -> Work:
    scene = scanner_scene(scan.data, psf, settings.prepare)
    if settings.refine_psf is None:
        # On plain speckle with clutter, refinement fits the PSF to the clutter, and sharpens less.
        is_helpful = scene.white_noise is not None or scene.knows_phase
        settings = replace(settings, refine_psf=psf is None and is_helpful and scene.can_show_phase)
    work = first_work(scan, settings, scene, held, initial, is_start=False)
    return replace(work, refine_after=(0,) if settings.refine_psf else ())


def _started(work: Work) -> Work:
    return replace(work, fine=deconvolution.begin(work.scene, work.survey, work.coarse, work.settings))


def _refined(work: Work) -> Work:
    assert work.fine is not None
    target = work.fine.target
    assert isinstance(target, deconvolution.Deconvolution)
    scene, _ = refined_scene(work.scene, target.problem, work.fine.chains[0].draw)
    return replace(work, scene=scene, fine=None, refine_after=())


def _restoration(work: Work, status: Status) -> Restoration:
    scene, pooled = work.scene, work.coarse.pool()
    probability = labelling.pixel_probability(work.survey, pooled.probability)
    if work.fine is None or not isinstance(target := work.fine.target, deconvolution.Deconvolution):
        (trf, trf_std), failures = estimates.first_trf(work, pooled, probability), [estimates.NOT_SAMPLED]
    else:
        fine = work.fine.pool()
        trf, trf_std = (scene.tiling.blend(target.noise_std * image) for image in (fine.trf, fine.trf_std))
        failures = work.fine.failures(fine)
    trf, trf_std = scene.mistimed(trf), scene.shifted(trf_std, +1)
    if scene.is_real and work.settings.prepare.offsets and scene.white_noise is None:
        trf = _without_line_sums(trf, trf_std * scene.has_data)
    images = scene.shifted(probability, +1), trf, trf_std
    failures = list(dict.fromkeys(work.coarse.failures(pooled) + failures))
    sweeps = work.coarse.sweeps + (work.fine.sweeps if work.fine else 0)
    progress = COARSE_SHARE * work.coarse.progress + (1 - COARSE_SHARE) * (
        work.fine.progress if work.fine else 0
    )
    return estimates.restoration(
        work, status, work.coarse, pooled, images, failures, _record(work), sweeps, progress
    )


def _without_line_sums(trf: Array, trf_std: Array) -> Array:
    """The TRF, given that each line sums to zero, as reflections do that end in the tissue they began in.

    The scan says nothing about those sums, whose echo cannot be told from an offset. Left to the prior, they
    differ at random between lines. They are taken from where the TRF is least certain.
    """
    variance = ndimage.gaussian_filter1d(trf_std**2, SUM_SMOOTHING, axis=0) + np.float32(1e-30)
    return np.asarray(trf - variance * (trf.sum(axis=0) / variance.sum(axis=0)))


def _record(work: Work) -> Preparation:
    record, steps = replace(work.scene.record, reference_row=len(work.scan.data) // 2), work.settings.prepare
    if steps.depth_gain:
        gain = labelling.depth_gain(work.coarse, len(work.scan.data))
        sentence = f"Fitted a depth gain of {20 * np.log10(gain[-1] / gain[0]):+.1f} dB from the first row to the last."
        record = replace(with_step(record, "depth_gain", sentence), depth_gain=gain)
    if steps.clutter and work.scene.white_noise is None:
        record = with_step(
            record, "clutter", "Took the far tails of the echo's spectrum for clutter, not tissue."
        )
    return record


def _resumed(work: Work, iterations: int | None) -> Work:
    if not work.class_scores:
        return replace(work, settings=replace(work.settings, iterations=iterations))
    if iterations is None and work.fine and not work.coarse.failures(work.coarse.pool()):
        return replace(work, fine=work.fine.continued(None))
    burn_in = work.settings.burn_in if iterations is None else work.coarse.schedule.burn_in
    # The TRF is conditional on the labels, so it starts again when they go on.
    coarse = work.coarse.continued(iterations)
    return replace(
        work,
        settings=replace(work.settings, iterations=iterations, burn_in=burn_in),
        coarse=coarse,
        fine=None,
    )


STAGES = (
    SEARCH,
    sampling("coarse"),
    once(lambda work: work.fine is None, _started),
    once(is_due_to_refine, _refined),
    sampling("fine"),
)
SCANNER = Model(_begin, STAGES, _restoration, _resumed)
