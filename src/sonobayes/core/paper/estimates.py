"""From the work of the paper's model to a `Restoration` in the scan's units."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measures.envelope import FLOOR_DB, decibels, trf_envelope, zero_level
from sonobayes.core.paper.work import Work
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scanner import estimates as cells
from sonobayes.core.scanner import summary

START_SHARE = 0.02  # Of a run's time, for the progress.


def restoration(work: Work, status: Status) -> Restoration:
    """The estimates so far: those of the start, until Algorithm 1 has begun."""
    survey, scene, chains = work.survey, work.survey.scene, work.joint or work.labelling
    pooled, unit = chains.pool(), scene.unit / scene.psf_gain
    if pooled.trf is None or pooled.trf_std is None:
        trf, _, trf_std = cells.on_scan(survey, *cells.linear_trf(survey), survey.level)
        probability, failures = cells.pixel_probability(survey, pooled.probability), [cells.NOT_SAMPLED]
        trace = summary.trace(pooled, unit / np.sqrt(scene.baseband.share), scene.unit)
    else:
        trf, trf_std, probability = pooled.trf[0], pooled.trf_std[0], pooled.probability[:, 0]
        trace, failures = summary.trace(pooled, unit, scene.unit), chains.failures(pooled)
    envelope = trf_envelope(trf)
    zero = zero_level(envelope)
    level, spread = _level_db(probability, trace["class_std"].values / (unit * zero))
    return summary.restoration(
        work,
        status,
        chains,
        trace,
        probability,
        work.warnings,
        failures,
        trf=summary.in_units(trf, unit),
        trf_std=summary.in_units(trf_std, unit),
        bmode=decibels(envelope, zero),
        echogenicity=np.maximum(level, np.float32(FLOOR_DB)),
        echogenicity_std=spread,
        label_draws=chains.label_draws(),
        preparation=Preparation(),
        sweeps=work.joint.sweeps if work.joint else 0,
        progress=START_SHARE * work.labelling.progress
        + (1 - START_SHARE) * (work.joint.progress if work.joint else 0),
    )


def _level_db(probability: Array, stds: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of each pixel's level, which in this model is that of its class."""
    draws = 20 * np.log10(stds)
    means, variances = (
        values.astype(np.float32)[:, None, None]
        for values in (draws.mean(axis=(0, 1)), draws.var(axis=(0, 1)))
    )
    level = np.sum(probability * means, axis=0)
    return level, np.sqrt(np.sum(probability * ((means - level) ** 2 + variances), axis=0))
