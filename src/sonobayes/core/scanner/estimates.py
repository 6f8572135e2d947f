"""From the scanner model's work to a `Restoration` on the scan's grid and in its units."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import Pool
from sonobayes.core.measures.envelope import FLOOR_DB, decibels, zero_level
from sonobayes.core.model import blur, grid
from sonobayes.core.model.baseband import faded_analytic
from sonobayes.core.preparation.prepare import PreparedScan
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scanner import labelling, summary
from sonobayes.core.scanner.pixel_labels import PixelLabels, pixel_labels
from sonobayes.core.scanner.survey import Survey
from sonobayes.core.scanner.work import Work

DECIBELS = np.float32(10 / np.log(10))  # In a neper of power.
WIENER_WEIGHT = 0.03  # Of the PSF's peak power, for the first picture.
NOT_SAMPLED = "The TRF was not sampled yet: it is a Wiener estimate."
SEARCHES_SHARE = 0.4  # Of a label's probability is the share of the searches that found it.
# Of a run's time, for the progress.
SEARCH_SHARE, LABELS_SHARE = 0.3, 0.3


def restoration(work: Work, status: Status) -> Restoration:
    """The estimates so far."""
    survey, prepared, pooled = work.survey, work.prepared, work.labelling.pool()
    scene, has_data = survey.scene, prepared.has_data
    level, doubt = survey.level, survey.doubt
    if work.echogenicity is not None:
        level, variance = work.echogenicity.field.mean, work.echogenicity.variance
        doubt = doubt if variance is None else variance
    if work.deconvolution is not None and work.deconvolution.is_sampled:
        mean, variance = map(scene.tiling.blend, work.deconvolution.estimates())
        failures = work.deconvolution.failures()
    else:
        (mean, variance), failures = linear_trf(survey), [NOT_SAMPLED]

    pixels = labels_of_pixels(work, pooled, level)
    trf, envelope, trf_std = on_scan(survey, mean, variance, level, prepared)
    trf, envelope, trf_std = trf * has_data, envelope * has_data, trf_std * has_data
    zero, gain, coefficients = zero_level(envelope), survey.cells.pooled.gain, labelling.mean_gain(pooled)
    log_gain = gain.field(coefficients) - np.float32(gain.at_middle(coefficients))
    log_gain, level, doubt = (grid.interpolate(image, has_data.shape) for image in (log_gain, level, doubt))
    level, doubt = prepared.shifted(np.stack([level, doubt]), +1)
    # The level is drawn as bright as the envelope is on average, whatever share of the TRF the blur hides.
    shown = (
        np.mean(((envelope * scene.strength)[::4, ::2] ** 2 * np.exp(-level[::4, ::2]))[has_data[::4, ::2]])
        + 1e-30
    )
    echogenicity = DECIBELS * (level - log_gain + np.float32(np.log(shown / zero**2)))

    unit = scene.unit / scene.psf_gain
    probability = prepared.shifted(pixel_probability(survey, pixels.probability()), +1)
    inside = grid.average(has_data.astype(np.float32), pooled.labels.shape) > 0.5
    progress = SEARCH_SHARE * bool(work.class_scores) + LABELS_SHARE * work.labelling.progress
    progress += (1 - SEARCH_SHARE - LABELS_SHARE) * (work.deconvolution.progress if work.deconvolution else 0)
    return summary.restoration(
        work,
        status,
        work.labelling,
        summary.trace(pooled, unit / np.sqrt(scene.baseband.share), scene.unit),
        probability * has_data,
        prepared.warnings,
        list(dict.fromkeys(work.labelling.failures(pooled) + failures)),
        trf=summary.in_units(trf, unit),
        trf_std=summary.in_units(trf_std, unit),
        bmode=decibels(envelope, zero),
        echogenicity=np.maximum(np.where(has_data, echogenicity, FLOOR_DB), np.float32(FLOOR_DB)),
        echogenicity_std=DECIBELS * np.sqrt(doubt) * has_data,
        label_draws=pixels.draws(work.labelling.label_draws()) * inside,
        preparation=_record(work, np.exp(log_gain / 2)),
        sweeps=work.labelling.sweeps,
        progress=progress,
    )


def labels_of_pixels(work: Work, pooled: Pool, level: Array) -> PixelLabels:
    """The labels on the working grid, under this log level."""
    survey, probability = work.survey, _with_searches(work, pooled.probability)
    log_gain = grid.interpolate(survey.cells.pooled.gain.field(labelling.mean_gain(pooled)), level.shape)
    return pixel_labels(probability, level - log_gain, survey.scene.has_data, survey.held)


def _with_searches(work: Work, probability: Array) -> Array:
    """The chains sample around the best solution. Where other searches ended elsewhere, it is less sure."""
    if work.searched is None:
        return probability
    order = work.labelling.orders()[0][:, None, None, None]
    votes = np.mean(work.searched == order, axis=1, dtype=np.float32)
    return np.asarray(probability + np.float32(SEARCHES_SHARE) * (votes - probability))


def pixel_probability(survey: Survey, probability: Array) -> Array:
    """A coarser grid's label probabilities at the scan's pixels, and certainty where labels are held."""
    at_pixels = np.clip(grid.interpolate(probability, survey.given.shape), 0, 1)
    if survey.held is None:
        return at_pixels
    return np.where(
        survey.held > 0, survey.held == np.arange(1, len(at_pixels) + 1)[:, None, None], at_pixels
    )


def linear_trf(survey: Survey) -> tuple[Array, Array]:
    """On the working grid, a Wiener estimate and the variance that it leaves."""
    scene = survey.scene
    transfers, weight = scene.transfers(), WIENER_WEIGHT
    hidden = np.mean(weight / (np.abs(transfers) ** 2 + weight))
    mean = scene.tiling.blend(blur.wiener(scene.tiles().astype(np.complex64), transfers, weight))
    return mean.real if scene.baseband.is_real else mean, hidden * np.exp(survey.level)


def on_scan(
    survey: Survey, mean: Array, variance: Array, level: Array, prepared: PreparedScan | None = None
) -> tuple[Array, Array, Array]:
    """The TRF, its envelope and its standard deviation on the scan's grid, from those of the working grid."""
    scene, baseband = survey.scene, survey.scene.baseband
    signal: Array = baseband.up(mean) / scene.strength
    # What the working grid leaves out of the spectrum is known from the prior alone.
    std = (
        np.sqrt(
            grid.interpolate(variance + np.exp(level) * np.float32(1 / baseband.share - 1), baseband.shape)
        )
        / scene.strength
    )
    if prepared is not None:
        signal, std = prepared.mistimed(signal, is_analytic=baseband.is_rf), prepared.shifted(std, +1)
    trf = np.ascontiguousarray(signal.real) if baseband.is_rf else signal
    return trf, np.abs(faded_analytic(trf) if baseband.is_real else signal), std


def _record(work: Work, gain: Array) -> Preparation:
    record, allowed, middle = work.prepared.record, work.settings.prepare, len(gain) // 2
    steps, depth_gain = dict(record.steps), None
    if allowed.edges:
        steps["edges"] = "Continued the scan past its edges, so that none wraps around."
    if allowed.depth_gain:
        by_row = np.log(gain).mean(axis=1, dtype=float)
        gain, depth_gain = gain / np.float32(np.exp(by_row[middle])), np.exp(by_row - by_row[middle])
        span = 20 * np.log10(depth_gain.max() / depth_gain.min())
        steps["depth_gain"] = f"Fitted the instrument's gain, which spans {span:.0f} dB along depth."
    if allowed.clutter:
        depth = -10 * np.log10(work.survey.scene.floors.trf)
        steps["clutter"] = (
            f"Trusted the spectrum down to {depth:.0f} dB under its peak, and took the rest for clutter."
        )
    return replace(
        record,
        steps=steps,
        reference_row=middle,
        depth_gain=depth_gain,
        gain=gain if allowed.depth_gain else None,
    )
