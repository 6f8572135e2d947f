"""Borders along a profile of levels in dB."""

from dataclasses import dataclass

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.

from sonobayes.core.arrays import Array
from sonobayes.core.measure.levels import DECIBELS

FOOT = 0.07  # A step ends where its slope has fallen to this share of its steepest.
FAINT_DB = 7.0  # In the echogenicity, a step of this size is widened as much by smoothing as by the beam.


@dataclass(frozen=True)
class Edge:
    """Where a step lies in the profile, by how many dB it rises, and its ``width``: its rise over its slope."""

    at: float
    rise_db: float
    width: float


def edges(profile: Array, *, is_local: bool = False) -> list[Edge]:
    """Each step of a smooth profile, which ``is_local`` unless it is the mean along a whole border.

    The beam mixes power, so a strong border lies where the power is half way between its sides. Half way in dB lies
    further into the dark side, and would make dark objects too small. Locally, a faint border is mostly widened by
    smoothing, which mixes dB, so there half way in power would make bright objects too small.
    """
    slope, found = np.diff(profile), []
    for sign in (1, -1):
        rising = sign * slope
        for peak in scipy.signal.find_peaks(rising, height=np.finfo(float).eps)[0]:
            first, last = peak - _step_length(rising[peak::-1]), peak + _step_length(rising[peak:]) + 1
            rise_db = float(profile[last] - profile[first])
            exponent = max(1 - is_local * smoothed_share(rise_db), 1e-6)  # 1 for power, and near 0 for dB.
            mixed = sign * np.expm1(exponent * (profile[first : last + 1] - profile[first]) / DECIBELS)
            at = np.interp(mixed[-1] / 2, mixed, np.arange(first, last + 1))
            found.append(Edge(float(at), rise_db, float(mixed[-1] / np.diff(mixed).max())))
    return found


def smoothed_share(rise_db: float) -> float:
    """The share of a step's width that comes from the echogenicity's smoothing, which spares strong steps."""
    return 1 / (1 + (rise_db / FAINT_DB) ** 4)


def _step_length(rising: Array) -> int:
    """For how many samples a step goes on from its steepest: until it has levelled off, or another begins."""
    slopes = rising / rising[0]
    least = np.minimum.accumulate(slopes)[:-1]
    has_ended = (slopes[1:] < FOOT) | ((slopes[1:] > least + FOOT) & (least < 0.5))
    return int(np.append(has_ended, True).argmax())
