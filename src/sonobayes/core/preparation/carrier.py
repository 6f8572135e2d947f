"""The carrier of RF data: whether an image has one, and along which axis it runs.

RF swings about a level, so samples half a period apart in depth have opposite signs, and the autocorrelation
along depth has a deep trough. There is no such trough across the lines, nor anywhere in an envelope.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import as_floats
from sonobayes.core.settings import MAX_CLASSES

LONGEST_HALF_PERIOD = 32  # Samples: a 2 MHz probe sampled at 125 MHz.
PROBE_SIDE = 1024  # Pixels along each axis that are looked at; more would only take longer.
PATCH_SIDE = 15  # Pixels: several periods of the usual carrier, but less than a region of tissue.

# Depths of the trough. Scans reach 0.3 to 0.55 along depth, but stay near 0 across, as envelopes do.
CLEAR_CARRIER = 0.25
FAINT_CARRIER = 0.1
CHANCE_ERRORS = 3.0  # Standard errors by which a trough must stand out,
BEYOND_CHANCE = 0.35  # unless it is this deep, as in a pure tone, whose standard error is large.
# Limits of `_Swing`. Linear envelopes have a skew over 0.55, and B-modes of tissue a patchiness over 0.15.
ENVELOPE_SKEW = 0.5
SYMMETRIC_SKEW = 0.15
EVEN_PATCHINESS = 0.12
BLURRED_PATCHINESS = 0.3  # What a low-pass blur of a few pixels gives to signed noise.
BALANCED_SHARE = 0.4  # Of the samples lie on the rarer side of zero in RF without an offset,
TWO_SIDED_SHARE = 0.1  # and at least so many in RF on a baseline that wanders about zero.
BASELINE_SHARE = 0.8  # Of the variance. The level of rectified RF, which has a ripple too, holds 2/3 at most.
CARRIER_HILL = 2.0  # The carrier's power over the least at lower frequencies. An envelope's only falls.
BAND_HILL = 4.0  # The same for a band of echoes above a reverberation.
BAND_WIDTH = 0.15  # Of that band's frequency. Stripes and hum make narrower bands,
BAND_SHARE = 0.03  # or ones with less than this share of the power.
RECTIFIED = 0.07  # Rectifying gives a band more skewness than this, or more correlation with the level.
ANALYTIC_TURN = 0.3  # Radians a sample. Demodulated data turns by less.


class _Swing(NamedTuple):
    """How samples move about the level of their line."""

    carrier: float  # The depth of the autocorrelation's trough, from 0 to 1.
    skew: float  # How unequal the swings up and down are, from 0 to 1.
    patchiness: float  # The share of the signs' variance that survives averaging over patches.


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
    image = _probe(data)
    if np.iscomplexobj(image) or image.min() == image.max():
        return
    is_one_sided = image.min() >= 0 or image.max() <= 0
    if is_one_sided and _has_echoes(image).mean() < 0.5 and len(np.unique(image)) <= MAX_CLASSES + 1:
        raise InputError("This looks like a mask or a map of labels, not RF data. Choose the scan itself.")
    if _has_echoes(image).any() and not _swings_like_rf(image):
        raise InputError(
            "This looks like an envelope or B-mode image, not RF data: it has no carrier along either axis "
            "and does not swing about zero, so the method does not apply. Export the beamformed RF or IQ "
            "samples from the scanner."
        )


def is_colour_picture(data: Any) -> bool:
    """Whether the last axis holds the channels of an RGB or RGBA picture, and not three or four RF frames."""
    if data.ndim < 3 or data.shape[-1] not in (3, 4) or np.dtype(data.dtype).kind == "c":
        return False
    channel = _probe(data[(*(size // 2 for size in data.shape[:-3]), slice(None), slice(None), 0)])
    return bool(channel.min() >= 0) and not (_has_echoes(channel).any() and _swings_like_rf(channel))


def carrier_strengths(data: Any) -> tuple[float, float]:
    """The evidence, from 0 to 1, for a carrier along each of the last two axes."""
    image = _probe(data)
    return _carrier_of(image), _carrier_of(image.T)


def _carrier_of(lines: Array) -> float:
    if np.iscomplexobj(lines):
        return _phase_advance(lines)
    if not _has_echoes(lines).any():
        return 0.0
    plain = _measure_swing(lines).carrier
    return plain if plain >= CLEAR_CARRIER else max(plain, _hidden_carrier(lines))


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


def _probe(data: Any) -> Array:
    """The middle of the middle frame, finite and of unit size; real if it has no imaginary part."""
    frame = tuple(size // 2 for size in data.shape[:-2])
    starts = (max(0, (size - PROBE_SIDE) // 2) for size in data.shape[-2:])
    with np.errstate(all="ignore"):
        image = as_floats(np.asarray(data[(*frame, *(slice(start, start + PROBE_SIDE) for start in starts))]))
        image = np.where(np.isfinite(abs(image)), image, 0)
        image = np.nan_to_num(image / (abs(image).max(initial=0) or 1))
    return image if image.imag.any() else image.real


def _has_echoes(image: Array) -> Array:
    """False in flat areas, such as padding, up to their very edge. They say nothing about the swing."""
    is_flat = ndimage.maximum_filter(image, 3) == ndimage.minimum_filter(image, 3)
    return np.asarray(~ndimage.maximum_filter(is_flat, 3))


def _rarer_sign_share(image: Array) -> float:
    return float(min((image > 0).sum(), (image < 0).sum()) / np.count_nonzero(image))


def _swings_like_rf(image: Array) -> bool:
    rarer_share = _rarer_sign_share(image)
    return (
        any(
            (carrier >= CLEAR_CARRIER and skew < ENVELOPE_SKEW)
            or (carrier >= FAINT_CARRIER and skew < SYMMETRIC_SKEW and patchiness < EVEN_PATCHINESS)
            or (rarer_share >= BALANCED_SHARE and skew < ENVELOPE_SKEW and patchiness < BLURRED_PATCHINESS)
            for carrier, skew, patchiness in map(_measure_swing, (image, image.T))
        )
        or max(_hidden_carrier(image), _hidden_carrier(image.T)) >= CLEAR_CARRIER
    )


def _measure_swing(lines: Array) -> _Swing:
    """Measure the swing along the first axis. Signs are used so that no bright echo decides alone."""
    has_echoes = _has_echoes(lines)
    swing = _about_medians(lines, has_echoes)
    signs = np.sign(swing)
    # Hum that all lines share can hide the carrier; but in flat layers all lines share the echoes too.
    without_hum = _about_medians(swing.T, has_echoes.T).T
    versions = [swing, without_hum]
    if _rarer_sign_share(lines) >= TWO_SIDED_SHARE:
        # A wandering baseline hides it too. Taking that off an envelope would make a trough, so it is spared.
        versions.append(
            (swing - ndimage.uniform_filter1d(swing, 2 * LONGEST_HALF_PERIOD + 1, 0)) * has_echoes
        )
    return _Swing(
        carrier=max(_trough(np.sign(version)) for version in versions),
        skew=_skew(swing[has_echoes]),
        patchiness=float((ndimage.uniform_filter(signs, PATCH_SIDE) ** 2).sum() / max(abs(signs).sum(), 1)),
    )


def _hidden_carrier(lines: Array) -> float:
    """The trough of echoes that ride on slower swings."""
    has_echoes = _has_echoes(lines)
    swing = _about_medians(lines, has_echoes)
    return _ripple(swing, has_echoes) or _upper_band(swing, has_echoes)


def _upper_band(swing: Array, has_echoes: Array) -> float:
    """The trough of echoes whose band stands apart above a reverberation that is too quick to be a baseline."""
    window = 4 * LONGEST_HALF_PERIOD
    if len(swing) < 2 * window or _skew(swing[has_echoes]) >= SYMMETRIC_SKEW:
        return 0.0
    frequency, power = scipy.signal.welch(swing.T, nperseg=window)
    frequency, power = frequency[1:], power.sum(axis=0)[1:] + np.finfo(float).tiny
    peak = int((power / np.minimum.accumulate(power)).argmax())
    valley = int(power[: peak + 1].argmin())
    band = power[valley:] > power[peak] / 2
    is_band = power[peak] > BAND_HILL * power[valley] and band.sum() > max(BAND_WIDTH * peak, 3)
    if not is_band or power[valley:][band].sum() < BAND_SHARE * power.sum():
        return 0.0
    high_pass = scipy.signal.butter(4, frequency[valley], "high", fs=1, output="sos")
    rest = scipy.signal.sosfiltfilt(high_pass, swing, axis=0) * has_echoes
    # Rectified RF has such a band too, but its ripple has cusps on one side, and grows with its level.
    ripple, level = rest[has_echoes] / rest.std(), (swing - rest)[has_echoes]
    cusps, growth = np.mean(np.clip(ripple, -3, 3) ** 3), np.corrcoef(abs(ripple), level)[0, 1]
    return _trough(rest / rest.std()) if max(abs(cusps), abs(growth)) < RECTIFIED else 0.0


def _ripple(swing: Array, has_echoes: Array) -> float:
    """The trough of weak echoes that ride on a large, slow baseline, such as a transducer's ring-down.

    Most samples may hold only noise, so the echoes count by their size here. An envelope gives 0.
    """
    window = 2 * LONGEST_HALF_PERIOD + 1
    fast = (swing - ndimage.uniform_filter1d(swing, LONGEST_HALF_PERIOD + 1, 0)) * has_echoes
    if len(swing) < 2 * window or fast.var() >= (1 - BASELINE_SHARE) * swing.var():
        return 0.0
    rest = (swing - scipy.signal.savgol_filter(swing, window, 3, axis=0)) * has_echoes
    if _skew(rest[has_echoes]) >= SYMMETRIC_SKEW:
        return 0.0
    # Taking a baseline off anything leaves a trough, but only a carrier was a hill in the spectrum before.
    before, after = (
        scipy.signal.welch(each.T, nperseg=window, detrend=scipy.signal.detrend)[1].sum(axis=0)[1:]
        for each in (swing, rest)
    )
    peak = after.argmax()
    return _trough(rest / rest.std()) if before[peak] > CARRIER_HILL * before[: peak + 1].min() else 0.0


def _skew(swing: Array) -> float:
    low, high = np.percentile(swing, [1, 99])
    return float(abs(high + low) / (high - low)) if high > low else 1.0


def _about_medians(lines: Array, has_echoes: Array) -> Array:
    """Each column less the median of its echoes; zero where there are none."""
    rising = np.sort(np.where(has_echoes, lines, np.inf), axis=0)
    medians = rising[has_echoes.sum(axis=0) // 2, np.arange(lines.shape[1])]
    return np.where(has_echoes, lines - medians, 0)


def _trough(signs: Array) -> float:
    length = len(signs)
    correlation = fft.irfft((abs(fft.rfft(signs, 2 * length, axis=0)) ** 2).sum(axis=1))
    lags = correlation[1 : min(LONGEST_HALF_PERIOD, length // 4) + 1]
    depth = float(-lags.min(initial=0) / max(correlation[0], 1))
    # Bartlett's standard error of a correlation: a small image of coarse speckle has troughs by chance.
    power = abs(fft.fft2(signs)) ** 2
    error = np.sqrt((power**2).sum() / 2) / max(power.sum(), 1)
    return depth if depth > min(CHANCE_ERRORS * error, BEYOND_CHANCE) else 0.0


def _phase_advance(lines: Array) -> float:
    """How steadily the phase turns along the first axis, if it turns as in an analytic signal."""
    # Steering turns the phase too, across the lines, which are fewer.
    if len(lines) < max(2, lines.shape[1]):
        return 0.0
    step = np.sign(lines[1:] * lines[:-1].conj()).mean()
    return float(abs(step)) if abs(np.angle(step)) > ANALYTIC_TURN else 0.0
