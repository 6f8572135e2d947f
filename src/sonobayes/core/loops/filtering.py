"""A cyclic filter: an FFT along depth, one across lines, a gain, and the way back.

Each FFT works on strips that fit in the CPU's cache. Between the two, the spectrum is held transposed, as
``(group of depth frequencies, line, real or imaginary, lane)``. A real image goes through the first FFT two
lines at a time, as the real and imaginary parts of one signal.
"""

from typing import Any, NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, inlined
from sonobayes.core.loops.fourier import SAMPLE, frequency_order, radices, roots_of_unity, times, transform
from sonobayes.core.loops.lanes import LANES, interleaved, load, separated, store, transpose
from sonobayes.core.loops.reflecting import Steps, take_step

CACHE_LINE = 64  # In bytes. A vector that straddles two is slow to read.


class Axis(NamedTuple):
    """One axis of the grid that is transformed.

    ``sources`` is the image's row, or its column of floats, at each place; −1 where there is none. ``places`` is
    where the FFT leaves each frequency.
    """

    factors: Array
    roots: Array
    sources: Array
    places: Array


class Plan(NamedTuple):
    """A filter, and the scratch space of one thread.

    ``width`` counts the floats in a row of the image. ``gain`` is laid out as the ``spectrum``, but has no imaginary
    part if it is real. ``strip`` and ``halves`` start as zeros.
    """

    is_real: bool
    width: int
    depth: Axis
    lines: Axis
    gain: Array
    spectrum: Array
    strip: Array
    halves: Array


