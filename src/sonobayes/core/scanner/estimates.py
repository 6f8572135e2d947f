"""From what the scanner model has found to a `Restoration` on the scan's grid and in its units."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.classes.job import NOT_SAMPLED, ClassPosterior, in_units
from sonobayes.core.classes.search import Found
from sonobayes.core.echo.envelope import FLOOR_DB, decibels
from sonobayes.core.measure.levels import DECIBELS
from sonobayes.core.model import grid
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scanner.deconvolution import TrfChains
from sonobayes.core.scanner.echogenicity import Echogenicity
from sonobayes.core.scanner.job import ScannerJob
from sonobayes.core.spare_cores import both


def restoration(
    job: ScannerJob,
    status: Status,
    found: Found | None,
    classes: ClassPosterior,
    fitted: Echogenicity | None = None,
    chains: TrfChains | None = None,
    *,
    sweeps: int,
    progress: float,
) -> Restoration:
    """The estimates so far. What is not fitted or sampled yet is taken from the survey."""
    survey, prepared, box, working = job.survey, job.prepared, job.box, job.survey.working
    has_data, to_db = prepared.has_data, np.float32(DECIBELS)
    fitted = fitted or Echogenicity(survey.level, survey.level, survey.doubt, classes.probability)
    chains = chains if chains and chains.is_sampled else None
    failures = chains.failures() if chains else [NOT_SAMPLED]

    def sharpened() -> list[Array]:
        mean, variance = map(working.tiling.blend, chains.estimates()) if chains else survey.linear_trf()
        return [image * has_data for image in survey.on_scan(mean, variance, fitted.local, prepared)]

    def tissue() -> list[Array]:
        level = grid.interpolate(np.stack([fitted.level, fitted.variance]), has_data.shape)
        probability = survey.probability_on_scan(fitted.probability)
        log_gain = grid.interpolate(job.relative_gain(classes.gain), has_data.shape)
        return [*prepared.shifted(level, +1), prepared.shifted(probability, +1) * has_data, log_gain]

    (trf, envelope, trf_std), (level, variance, probability, log_gain) = both(sharpened, tissue)
    zero, zero_level = job.zeros(envelope, level, has_data)
    echogenicity = np.where(has_data, to_db * (level - log_gain - np.float32(zero_level)), FLOOR_DB)

    inside = grid.average(has_data.astype(np.float32), classes.draws.shape[1:]) > 1 / 2
    classes = replace(
        classes,
        probability=box.padded(probability),
        draws=box.spread(classes.draws * inside),
        failures=list(dict.fromkeys(classes.failures + failures)),
    )
    unit = working.unit / working.psf_gain
    return job.restoration(
        status,
        found,
        classes,
        unit / np.sqrt(working.baseband.share),
        trf=box.padded(in_units(trf, unit)),
        trf_std=box.padded(in_units(trf_std, unit)),
        bmode=box.padded_db(decibels(envelope, zero)),
        echogenicity=box.padded_db(np.maximum(echogenicity, np.float32(FLOOR_DB))),
        echogenicity_std=box.padded(to_db * np.sqrt(variance) * has_data),
        preparation=_record(job, box.padded(np.exp(log_gain / 2), None)),
        sweeps=sweeps,
        progress=progress,
    )


def _record(job: ScannerJob, gain: Array) -> Preparation:
    """What was done to the scan: the preparation's own steps, and those that the model took."""
    record, allowed = job.prepared.record, job.settings.prepare
    middle = job.box.first[0] + job.box.size[0] // 2
    steps, depth_gain = dict(record.steps), None
    if allowed.edges:
        steps["edges"] = "Continued the scan past its edges, so that none wraps around."
    if allowed.depth_gain:
        by_row = np.log(gain).mean(axis=1, dtype=float)
        gain, depth_gain = gain / np.float32(np.exp(by_row[middle])), np.exp(by_row - by_row[middle])
        span = 20 * np.log10(depth_gain.max() / depth_gain.min())
        steps["depth_gain"] = f"Fitted the instrument's gain, which spans {span:.0f} dB along depth."
    if allowed.clutter:
        depth = -10 * np.log10(job.survey.working.floors.trf)
        steps["clutter"] = (
            f"Trusted the spectrum down to {depth:.0f} dB under its peak, and took the rest for clutter."
        )
    return replace(
        record,
        steps=steps,
        reference_row=middle,
        depth_gain=depth_gain,
        gain=gain if allowed.depth_gain else None,
        line_delays=None if record.line_delays is None else np.pad(record.line_delays, job.box.widths[1]),
    )
