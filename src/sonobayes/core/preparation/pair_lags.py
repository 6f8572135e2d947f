"""By how much each line lags the one before it, and how well that is known."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.model.baseband import waves
from sonobayes.core.preparation.spectrum import squared

LONGEST_LAG = 12  # Samples.
LAG_STEPS = 4  # To a sample. A parabola through the peak does the rest.
CHANCE_EVIDENCE = 4.0  # Lines tell their lag if they are this many times as alike as unrelated ones.


@dataclass(frozen=True, eq=False)
class PairLags:
    """For each pair of neighbouring lines.

    Attributes
    ----------
    lags, lag_errors
        In samples, with their standard errors.
    phase_errors
        The standard error in radians of the phase between the two.
    is_reliable
        Whether the two are alike enough for any of this to mean something.
    cell
        The samples from one independent sample to the next, for the whole scan.
    """

    lags: Array
    lag_errors: Array
    phase_errors: Array
    is_reliable: Array
    cell: float


def measure_lags(echoes: Array, is_iq: bool) -> PairLags:
    """Cross-correlate neighbouring lines of an analytic signal whose level has been evened out.

    For IQ, the lag is that of the envelope.
    """
    spectra = fft.fft(echoes, fft.next_fast_len(len(echoes) + LONGEST_LAG), axis=0)
    lags = np.arange(-LONGEST_LAG * LAG_STEPS, LONGEST_LAG * LAG_STEPS + 1) / LAG_STEPS
    band = slice(None) if is_iq else slice(len(spectra) // 2)
    ramps = waves(np.outer(lags, fft.fftfreq(len(spectra))[band]))
    correlation = ramps @ (spectra[band, 1:] * spectra[band, :-1].conj())
    power = squared(spectra)
    energy = power.sum(axis=0)
    correlation /= np.sqrt(energy[1:] * energy[:-1] + 1e-12)
    likeness = np.abs(correlation) if is_iq else correlation.real

    best = likeness[1:-1].argmax(axis=0) + 1
    before, peak, after = (likeness[best + step, np.arange(best.size)] for step in (-1, 0, 1))
    curvature = np.maximum(2 * peak - before - after, 1e-9)
    fraction = np.clip((after - before) / (2 * curvature), -1, 1)

    spectrum = power.mean(axis=1, dtype=np.float64)
    cell = float(spectrum.size * (spectrum**2).sum() / spectrum.sum() ** 2)
    by_chance = np.sqrt(cell / len(echoes))
    coherence = np.clip(peak, 1e-3, 1)
    phase_errors = by_chance * np.sqrt((1 - coherence**2) / 2) / coherence
    return PairLags(
        lags=lags[best] + fraction / LAG_STEPS,
        lag_errors=phase_errors / (LAG_STEPS * np.sqrt(curvature / coherence)),
        phase_errors=phase_errors,
        is_reliable=peak > CHANCE_EVIDENCE * by_chance,
        cell=cell,
    )
