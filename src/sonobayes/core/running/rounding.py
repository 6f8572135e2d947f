"""Rounds a result's images far below their uncertainty. The digits that go are noise, and most of a file's size.

Every step is a power of two, so what is left of each number ends in zeros, which the file packs away. The file
itself loses nothing: what is loaded equals what was saved.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.restoration import Restoration
from sonobayes.core.spare_cores import both

FINE_STEP = 1 / 256  # The step of a probability, and the TRF's at most, as a share of the pixel's `trf_std`.
BMODE_STEP_DB, LEVEL_STEP_DB = 1 / 8, 1 / 32  # A screen's grey levels are 0.2 dB apart.
# The significant bits that are kept. A standard deviation then moves by 1.6% at most, and a gain by 0.02 dB.
STD_BITS, GAIN_BITS = 6, 9


def rounded(result: Restoration) -> Restoration:
    """The result with its images rounded."""
    gain, draws = result.preparation.gain, result.trf_draws

    def of_trf() -> dict[str, Any]:
        step = _power_of_two(FINE_STEP * result.trf_std)
        return {
            "trf": _to_steps(result.trf, step),
            "trf_draws": None if draws is None else np.stack([_to_steps(draw, step) for draw in draws]),
            "trf_std": _to_bits(result.trf_std, STD_BITS),
            "bmode": _to_steps(result.bmode, BMODE_STEP_DB),
            "preparation": replace(
                result.preparation, gain=None if gain is None else _to_bits(gain, GAIN_BITS)
            ),
        }

    def of_tissue() -> dict[str, Any]:
        return {
            "label_probability": _to_shares(result.label_probability),
            "echogenicity": _to_steps(result.echogenicity, LEVEL_STEP_DB),
            "echogenicity_std": _to_bits(result.echogenicity_std, STD_BITS),
        }

    trf, tissue = both(of_trf, of_tissue)
    return replace(result, **trf, **tissue)


def _power_of_two(values: Array) -> Array:
    """The largest power of two that is not above each value; 0 for 0."""
    return np.where(values > 0, np.ldexp(0.5, np.frexp(values)[1]), 0)


def _to_steps(values: Array, step: Array | float) -> Array:
    """Round to whole steps. A value stays as it is where its step is 0."""
    with np.errstate(all="ignore"):
        nearest = np.round(values / step) * step
    return np.asarray(np.where(np.isfinite(nearest), nearest + 0, values), values.dtype)


def _to_bits(values: Array, bits: int) -> Array:
    return _to_steps(values, _power_of_two(np.abs(values)) * 2.0 ** (1 - bits))


def _to_shares(probability: Array) -> Array:
    """Round probabilities by their running sums, so that they still add up; but not where the label would change."""
    shares = np.empty_like(probability)
    running, before = np.zeros((2, *probability.shape[1:]), probability.dtype)
    for share, own in zip(shares, probability, strict=True):
        running += own
        share[:] = (now := np.round(running / FINE_STEP) * FINE_STEP) - before
        before = now
    return np.where(most_likely(shares) == most_likely(probability), shares, probability)
