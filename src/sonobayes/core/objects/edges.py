"""Borders along a profile of levels in dB."""

from dataclasses import dataclass

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.

from sonobayes.core.arrays import Array

FOOT = 0.07  # A step ends where its slope has fallen to this share of its steepest.
# The standard deviation that blur leaves in a border's place, in speckles. A bright line that is thinner than the
# pulse looks as wide as the pulse, so its side may lie further in than it seems. No averaging removes that error.
BLUR_STD = 0.3


@dataclass(frozen=True)
class Edge:
    """Where a step lies in the profile, and by how many dB it rises."""

    at: float
    rise_db: float


def edges(profile: Array) -> list[Edge]:
    """Each step of a smooth profile.

    Blur mixes power, so a border lies where the power is half way between its sides. The steepest place in dB
    lies further into the dark side, and would make dark objects too small.
    """
    slope, found = np.diff(profile), []
    for sign in (1, -1):
        rising = sign * slope
        for peak in scipy.signal.find_peaks(rising, height=np.finfo(float).eps)[0]:
            first, last = peak - _step_length(rising[peak::-1]), peak + _step_length(rising[peak:]) + 1
            power = 10 ** (profile[first : last + 1] / 10)
            at = np.interp(sign * (power[0] + power[-1]) / 2, sign * power, np.arange(first, last + 1))
            found.append(Edge(float(at), float(profile[last] - profile[first])))
    return found


def _step_length(rising: Array) -> int:
    """For how many samples a step goes on from its steepest: until it has levelled off, or another begins."""
    slopes = rising / rising[0]
    least = np.minimum.accumulate(slopes)[:-1]
    has_ended = (slopes[1:] < FOOT) | ((slopes[1:] > least + FOOT) & (least < 0.5))
    return int(np.append(has_ended, True).argmax())
