"""From what the paper's model has found to a `Restoration` in the scan's units."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.classes.job import NOT_SAMPLED, RestorationJob, in_units, sampled
from sonobayes.core.classes.search import Found
from sonobayes.core.echo.envelope import FLOOR_DB, decibels, trf_envelope, zero_level
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.restoration import Restoration, Status


def restoration(
    job: RestorationJob, status: Status, found: Found | None = None, chains: Ensemble | None = None
) -> Restoration:
    """The estimates so far. Until Algorithm 1 has begun, they are a Wiener estimate and a guess at the classes."""
    survey, working = job.survey, job.survey.working
    if chains is None:
        trf, _, trf_std = survey.on_scan(*survey.linear_trf(), survey.level)
        classes, on_scan = job.guessed(), 1 / np.sqrt(working.baseband.share)
        probability = survey.probability_on_scan(classes.probability)
        classes = replace(classes, probability=probability, failures=[NOT_SAMPLED])
    else:
        pooled, on_scan = chains.pool(), 1
        assert pooled.trf is not None and pooled.trf_std is not None
        trf, trf_std = pooled.trf, pooled.trf_std
        classes = sampled(chains, pooled)
    envelope, unit, count = trf_envelope(trf), working.unit / working.psf_gain, len(classes.probability)
    zero = job.first_frame.zero / unit if job.first_frame else zero_level(envelope)
    level, spread = _level_db(classes.probability, classes.trace[..., count : 2 * count] * on_scan / zero)
    return job.restoration(
        status,
        found,
        classes,
        unit * on_scan,
        classes.trace[..., 2 * count] if chains else None,
        trf=in_units(trf, unit),
        trf_std=in_units(trf_std, unit),
        bmode=decibels(envelope, zero),
        echogenicity=np.maximum(level, np.float32(FLOOR_DB)),
        echogenicity_std=spread,
        preparation=Preparation(),
        sweeps=chains.sweeps if chains else 0,
        progress=chains.progress if chains else 0.0,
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
