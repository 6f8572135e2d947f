"""The frequency of complex echoes, which may have been demodulated or may keep their carrier.

Their spectrum shows that frequency only to within a multiple of the sampling frequency. Of the two interpretations,
the likelier is the one that puts the echo where a pulse of the scan's nominal frequency would be.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.scan import Scan

USUAL_SHIFT = -0.08  # The logarithm of an echo's frequency over the nominal one. Attenuation lowers it.
SHIFT_SPREAD = 0.12  # The standard deviation of that logarithm among scans, and the unit of a misfit.
HARMONIC_MISFIT = 3.5  # The misfit that is added for an echo at twice the nominal frequency, which is rare.
CLEAR_MISFIT = 1.0  # An interpretation wins clearly by this much less misfit. Twice as much overrules a file.
SAME_SHARE = 0.03  # Two echo frequencies that differ by less than this share count as the same.


class Interpretation(NamedTuple):
    """``misfit`` is how many standard deviations ``echo_hz`` lies from the expected frequency."""

    misfit: float
    echo_hz: float
    demodulation_hz: float


def interpretations(scan: Scan, cycles: float) -> list[Interpretation]:
    """The interpretations of an echo at ``cycles`` a sample, the likelier first. None if no frequency is known."""
    rate, center, told = scan.row_frequency, scan.center_frequency, scan.demodulation_frequency
    if not rate:
        return []
    nominal = (center, 0.0), (told, 0.0), (center and 2 * center, HARMONIC_MISFIT)
    expected = [(hz, cost) for hz, cost in nominal if hz]
    if not expected:
        return [Interpretation(0.0, cycles % 1 * rate, 0.0)] if told == 0 else []

    def reading(echo_hz: float, demodulation_hz: float) -> Interpretation:
        misfits = (
            abs(math.log(max(echo_hz, 1) / hz) - USUAL_SHIFT) / SHIFT_SPREAD + cost for hz, cost in expected
        )
        return Interpretation(min(misfits), echo_hz, demodulation_hz)

    aliases = rate * (cycles % 1 + np.arange(math.ceil(min(2 * max(expected)[0] / rate, 100))))
    mixer = told or expected[0][0]
    shifted = reading(mixer + (cycles - round(cycles)) * rate, mixer)
    return sorted([shifted, min(reading(float(alias), 0.0) for alias in aliases)])


def echo_frequency(scan: Scan, cycles: float) -> float | None:
    """The echo's frequency in Hz: by the scan's demodulation frequency, or else by the likelier interpretation."""
    fitting = (
        it
        for it in interpretations(scan, cycles)
        if scan.demodulation_frequency in (None, it.demodulation_hz)
    )
    return next((it.echo_hz for it in fitting), None)


def is_ambiguous(scan: Scan, cycles: float) -> bool:
    """Whether neither the scan nor its samples tell if it keeps its carrier, where that matters."""
    if scan.demodulation_frequency is not None or len(both := interpretations(scan, cycles)) < 2:
        return False
    best, other = both
    return other.misfit - best.misfit < CLEAR_MISFIT and abs(other.echo_hz / best.echo_hz - 1) > SAME_SHARE


def checked_against(scan: Scan, samples: Array) -> Scan:
    """``scan`` with the demodulation that its samples show. A file may state that of its channel data instead."""
    finite = np.nan_to_num(samples.astype(complex), posinf=0, neginf=0)
    cycles = float(np.angle(np.sum(np.sign(finite[1:] * finite[:-1].conj())))) / (2 * np.pi)
    if scan.demodulation_frequency is None or len(both := interpretations(scan, cycles)) < 2:
        return scan
    best, other = both
    if best.demodulation_hz == scan.demodulation_frequency or other.misfit - best.misfit < 2 * CLEAR_MISFIT:
        return scan
    note = f"The samples show that the image {'is demodulated' if best.demodulation_hz else 'keeps its carrier'}."
    return replace(
        scan,
        center_frequency=scan.center_frequency or scan.demodulation_frequency,
        demodulation_frequency=best.demodulation_hz,
        notes=(*scan.notes, note),
    )
