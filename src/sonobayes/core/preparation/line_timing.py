"""Mistimed lines, found from the lag between each line and the next.

A mechanical probe records its lines one after another. Trigger jitter delays single lines, and a breath or a
slipped trigger delays all lines from one on, often by several samples. Tilted tissue makes a lag too, but one
that changes slowly from pair to pair, and that part is left alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.delays import delayed, delayed_locally
from sonobayes.core.preparation.pair_lags import measure_lags
from sonobayes.core.preparation.spectrum import analytic, as_single, squared

FEWEST = (64, 12)  # Samples and lines. In a smaller scan, speckle alone makes lags as large as any fault.
LEVEL_WINDOW = (33, 5)  # Samples and lines over which the level is evened out, so that all depths count.
QUIET = 3e-3  # Of the mean power. Anything quieter is mostly noise, and is not raised to the others' level.
TILT_WINDOW = 11  # Pairs of lines whose median lag is the tissue's tilt.
JUMP_EVIDENCE = 5.0  # Standard deviations by which a jump stands out, from its error and from other lags.
SMALLEST_JUMP = 0.4  # Radians of the carrier. Anything less is left to the estimate of jitter.
SMALLEST_IQ_JUMP = 0.3  # Samples. In IQ only the envelope tells the delay.
CERTAIN = 3.0  # Of the smallest jump. Tissue never makes this much, however the other lags scatter.
WIDESPREAD = 0.75  # Of the smallest jump. If the median lag is as large, all lags are taken as they are.
CELLS_IN_BLOCK = 6  # Speckle cells, so that neighbouring blocks of depth are independent.
# Lines. Lags that vary more slowly than the first are tilt; more quickly than the second, jitter.
TILT_PERIOD = (24.0, 10.0)
JITTER_EVIDENCE = 4.0  # The power of what the halves agree on, over that of their disagreement.
ENOUGH_PAIRS = 64  # With fewer, the evidence must be stronger in proportion.
SMALLEST_JITTER = 0.02  # Radians: an error 34 dB below the echoes.


@dataclass(frozen=True, eq=False)
class LineTiming:
    """By how many samples each line is late and, for IQ, by how many radians it is turned besides."""

    delays: Array
    phases: Array | None


def find_timing(samples: Array, usable: Array) -> LineTiming | None:
    """The timing errors of ``samples``, which have no offsets, or ``None`` if there is no sign of any."""
    lines = np.flatnonzero(usable.sum(axis=0) >= FEWEST[0])
    if lines.size < FEWEST[1]:
        return None
    is_iq = np.iscomplexobj(samples)
    echoes = _levelled(analytic(as_single(samples[:, lines])[0])) * usable[:, lines]
    carrier = float(np.angle(np.vdot(echoes[:-1], echoes[1:])))  # Radians a sample.
    if not is_iq and carrier < 2 * np.pi / FEWEST[0]:
        return None

    pairs = measure_lags(echoes, None if is_iq else carrier)
    gaps = np.diff(lines) * pairs.is_reliable
    if np.count_nonzero(gaps == 1) < FEWEST[1] - 1:
        return None
    smallest = SMALLEST_IQ_JUMP if is_iq else SMALLEST_JUMP / carrier
    delays = _accumulated(_jumps(pairs.lags, pairs.lag_errors, gaps, smallest))
    echoes = delayed(echoes, -delays)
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
    every_line = np.arange(samples.shape[1])
    return LineTiming(
        np.interp(every_line, lines, delays), np.interp(every_line, lines, phases) if is_iq else None
    )


def align(samples: Array, timing: LineTiming) -> Array:
    """``samples`` as they would be without the errors of ``timing``."""
    return restore_timing(samples, -timing.delays, None if timing.phases is None else -timing.phases)


def restore_timing(
    image: Array, line_delays: Array | None, line_phases: Array | None = None, *, nearest: bool = False
) -> Array:
    """Put an image that was made from aligned lines back on the timing of the input.

    ``nearest`` moves by whole samples and turns no phase. It is for images that do not oscillate, such as
    labels, probabilities and standard deviations, and they may have further axes in front.
    """
    if line_delays is None:
        return image
    if nearest:
        depth, lines = image.shape[-2:]
        rows = np.clip(np.arange(depth)[:, None] - np.rint(line_delays).astype(int), 0, depth - 1)
        return image[..., rows, np.arange(lines)]
    moved = delayed_locally(image, line_delays)
    return moved if line_phases is None else (moved * np.exp(1j * line_phases)).astype(moved.dtype)


def _levelled(echoes: Array) -> Array:
    power = squared(echoes)
    levelled: Array = echoes / np.sqrt(ndimage.uniform_filter(power, LEVEL_WINDOW) + QUIET * power.mean())
    return levelled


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
    nearby = ndimage.median_filter(np.abs(excess), 2 * TILT_WINDOW + 1, mode="mirror")
    spread = 1.4826 * np.maximum(nearby, np.median(np.abs(excess)))
    threshold = np.clip(JUMP_EVIDENCE * spread, smallest, CERTAIN * smallest) * apart
    jumps[gaps > 0] = np.where(np.abs(excess) > np.maximum(threshold, JUMP_EVIDENCE * errors), excess, 0)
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
    frequency = pairs / (2 * pairs.size)
    is_quick = np.interp(frequency, 1 / np.array(TILT_PERIOD), [0, 1])
    signal, noise = (
        ndimage.gaussian_filter1d((values * (is_quick > 0)) ** 2, max(pairs.size / 16, 3)) + 1e-12
        for values in (agreed, disputed)
    )
    evidence = np.exp(np.average(np.log(signal / noise), weights=is_quick))
    jitter: Array = fft.idct(agreed * is_quick * np.maximum(1 - noise / signal, 0), norm="ortho")
    is_real = evidence > JITTER_EVIDENCE * max(1, ENOUGH_PAIRS / pairs.size)
    return jitter if is_real and np.cumsum(jitter).std() > SMALLEST_JITTER else np.zeros(pairs.size)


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
