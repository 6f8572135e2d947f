"""Mistimed lines, found from the lag between each line and the next.

A mechanical probe records its lines one after another. Trigger jitter delays single lines, and a breath or a
slipped trigger delays all lines from one on, often by several samples. Tilted tissue makes a lag too, but one
that changes slowly from pair to pair, and that part is left alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model.baseband import waves
from sonobayes.core.preparation.spectrum import WINDOW_ROWS, as_single, squared

FEWEST_ROWS = 64  # In shorter lines, speckle alone makes lags as large as any fault.
QUIET = 3e-3  # Under this share of the mean power, samples are mostly noise, and are not amplified further.
TILT_WINDOW = 11  # Pairs of lines whose median lag is the tissue's tilt.
LONGEST_LAG = 12  # Samples to each side over which the lag between two lines is sought.
LAG_STEPS = 4  # Lags that are tried within one sample. A parabola through the peak refines the best.
EVIDENCE = 5.0  # Standard deviations by which a jump, or the likeness of two lines, stands out from chance.
SMALLEST_JUMP = 0.4  # Radians of the carrier, or samples of IQ. Less is left to the estimate of jitter.
CELLS_IN_BLOCK = 6  # Speckle cells, so that neighbouring blocks of depth are independent.
TILT_PERIOD = 16  # Lines. Lags that vary more slowly than this are tilt, and not jitter.
# Jitter is real if its estimates from two halves of the rows share this many times the power of their difference.
JITTER_EVIDENCE = 4.0
ENOUGH_PAIRS = 64  # With fewer pairs of lines, the evidence for jitter must be stronger in proportion.
ECHO_HALF_TAPS = 16  # Taps to each side of the interpolator that delays echoes.
TRF_HALF_TAPS = 4  # A TRF fills the whole band, and a longer interpolator would ring along its lines.


@dataclass(frozen=True, eq=False)
class LineTiming:
    """By how many samples each line is late.

    IQ also has ``phases``, the radians by which each line is turned besides, and its band lies about ``carrier``
    radians a sample.
    """

    delays: Array
    phases: Array | float = 0.0
    carrier: float = 0.0

    def removed(self, samples: Array) -> Array:
        """``samples`` as they would be without these errors."""
        moved = _delayed(samples, -self.delays, self.carrier, ECHO_HALF_TAPS)
        return moved * np.exp(-1j * self.phases) if np.any(self.phases) else moved

    def applied(self, trf: Array) -> Array:
        """The TRF of realigned lines, back on the timing of the input."""
        moved = _delayed(trf, self.delays, self.carrier, TRF_HALF_TAPS)
        return (moved * np.exp(1j * self.phases)).astype(trf.dtype) if np.any(self.phases) else moved


def find_timing(samples: Array, usable: Array) -> LineTiming | None:
    """The timing errors of ``samples``, which have no offsets, or ``None`` if there is no sign of any."""
    lines = np.flatnonzero(usable.sum(axis=0) >= FEWEST_ROWS)
    if lines.size <= TILT_WINDOW:
        return None
    is_iq, echoes = np.iscomplexobj(samples), as_single(samples)[0].take(lines, axis=1)
    if not is_iq:
        length = fft.next_fast_len(len(echoes))
        echoes = fft.ifft(fft.rfft(echoes, length, axis=0), length, axis=0)[: len(echoes)]  # Analytic.
    power = squared(echoes)  # The level is evened out, so that all depths count.
    level = ndimage.uniform_filter1d(power, WINDOW_ROWS + 1, axis=0) + QUIET * power.mean()
    echoes *= usable.take(lines, axis=1) / np.sqrt(level)
    carrier = float(np.angle(np.vdot(echoes[:-1], echoes[1:])))  # Radians a sample.
    if not is_iq and carrier < 2 * np.pi / FEWEST_ROWS:
        return None

    lags, likeness, curvature, cell = _best_lags(echoes, is_iq)
    by_chance = np.sqrt(cell / len(echoes))  # The likeness of unrelated lines.
    phase_errors = by_chance * np.sqrt((1 - likeness**2) / 2) / likeness
    lag_errors = phase_errors / np.sqrt(curvature / likeness)
    gaps = np.diff(lines) * (likeness > EVIDENCE * by_chance)
    if np.count_nonzero(gaps == 1) < TILT_WINDOW:
        return None
    delays = _accumulated(_jumps(lags, lag_errors, gaps, SMALLEST_JUMP / (1 if is_iq else carrier)))
    echoes = _delayed(echoes, -delays, carrier, TRF_HALF_TAPS)
    phases = np.zeros(lines.size)
    if is_iq:
        # Demodulation has parted the carrier's phase from the delay, so it has jumps of its own.
        products = (echoes[:, 1:] * echoes[:, :-1].conj()).sum(axis=0)
        turns = np.angle(products * products.sum().conj())
        phases = _accumulated(_jumps(turns, phase_errors, gaps, SMALLEST_JUMP))
        echoes = echoes * np.exp(-1j * phases).astype(np.complex64)
    jitter = _accumulated(_jitter(echoes, gaps == 1, round(CELLS_IN_BLOCK * cell)))
    if is_iq:
        phases += jitter
        implied = _delays_from_phases(phases, np.where(gaps == 1, lags - np.diff(delays), np.nan))
        delays, phases = delays + implied, phases + carrier * implied
    else:
        delays -= jitter / carrier
    if not (delays.any() or phases.any()):
        return None
    delays, phases = (np.interp(np.arange(samples.shape[1]), lines, each) for each in (delays, phases))
    return LineTiming(delays, phases, carrier) if is_iq else LineTiming(delays)


def _best_lags(echoes: Array, is_iq: bool) -> tuple[Array, Array, Array, float]:
    """For each pair of neighbours: the lag at which they are most alike, that correlation, and its curvature there.

    For IQ, the lag is that of the envelope. The last value is a speckle cell's length in samples.
    """
    spectra = fft.fft(echoes, length := fft.next_fast_len(len(echoes) + LONGEST_LAG), axis=0)
    spectra = spectra if is_iq else spectra[: length // 2]
    lags = np.arange(-LONGEST_LAG * LAG_STEPS, LONGEST_LAG * LAG_STEPS + 1) / LAG_STEPS
    ramps = waves(np.outer(lags, fft.fftfreq(length)[: len(spectra)]))
    correlation = ramps @ (spectra[:, 1:] * spectra[:, :-1].conj())
    power = squared(spectra)
    energy, spectrum = power.sum(axis=0), power.mean(axis=1, dtype=float)
    likeness = (abs(correlation) if is_iq else correlation.real) / np.sqrt(energy[1:] * energy[:-1] + 1e-12)
    best = likeness[1:-1].argmax(axis=0) + 1
    before, peak, after = (likeness[best + step, np.arange(best.size)] for step in (-1, 0, 1))
    curvature = np.maximum(2 * peak - before - after, 1e-9)
    between = np.clip((after - before) / (2 * curvature), -1, 1) / LAG_STEPS
    cell = float(length * (spectrum**2).sum() / spectrum.sum() ** 2)
    return lags[best] + between, np.clip(peak, 1e-3, 1), curvature * LAG_STEPS**2, cell


def _delayed(image: Array, delays: Array, carrier: float, half_taps: int) -> Array:
    """Each line delayed, by Lanczos interpolation of a band that lies about ``carrier`` radians a sample."""
    moved, room = image.copy(), half_taps + int(np.abs(delays).max()) + 1
    mirrored = np.pad(np.arange(len(image)), room, mode="reflect")
    for line in np.flatnonzero(delays):
        whole, fraction = divmod(delays[line], 1)
        distance = np.arange(1 - half_taps, half_taps + 1) - fraction
        taps = (
            np.sinc(distance)
            * np.sinc(distance / half_taps)
            * np.exp(1j * carrier * distance if carrier else 0)
        )
        first = room + half_taps - 1 - int(whole)
        moved[:, line] = np.convolve(image[mirrored, line], taps)[first : first + len(image)]
    return moved


def _jumps(lags: Array, errors: Array, gaps: Array, smallest: float) -> Array:
    """Each lag less the tissue's tilt, where that excess stands out from chance, and else zero.

    ``gaps`` tells how many lines apart each pair is, and is 0 for a pair whose lag is unknown.
    """
    jumps = np.zeros(lags.size)
    lags, errors, apart = lags[gaps > 0], errors[gaps > 0], gaps[gaps > 0]
    excess = lags - ndimage.gaussian_filter1d(lags, TILT_WINDOW / 2)
    if np.median(np.abs(excess)) > max(smallest, EVIDENCE / 2 * np.median(errors)):
        # Most lines jump. Their jumps cancel in a mean, but the errors of a median would add up to a drift.
        jumps[gaps > 0] = excess
        return jumps
    excess = lags - apart * ndimage.median_filter(lags / apart, TILT_WINDOW, mode="mirror")
    deviation = 1.4826 * np.median(np.abs(excess))  # The standard deviation, with the jumps left out.
    threshold = np.maximum(max(EVIDENCE * deviation, smallest) * apart, EVIDENCE * errors)
    jumps[gaps > 0] = np.where(np.abs(excess) > threshold, excess, 0)
    return jumps


def _jitter(echoes: Array, is_reliable: Array, block: int) -> Array:
    """The part of the phase between neighbours that varies quickly across lines and is the same at all depths."""
    products = echoes[:, 1:] * echoes[:, :-1].conj()
    # Alternate blocks make two halves that share their timing, but not their speckle.
    in_first = np.arange(len(echoes)) // min(block, len(echoes) // 2) % 2 == 0
    first, second = products[in_first].sum(axis=0), products[~in_first].sum(axis=0)
    pairs = np.arange(first.size)
    common = np.angle((first + second)[is_reliable].sum())
    agreed, disputed = (
        fft.dct(np.interp(pairs, pairs[is_reliable], angles[is_reliable]), norm="ortho")
        for angles in (np.angle((first + second) * np.exp(-1j * common)), np.angle(first * second.conj()) / 2)
    )
    is_quick = pairs / (2 * pairs.size) > 1 / TILT_PERIOD
    signal, noise = (
        ndimage.gaussian_filter1d((values * is_quick) ** 2, max(pairs.size / 16, 3)) + 1e-12
        for values in (agreed, disputed)
    )
    evidence = np.exp(np.log(signal / noise)[is_quick].mean())
    jitter: Array = fft.idct(agreed * is_quick * np.maximum(1 - noise / signal, 0), norm="ortho")
    is_real = evidence > JITTER_EVIDENCE * max(1, ENOUGH_PAIRS / pairs.size)
    return jitter if is_real else np.zeros(pairs.size)


def _delays_from_phases(phases: Array, envelope_lags: Array) -> Array:
    """The small delays that go with the phases of IQ, at the carrier that the envelope's lags suggest."""
    is_known = np.isfinite(envelope_lags)
    turns, lags = np.diff(phases)[is_known], envelope_lags[is_known]
    lags = lags - ndimage.gaussian_filter1d(lags, TILT_WINDOW / 2)
    slope = turns @ lags / (turns @ turns + 1e-12)
    is_real = abs(slope) * np.linalg.norm(turns) > EVIDENCE * np.std(lags - slope * turns)
    return np.asarray(slope * is_real * phases)


def _accumulated(differences: Array) -> Array:
    """Values with these differences and a median of zero, so that most lines stay where they are."""
    values = np.r_[0, np.cumsum(differences)]
    centred: Array = values - np.sort(values)[values.size // 2]
    return centred
