"""From what the scanner model has found to a `Restoration` on the scan's grid and in its units."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.classes.job import NOT_SAMPLED, ClassPosterior, in_units
from sonobayes.core.classes.search import Found
from sonobayes.core.echo.envelope import FLOOR_DB, decibels
from sonobayes.core.model import grid
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scanner.deconvolution import TrfChains
from sonobayes.core.scanner.echogenicity import Echogenicity
from sonobayes.core.scanner.job import ScannerJob
from sonobayes.core.spare_cores import both

DECIBELS = np.float32(10 / np.log(10))  # In a neper of power.


def restoration(
    job: ScannerJob, status: Status, found: Found | None, classes: ClassPosterior,
    fitted: Echogenicity | None = None, chains: TrfChains | None = None, *, sweeps: int, progress: float,
) -> Restoration:  # fmt: skip
    """The estimates so far. What is not fitted or sampled yet is taken from the survey."""
    survey, prepared, box, working = job.survey, job.prepared, job.box, job.survey.working
    has_data, fitted = (
        prepared.has_data,
        fitted or Echogenicity(survey.level, survey.level, survey.doubt, classes.probability),
    )
    chains = chains if chains and chains.is_sampled else None
    failures = chains.failures() if chains else [NOT_SAMPLED]

    def sharpened() -> list[Array]:
        mean, variance = map(working.tiling.blend, chains.estimates()) if chains else survey.linear_trf()
        return [image * has_data for image in survey.on_scan(mean, variance, fitted.local, prepared)]

    def tissue() -> list[Array]:
        level = grid.interpolate(np.stack([fitted.level, fitted.variance]), has_data.shape)
        probability = survey.probability_on_scan(fitted.probability)
        return [*prepared.shifted(level, +1), prepared.shifted(probability, +1) * has_data]

    (trf, envelope, trf_std), (level, doubt, probability) = both(sharpened, tissue)
    log_gain = grid.interpolate(job.relative_gain(classes.gain), has_data.shape)
    zero, zero_level = job.zeros(envelope, level, has_data)
    echogenicity = np.where(has_data, DECIBELS * (level - log_gain - np.float32(zero_level)), FLOOR_DB)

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
        bmode=box.darkened(decibels(envelope, zero)),
        echogenicity=box.darkened(np.maximum(echogenicity, np.float32(FLOOR_DB))),
        echogenicity_std=box.padded(DECIBELS * np.sqrt(doubt) * has_data),
        preparation=_record(job, box.padded(np.exp(log_gain / 2), None)),
        sweeps=sweeps,
        progress=progress,
    )


def _record(job: ScannerJob, gain: Array) -> Preparation:
    record, allowed, middle = (
        job.prepared.record,
        job.settings.prepare,
        job.box.first[0] + job.box.size[0] // 2,
    )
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