def lay_out(spectrum: Array, rows: Array, lines: Array, shape: tuple[int, ...], is_real: bool) -> Any:
    """The part of a `Plan` that threads share. The arguments are the fields of a ``CyclicFilter``."""
    kept = spectrum[: rows.size // 2 + 1] if is_real else spectrum[frequency_order(rows.size)]
    gain = kept[:, frequency_order(lines.size)] / (spectrum.size * (2 if is_real else 1))
    parts = np.stack([gain.real, gain.imag] if np.iscomplexobj(gain) else [gain], axis=-1, dtype=np.float32)
    grouped = np.pad(parts, ((0, -len(parts) % LANES), (0, 0), (0, 0))).reshape(-1, LANES, *parts.shape[1:])
    floats = lines if is_real else (2 * lines[:, None] + [0, 1]).reshape(-1)
    floats = np.pad(floats, (0, -floats.size % SAMPLE), constant_values=-1)
    axes = _axis(rows.size, rows), _axis(lines.size, floats)
    return is_real, shape[1] * (1 if is_real else 2), *axes, np.moveaxis(grouped, 1, -1).copy()


def make_plan(is_real: bool, width: int, depth: Axis, lines: Axis, gain: Array) -> Plan:
    """What `lay_out` gave, with scratch space."""
    groups, columns = len(gain), lines.sources.size // (1 if is_real else 2)
    spectrum, strip, halves = map(
        _samples, (groups * columns, max(depth.roots.size, groups * LANES), 2 * groups * LANES)
    )
    strip[:], halves[:] = 0, 0
    return Plan(is_real, width, depth, lines, gain, spectrum.reshape(groups, -1), strip, halves)


def _axis(size: int, sources: Array) -> Axis:
    return Axis(radices(size), roots_of_unity(size), sources, np.argsort(frequency_order(size)))


def _samples(count: int) -> Array:
    spare = np.empty(count * SAMPLE + CACHE_LINE, np.float32)
    return spare[-spare.ctypes.data % CACHE_LINE // spare.itemsize :][: count * SAMPLE]


@borrowing
def take_steps(steps: Steps, contracted: Array, contraction: Plan) -> None:
    """All steps in one call, since threads that keep asking for the GIL wait for each other."""
    for index in range(steps.keys.size):
        filter_image(steps.trf, contracted, contraction)
        take_step(steps, index, contracted)


@borrowing
def filter_image(image: Array, out: Array, plan: Plan) -> None:
    """Filter ``image`` into ``out``. Each is given as its floats, flat."""
    is_real, width, depth, lines, gain, spectrum, strip, halves = plan
    parts = halves if is_real else strip
    there, back = np.bool_(False), np.bool_(True)  # Each literal would compile a copy of its own.
    for column in range(0, lines.sources.size, SAMPLE):
        _gather(image, width, column, depth.sources, lines.sources, is_real, strip)
        transform(strip, depth.factors, depth.roots, there)
        if is_real:
            _split(strip, depth.places, halves)
        _exchange(parts, spectrum, column, is_real, there)
    for group in range(len(spectrum)):
        transform(spectrum[group], lines.factors, lines.roots, there)
        _amplify(spectrum[group], gain[group])
        transform(spectrum[group], lines.factors, lines.roots, back)
    for column in range(0, width, SAMPLE):
        _exchange(parts, spectrum, column, is_real, back)
        if is_real:
            _join(halves, depth.places, strip)
        transform(strip, depth.factors, depth.roots, back)
        _scatter(strip, width, column, is_real, out)


@inlined
def _gather(image: Any, width: Any, column: Any, rows: Any, columns: Any, is_real: Any, strip: Any) -> None:
    for place in range(rows.size):
        at = place * SAMPLE
        if column + SAMPLE <= width:
            start = rows[place] * width + column
            pair = load(image, start), load(image, start + LANES)
        else:
            for lane in range(SAMPLE):
                source = columns[column + lane]
                strip[at + lane] = image[rows[place] * width + source] if source >= 0 else 0
            pair = load(strip, at), load(strip, at + LANES)
        _store_pair(strip, at, pair if is_real else separated(*pair))


@inlined
def _scatter(strip: Any, width: Any, column: Any, is_real: Any, out: Any) -> None:
    for row in range(out.size // width):
        at = row * SAMPLE
        pair = load(strip, at), load(strip, at + LANES)
        pair = pair if is_real else interleaved(*pair)
        if column + SAMPLE <= width:
            _store_pair(out, row * width + column, pair)
        else:
            _store_pair(strip, at, pair)
            for lane in range(width - column):
                out[row * width + column + lane] = strip[at + lane]


@inlined
def _split(strip: Any, places: Any, halves: Any) -> None:
    """Twice the half spectra of the two real signals, which symmetry tells apart."""
    for frequency in range(places.size // 2 + 1):
        here, mirror, at = places[frequency] * SAMPLE, places[-frequency] * SAMPLE, 2 * frequency * SAMPLE
        re, im = load(strip, here), load(strip, here + LANES)
        mirror_re, mirror_im = load(strip, mirror), load(strip, mirror + LANES)
        _store_pair(halves, at, (re + mirror_re, im - mirror_im))
        _store_pair(halves, at + SAMPLE, (im + mirror_im, mirror_re - re))


@inlined
def _join(halves: Any, places: Any, strip: Any) -> None:
    for frequency in range(places.size // 2 + 1):
        at = 2 * frequency * SAMPLE
        first_re, first_im = load(halves, at), load(halves, at + LANES)
        second_re, second_im = load(halves, at + SAMPLE), load(halves, at + SAMPLE + LANES)
        _store_pair(strip, places[-frequency] * SAMPLE, (first_re + second_im, second_re - first_im))
        _store_pair(strip, places[frequency] * SAMPLE, (first_re - second_im, second_re + first_im))


@inlined
def _exchange(parts: Any, spectrum: Any, column: Any, is_real: Any, back: Any) -> None:
    """Transpose one strip's frequencies into the spectrum, or ``back``."""
    vectors, line = (4, column) if is_real else (2, column // 2)
    for group in range(len(spectrum)):
        for vector in range(vectors):
            here = parts, (group * LANES * vectors + vector) * LANES, vectors * LANES
            there = spectrum[group], (line + vector // 2 * LANES) * SAMPLE + vector % 2 * LANES, SAMPLE
            source, target = (there, here) if back else (here, there)
            transpose(source[0], source[1], source[2], target[0], target[1], target[2])


@inlined
def _amplify(strip: Any, gain: Any) -> None:
    for place in range(len(gain)):
        at = place * SAMPLE
        re, im = load(strip, at), load(strip, at + LANES)
        if gain.shape[1] == 1:
            factor = load(gain, place * LANES)
            _store_pair(strip, at, (re * factor, im * factor))
        else:
            _store_pair(strip, at, times((re, im), (load(gain, at), load(gain, at + LANES))))


@inlined
def _store_pair(array: Any, start: Any, pair: Any) -> None:
    store(array, start, pair[0])
    store(array, start + LANES, pair[1])
