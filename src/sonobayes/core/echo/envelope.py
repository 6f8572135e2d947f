"""B-mode images: the envelope of a scan or of a TRF, in dB."""

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.model.analytic import padded_analytic
from sonobayes.core.scan import Scan, as_floats, checked_image

# With the brightest echo at 0 dB, one wire would black out the tissue. So about one echo's pixels lie above 0 dB,
# kept within these shares of the image. With more, point targets would hardly stand out from speckle.
ECHO_PIXELS, SHARES_ABOVE_REFERENCE = 128, (0.001, 0.005)
FLOOR_DB = -80.0  # Below any scanner's display range; it keeps silent regions finite.
DISPLAY_RANGE_DB = (-50.0, 0.0)  # Black and white in figures: a usual clinical setting.


def bmode(image: Scan | ArrayLike) -> Array:
    """The B-mode of an RF or IQ scan, in dB: 0 at the envelope's 99.5th to 99.9th percentile, and at least -80.

    Each line's offset is removed first. The envelope is the modulus of the analytic signal for RF, and of
    the samples for IQ. Each frame of a stack has its own 0 dB level.
    """
    data = image.data if isinstance(image, Scan) else image
    if getattr(data, "ndim", None) == 3 and len(frames := np.asarray(data)):
        return np.stack([bmode(frame) for frame in frames])
    samples = _unit_peak(as_floats(checked_image(data, "image")))
    samples -= samples[0].copy()  # Makes a constant line exactly zero, which its rounded mean would not.
    samples -= samples.mean(axis=0)
    return decibels(np.abs(padded_analytic(samples)))


def trf_bmode(trf: Array) -> Array:
    """The B-mode of a TRF, on the scale of `bmode`.

    A TRF is not band-limited, and the analytic signal would smear each spike along its line. So the envelope
    joins the local maxima of ``|trf|`` along depth, as in the paper. For IQ it is the modulus.
    """
    return decibels(trf_envelope(_unit_peak(trf if trf.dtype.kind in "fc" else as_floats(trf))))


def trf_envelope(trf: Array) -> Array:
    """The envelope that `trf_bmode` draws."""
    return np.abs(trf) if np.iscomplexobj(trf) else _join_local_maxima(np.abs(trf))


def _join_local_maxima(magnitude: Array) -> Array:
    lines = np.array(magnitude.T, np.float32, order="C")
    is_knot = np.ones(lines.shape, bool)
    is_knot[:, 1:-1] = (lines[:, 1:-1] >= lines[:, :-2]) & (lines[:, 1:-1] >= lines[:, 2:])
    # With both ends of each line as knots, one interpolation serves all lines and none leaks into the next.
    # An end may fall on a zero crossing, so it takes the larger of itself and its neighbour.
    lines[:, 0], lines[:, -1] = lines[:, :2].max(axis=1), lines[:, -2:].max(axis=1)
    knots = np.flatnonzero(is_knot)
    joined = np.interp(np.arange(lines.size, dtype=float), knots, lines.ravel()[knots])
    return np.asarray(joined).reshape(lines.shape).T


def _unit_peak(image: Array) -> Array:
    return np.asarray(image / (np.abs(image).max() or 1))


def zero_level(envelope: Array) -> float:
    """The amplitude that is shown at 0 dB."""
    level = np.asarray(envelope, np.float32).reshape(-1)
    above = np.clip(ECHO_PIXELS, *np.multiply(SHARES_ABOVE_REFERENCE, level.size - 1))
    rank = round(level.size - 1 - float(above))
    reference, peak = np.partition(level, rank)[rank], level.max()
    # Among a few spikes in silence, the percentile is rounding error.
    return float(reference if reference > 10 ** (FLOOR_DB / 20) * peak else peak or 1)


def decibels(envelope: Array, zero: float | None = None) -> Array:
    """An envelope in dB over ``zero``, or over its own `zero_level`."""
    level = np.array(envelope, np.float32, order="C") / np.float32(zero or zero_level(envelope))
    return np.asarray(np.maximum(20 * np.log10(np.maximum(level, 10 ** (FLOOR_DB / 20) / 2)), FLOOR_DB))
