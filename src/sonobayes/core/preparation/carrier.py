"""The carrier of RF data: whether an image has one, and along which axis it runs.

RF swings about a level, so samples half a period apart in depth have opposite signs, and the autocorrelation
along depth has a deep trough. There is no such trough across the lines, nor anywhere in an envelope.
"""

from typing import Any

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import as_floats
from sonobayes.core.settings import MAX_CLASSES

LONGEST_HALF_PERIOD = 32  # Samples: a 2 MHz probe sampled at 125 MHz.
EXCERPT_SIDE = 1024  # Pixels along each axis that are looked at; more would only take longer.
CLEAR_CARRIER = 0.25  # The trough's depth. Scans reach 0.3 to 0.55 along depth, and envelopes stay near 0.
FAINT_CARRIER = 0.1  # A trough this deep is enough in an image that otherwise looks like RF.
CHANCE_ERRORS = 3.0  # A trough must stand out by this many standard errors.
CERTAIN_CARRIER = 0.35  # A trough this deep counts anyway, since a pure tone's standard error is large.
ENVELOPE_SKEW = 0.5  # Linear envelopes have a `_skew` over 0.55.
SYMMETRIC_SKEW = 0.15  # RF has less skew than this, and an envelope in decibels has more.
BALANCED_SHARE = 0.4  # In RF without an offset, at least this share of the samples has each sign.
TWO_SIDED_SHARE = 0.1  # In RF on a baseline that wanders about zero, at least this share has each sign.
PATCH_SIDE = 15  # Pixels: several periods of the usual carrier, but less than a region of tissue.
# Patchiness is the mean square of a patch's mean sign. It is near 0 in RF, and over 0.15 in B-modes of tissue.
EVEN_PATCHINESS = 0.12
BLURRED_PATCHINESS = 0.3  # The patchiness of signed noise after a low-pass blur of a few pixels.
# A band of echoes has this many times the least power at lower frequencies. An envelope's spectrum only falls.
BAND_RISE = 4.0
BAND_WIDTH = 0.15  # The band's least width, over its frequency. Stripes and hum make narrower bands.
BAND_SHARE = 0.1  # Its least share of the power without the baseline. A weaker band is a picture's artefact.
BASELINE_SHARE = 0.8  # A baseline holds this share of the variance, and rectified RF's level 2/3 at most.
RECTIFIED_SKEW = 0.07  # Rectifying gives a band more skewness than this, or more correlation with the level.
ANALYTIC_TURN = 0.3  # Radians a sample. Demodulated data turns by less.


def require_rf(data: Any) -> None:
    """Raise `InputError` if an image or a stack looks like an envelope, a B-mode or a colour picture.

    Either axis may be depth. RF with an offset passes, as do complex samples and signed samples that are
    balanced about zero. Of a stack, which may be lazy, one frame is read.
    """
    if is_colour_picture(data):
        raise InputError(
            "This is a colour (RGB) picture, not RF data. Export the beamformed RF or IQ samples from the "
            "scanner."
        )
    image = _excerpt(data)
    if np.iscomplexobj(image) or image.min() == image.max():
        return
    has_echoes, is_one_sided = _has_echoes(image), image.min() >= 0 or image.max() <= 0
    if is_one_sided and has_echoes.mean() < 0.5 and len(np.unique(image)) <= MAX_CLASSES + 1:
        raise InputError("This looks like a mask or a map of labels, not RF data. Choose the scan itself.")
    if has_echoes.any() and not (_is_rf(image, has_echoes) or _is_rf(image.T, has_echoes.T)):
        raise InputError(
            "This looks like an envelope or B-mode image, not RF data: it has no carrier along either axis "
            "and does not swing about zero, so the method does not apply. Export the beamformed RF or IQ "
            "samples from the scanner."
        )


