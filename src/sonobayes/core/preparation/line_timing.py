"""Mistimed lines, found from the lag between each line and the next.

A mechanical probe records its lines one after another. Trigger jitter delays single lines, and a breath or a
slipped trigger delays all lines from one on, often by several samples. Tilted tissue makes a lag too, but one
that changes slowly from pair to pair, and that part is left alone.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.pair_lags import measure_lags
from sonobayes.core.preparation.spectrum import as_single, squared

FEWEST_ROWS = 64  # In shorter lines, speckle alone makes lags as large as any fault.
LEVEL_WINDOW = (33, 5)  # Samples and lines over which the level is evened out, so that all depths count.
QUIET = 3e-3  # Of the mean power. Anything quieter is mostly noise, and is not raised to the others' level.
TILT_WINDOW = 11  # Pairs of lines whose median lag is the tissue's tilt.
JUMP_EVIDENCE = 5.0  # Standard deviations by which a jump stands out, from its error and from other lags.
SMALLEST_JUMP = 0.4  # Radians of the carrier. Anything less is left to the estimate of jitter.
SMALLEST_IQ_JUMP = 0.3  # Samples. In IQ only the envelope tells the delay.
WIDESPREAD = 0.75  # Of the smallest jump. If the median lag is as large, all lags are taken as they are.
CELLS_IN_BLOCK = 6  # Speckle cells, so that neighbouring blocks of depth are independent.
TILT_PERIOD = 16  # Lines. Lags that vary more slowly than this are tilt, and not jitter.
JITTER_EVIDENCE = 4.0  # The power of what the halves agree on, over that of their disagreement.
ENOUGH_PAIRS = 64  # With fewer, the evidence must be stronger in proportion.
LONG_REACH = 16  # Samples each way, with which echoes are moved.
SHORT_REACH = 4  # A TRF fills the whole band, and a longer interpolator would ring along its lines.


@dataclass(frozen=True, eq=False)
class LineTiming:
    """By how many samples each line is late.

    IQ also has ``phases``, the radians by which each line is turned besides, and its band lies about ``carrier``
    radians a sample.
    """

    delays: Array
    phases: Array | None = None
    carrier: float = 0.0

    def removed(self, samples: Array) -> Array:
        """``samples`` as they would be without these errors."""
        moved = _delayed(samples, -self.delays, self.carrier, LONG_REACH)
        return moved if self.phases is None else moved * np.exp(-1j * self.phases)

    def applied(self, trf: Array) -> Array:
        """The TRF of realigned lines, back on the timing of the input."""
        moved = _delayed(trf, self.delays, self.carrier, SHORT_REACH)
        return moved if self.phases is None else (moved * np.exp(1j * self.phases)).astype(trf.dtype)


def find_timing(samples: Array, usable: Array) -> LineTiming | None:
    """The timing errors of ``samples``, which have no offsets, or ``None`` if there is no sign of any."""
    lines = np.flatnonzero(usable.sum(axis=0) >= FEWEST_ROWS)
    if lines.size <= TILT_WINDOW:
        return None
    is_iq = np.iscomplexobj(samples)
    echoes = as_single(samples[:, lines])[0]
    if not is_iq:
        echoes = scipy.signal.hilbert(echoes, fft.next_fast_len(len(echoes)), axis=0)[: len(echoes)]
    power = squared(echoes)
    echoes *= usable[:, lines] / np.sqrt(ndimage.uniform_filter(power, LEVEL_WINDOW) + QUIET * power.mean())
    carrier = float(np.angle(np.vdot(echoes[:-1], echoes[1:])))  # Radians a sample.
    if not is_iq and carrier < 2 * np.pi / FEWEST_ROWS:
        return None

    pairs = measure_lags(echoes, is_iq)
    gaps = np.diff(lines) * pairs.is_reliable
    if np.count_nonzero(gaps == 1) < TILT_WINDOW:
        return None
    smallest = SMALLEST_IQ_JUMP if is_iq else SMALLEST_JUMP / carrier
    delays = _accumulated(_jumps(pairs.lags, pairs.lag_errors, gaps, smallest))
    echoes = _delayed(echoes, -delays, carrier, SHORT_REACH)
    phases = np.zeros(lines.size)
    if is_iq:
        # Demodulation has parted the carrier's phase from the delay, so it has jumps of its own.
        products = (echoes[:, 1:] * echoes[:, :-1].conj()).sum(axis=0)
        turns = np.angle(products * products.sum().conj())
        phases = _accumulated(_jumps(turns, pairs.phase_errors, gaps, SMALLEST_JUMP))
        echoes = echoes * np.exp(-1j * phases).astype(np.complex64)
    jitter = _accumulated(_jitter(echoes, gaps == 1, round(CELLS_IN_BLOCK * pairs.cell)))
    if is_iq:
        phases += jitter
        implied = _delays_behind(phases, np.where(gaps == 1, pairs.lags - np.diff(delays), np.nan))
        delays, phases = delays + implied, phases + carrier * implied
    else:
        delays -= jitter / carrier
    if not (delays.any() or phases.any()):
        return None
    delays, phases = (np.interp(np.arange(samples.shape[1]), lines, each) for each in (delays, phases))
    return LineTiming(delays, phases, carrier) if is_iq else LineTiming(delays)


def _delayed(image: Array, delays: Array, carrier: float, reach: int) -> Array:
    """Each line made later, by Lanczos interpolation of a band that lies about ``carrier`` radians a sample."""
    moved, room = image.copy(), reach + int(np.abs(delays).max()) + 1
    padded = np.pad(image.T, [(0, 0), (room, room)], mode="reflect")
    for line in np.flatnonzero(delays):
        whole, fraction = divmod(delays[line], 1)
        distance = np.arange(1 - reach, reach + 1) - fraction
        taps = (
            np.sinc(distance)
            * np.sinc(distance / reach)
            * (np.exp(1j * carrier * distance) if carrier else 1)
        )
        moved[:, line] = np.convolve(padded[line], taps)[room + reach - 1 - int(whole) :][: len(image)]
    return moved


def _jumps(lags: Array, errors: Array, gaps: Array, smallest: float) -> Array:
    """What each lag has over the tilt, where that stands out; else zero.

    ``gaps`` tells how many lines apart each pair is, and is 0 for a pair whose lag is unknown.
    """
    jumps = np.zeros(lags.size)
    lags, errors, apart = lags[gaps > 0], errors[gaps > 0], gaps[gaps > 0]
    excess = lags - ndimage.gaussian_filter1d(lags, TILT_WINDOW / 2)
    if np.median(np.abs(excess)) > max(WIDESPREAD * smallest, JUMP_EVIDENCE / 2 * np.median(errors)):
        # Most lines jump. Their jumps cancel in a mean, but the errors of a median would add up to a drift.
        jumps[gaps > 0] = excess
        return jumps
    excess = lags - apart * ndimage.median_filter(lags / apart, TILT_WINDOW, mode="mirror")
    deviation = 1.4826 * np.median(np.abs(excess))  # The standard deviation, with the jumps left out.
    threshold = np.maximum(max(JUMP_EVIDENCE * deviation, smallest) * apart, JUMP_EVIDENCE * errors)
    jumps[gaps > 0] = np.where(np.abs(excess) > threshold, excess, 0)
    return jumps


def _jitter(echoes: Array, is_reliable: Array, block: int) -> Array:
    """The part of the phase between neighbours that is quick across lines and the same at all depths."""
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


def _delays_behind(phases: Array, envelope_lags: Array) -> Array:
    """The small delays that go with the phases of IQ, at the carrier that the envelope's lags suggest."""
    is_known = np.isfinite(envelope_lags)
    turns, lags = np.diff(phases)[is_known], envelope_lags[is_known]
    lags = lags - ndimage.gaussian_filter1d(lags, TILT_WINDOW / 2)
    slope = turns @ lags / (turns @ turns + 1e-12)
    is_real = abs(slope) * np.linalg.norm(turns) > JUMP_EVIDENCE * np.std(lags - slope * turns)
    return np.asarray(slope * is_real * phases)


def _accumulated(differences: Array) -> Array:
    """Values with these differences and a median of zero, so that most lines stay where they are."""
    values = np.r_[0, np.cumsum(differences)]
    centred: Array = values - np.sort(values)[values.size // 2]
    return centred