def is_colour_picture(data: Any) -> bool:
    """Whether the last axis holds the channels of an RGB or RGBA picture, and not three or four RF frames."""
    if data.ndim < 3 or data.shape[-1] not in (3, 4) or np.dtype(data.dtype).kind == "c":
        return False
    channel = data[(*(size // 2 for size in data.shape[:-3]), slice(None), slice(None), 0)]
    return bool(_excerpt(channel).min() >= 0) and max(carrier_strengths(channel)) < CLEAR_CARRIER


def carrier_strengths(data: Any) -> tuple[float, float]:
    """The evidence, from 0 to 1, for a carrier along each of the last two axes."""
    image = _excerpt(data)
    return _strength(image), _strength(image.T)


def has_carrier(lines: Array) -> bool:
    """Whether there is a clear carrier along the first axis."""
    return _strength(_excerpt(lines)) >= CLEAR_CARRIER


def coherence(first: Array, second: Array) -> complex:
    """The correlation of real lines; its imaginary part is that of one with the other's Hilbert transform."""
    one, other = (fft.rfft(as_floats(lines), axis=0)[1:] for lines in (first, second))
    return complex(np.vdot(other, one) / (np.linalg.norm(one) * np.linalg.norm(other) or 1))


def strongest_axis(strengths: tuple[float, ...]) -> int | None:
    """The axis whose carrier stands well above that of every other, if there is one."""
    runner_up, best = sorted(strengths)[-2:]
    stands_out = best - runner_up >= FAINT_CARRIER and best >= 1.5 * runner_up
    return strengths.index(best) if stands_out else None


def is_sideways_kernel(kernel: Array) -> bool:
    """Whether a PSF is band-pass along its second axis only. A kernel is too short to show a trough."""

    def gain_at_zero(axis: int) -> float:
        power = (abs(fft.fft(kernel, 4 * kernel.shape[axis], axis)) ** 2).sum(1 - axis)
        return float(power[0] / power.max())

    return bool(kernel.any()) and gain_at_zero(1) < 0.25 and gain_at_zero(0) > 0.5


def _excerpt(data: Any) -> Array:
    """The middle of the middle frame, finite and of unit size; real if it has no imaginary part."""
    frame = tuple(size // 2 for size in data.shape[:-2])
    starts = (max(0, (size - EXCERPT_SIDE) // 2) for size in data.shape[-2:])
    with np.errstate(all="ignore"):
        image = as_floats(np.asarray(data[(*frame, *(slice(at, at + EXCERPT_SIDE) for at in starts))]))
        image = np.where(np.isfinite(abs(image)), image, 0)
        image = np.nan_to_num(image / (abs(image).max(initial=0) or 1))
    return image if np.iscomplexobj(image) and image.imag.any() else image.real


def _has_echoes(image: Array) -> Array:
    """False in flat areas, such as padding, up to their very edge. They say nothing about the swing."""
    around, (rows, lines) = np.pad(image, 1, "edge"), image.shape
    is_flat = np.all([around[row:, line:][:rows, :lines] == image for row, line in np.ndindex(3, 3)], axis=0)
    return np.asarray(~ndimage.maximum_filter(is_flat, 3) if is_flat.any() else ~is_flat)


def _strength(lines: Array) -> float:
    """The evidence, from 0 to 1, for a carrier along the first axis."""
    if np.iscomplexobj(lines):
        return _phase_advance(lines)
    if not (has_echoes := _has_echoes(lines)).any():
        return 0.0
    swing = _about_medians(lines, has_echoes)
    plain = _plain_carrier(lines, swing, has_echoes)
    return plain if plain >= CLEAR_CARRIER else max(plain, _hidden_carrier(swing, has_echoes))


def _is_rf(lines: Array, has_echoes: Array) -> bool:
    """Whether the samples swing along the first axis as RF does. The quickest test comes first."""
    swing = _about_medians(lines, has_echoes)
    if (skew := _skew(swing[has_echoes])) < ENVELOPE_SKEW:
        # A B-mode less its mean is balanced too, but each of its tissues keeps to one sign.
        signs = np.sign(swing)
        patchiness = (ndimage.uniform_filter(signs, PATCH_SIDE) ** 2).sum() / max(abs(signs).sum(), 1)
        if _rarer_sign_share(lines) >= BALANCED_SHARE and patchiness < BLURRED_PATCHINESS:
            return True
        is_even = skew < SYMMETRIC_SKEW and patchiness < EVEN_PATCHINESS
        if _plain_carrier(lines, swing, has_echoes) >= (FAINT_CARRIER if is_even else CLEAR_CARRIER):
            return True
    return _hidden_carrier(swing, has_echoes) >= CLEAR_CARRIER


def _plain_carrier(lines: Array, swing: Array, has_echoes: Array) -> float:
    """The trough in the autocorrelation of the samples' signs, so that no bright echo decides alone."""
    # Hum that all lines share can hide the carrier; but in flat layers all lines share the echoes too.
    versions = [swing, _about_medians(swing.T, has_echoes.T).T]
    if _rarer_sign_share(lines) >= TWO_SIDED_SHARE:
        # A wandering baseline hides it too. It stays in an envelope, where removing it would make a trough.
        versions.append(_without_baseline(swing, 2 * LONGEST_HALF_PERIOD) * has_echoes)
    return max(_trough(np.sign(version)) for version in versions)


def _hidden_carrier(swing: Array, has_echoes: Array) -> float:
    """The trough of echoes that ride on slower, stronger swings, such as a ring-down or a reverberation.

    Most samples may hold only noise, so the samples count by their amplitude here, and not by their sign.
    """
    if len(swing) < (window := 4 * LONGEST_HALF_PERIOD):
        return 0.0
    frequency, power = scipy.signal.welch(swing.T, nperseg=window, detrend=scipy.signal.detrend)
    frequency, power = frequency[1:], power.sum(axis=0)[1:] + np.finfo(np.float32).tiny
    peak = int((power / np.minimum.accumulate(power)).argmax())
    valley = int(power[: peak + 1].argmin())
    quick = _without_baseline(swing, LONGEST_HALF_PERIOD) * has_echoes
    is_on_baseline = quick.var() < (1 - BASELINE_SHARE) * swing.var()
    is_narrow = np.count_nonzero(power[valley:] > power[peak] / 2) <= BAND_WIDTH * peak
    if power[peak] <= BAND_RISE * power[valley] or (is_narrow and not is_on_baseline):
        return 0.0
    high_pass = scipy.signal.butter(4, frequency[valley], "high", fs=1, output="sos")
    band = scipy.signal.sosfiltfilt(high_pass, swing, axis=0) * has_echoes
    if band.var() < BAND_SHARE * quick.var():
        return 0.0
    # Rectified RF has such a band too, but its ripple has cusps on one side, and grows with its level.
    ripple, level = band[has_echoes] / band.std(), (swing - band)[has_echoes]
    cusps, growth = np.mean(np.clip(ripple, -3, 3) ** 3), np.corrcoef(abs(ripple), level)[0, 1]
    is_rf = is_on_baseline or max(abs(cusps), abs(growth)) < RECTIFIED_SKEW
    return _trough(band / band.std()) if is_rf else 0.0


def _without_baseline(swing: Array, span: int) -> Array:
    return np.asarray(swing - ndimage.uniform_filter1d(swing, span + 1, axis=0))


def _rarer_sign_share(image: Array) -> float:
    return float(min((image > 0).sum(), (image < 0).sum()) / np.count_nonzero(image))


def _skew(swing: Array) -> float:
    """How unequal the swings up and down are, from 0 to 1."""
    low, high = np.percentile(swing, [1, 99])
    return float(abs(high + low) / (high - low)) if high > low else 1.0


def _about_medians(lines: Array, has_echoes: Array) -> Array:
    """Each column less the median of its echoes; zero where there are none."""
    rising = np.sort(np.where(has_echoes, lines, np.inf), axis=0)
    medians = rising[has_echoes.sum(axis=0) // 2, np.arange(lines.shape[1])]
    return np.where(has_echoes, lines - medians, 0).astype(np.float32)


def _trough(lines: Array) -> float:
    """The depth of the autocorrelation's trough along the first axis, from 0 to 1; 0 if it may be chance."""
    lags = range(1, min(LONGEST_HALF_PERIOD, len(lines) // 4) + 1)
    lines = np.ascontiguousarray(lines)
    lowest = min((float(np.vdot(lines[lag:], lines[:-lag])) for lag in lags), default=0)
    if (depth := -lowest / max(float(np.vdot(lines, lines)), 1)) <= 0:
        return 0.0
    # Bartlett's standard error of a correlation: a small image of coarse speckle has troughs by chance.
    power = as_floats(abs(fft.rfft2(lines))) ** 2
    error = np.sqrt((power**2).sum()) / (2 * power.sum())
    return depth if depth > min(CHANCE_ERRORS * error, CERTAIN_CARRIER) else 0.0


def _phase_advance(lines: Array) -> float:
    """How steadily the phase turns along the first axis, if it turns as in an analytic signal."""
    # Steering turns the phase too, across the lines, which are fewer.
    if len(lines) < max(2, lines.shape[1]):
        return 0.0
    step = np.sign(lines[1:] * lines[:-1].conj()).mean()
    return float(abs(step)) if abs(np.angle(step)) > ANALYTIC_TURN else 0.0
