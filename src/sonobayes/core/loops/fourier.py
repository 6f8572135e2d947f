"""A cyclic filter inside a compiled loop: the FFT, a gain, and the way back, for sizes with no prime factor over 5.

It takes a strip of `LANES` lines or rows at a time, which stays in the CPU's first cache. That is several times as
fast as SciPy's FFT, and needs no GIL between the steps of a sampler.

Notes
-----
Each transform is Stockham's. The inverse is the same transform, with real and imaginary parts exchanged before and
after. A real image is taken as a complex one of half the width, with its odd lines as the imaginary part. Its filter
then mixes each frequency with the conjugate of the opposite one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, inlined, loop
from sonobayes.core.loops.lanes import LANES, load, store, swapped, times_i, zipped

f32 = np.float32
CACHE_LINE_BYTES = 64
# The roots of unity that the butterflies need, named by their share of a turn.
THIRD, FIFTH, TWO_FIFTHS, EIGHTH = (np.complex64(np.exp(-2j * np.pi / parts)) for parts in (3, 5, 2.5, 8))


class FilterPlan(NamedTuple):
    """A filter's precomputed tables. ``along`` and ``across`` are the roots of unity of its two axes.

    The spectrum lies in strips of rows, as ``(strip, line, lane)``. It is multiplied by ``gain``. For a real image,
    ``cross_gain`` times i times the conjugate at the ``opposite`` frequency is added.
    """

    along: Array
    across: Array
    gain: Array
    cross_gain: Array
    opposite: Array


def fast_size(shape: Any, *, is_real: bool) -> tuple[int, int]:
    """The smallest size from ``shape`` on that a filter can have."""
    pack = 2 if is_real else 1
    rows, lines = (
        fft.next_fast_len(max(int(size), LANES), real=True) for size in (shape[0], -(-shape[1] // pack))
    )
    return rows, pack * lines


def make_plan(spectrum: Array, *, is_real: bool) -> FilterPlan:
    """The plan of the filter that has this full spectrum."""
    rows, lines = len(spectrum), spectrum.shape[1] // (2 if is_real else 1)
    along, across = (
        np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64) for size in (rows, lines)
    )
    gain, cross_gain, opposite = spectrum * (1 / (rows * lines)), np.empty((0, 0)), np.empty((0, 0))
    if is_real:
        low, high = gain[:, :lines] / 2, gain[:, lines:] / 2
        angle = np.pi * np.arange(lines, dtype=f32) / lines
        gain, cross_gain = low + high - (low - high) * np.sin(angle), (low - high) * np.cos(angle)
        strip, lane = np.divmod(-np.arange(rows)[:, None] % rows, LANES)
        opposite = (strip * lines + -np.arange(lines) % lines) * LANES + lane
    return FilterPlan(
        along,
        across,
        _in_strips(gain, np.complex64),
        _in_strips(cross_gain, np.complex64),
        _in_strips(opposite, np.uint32),
    )


def _in_strips(image: Array, kind: type) -> Array:
    """Values at each frequency, laid out as a `FilterPlan` has them."""
    whole: Array = np.zeros((-(-len(image) // LANES) * LANES, image.shape[1]), kind)
    whole[: len(image)] = image
    return whole.reshape(len(whole) // LANES, LANES, image.shape[1]).transpose(0, 2, 1).reshape(-1)


@loop
def scratch_for(plan: FilterPlan) -> tuple[Array, Array, Array, Array]:
    """One thread's scratch space: the image in strips of lines, a real image's spectrum, and two single strips."""
    rows, lines = _whole_strips(plan.along.size), _whole_strips(plan.across.size)
    strips, longest = _aligned(rows * lines), LANES * max(rows, lines)
    # The rows that fill up the last strip are transformed too, and denormal numbers there would be slow.
    strips.reshape(lines // LANES, rows * LANES)[:, plan.along.size * LANES :] = 0
    return strips, _aligned(plan.opposite.size), _aligned(longest), _aligned(longest)


@loop
def aligned_empty(size: int) -> Array:
    """Floats that begin on a line of the CPU's cache. Otherwise each vector of them would straddle two lines."""
    floats = np.empty(size + CACHE_LINE_BYTES, f32)
    first = -np.int64(floats.ctypes.data) % CACHE_LINE_BYTES // floats.itemsize
    return floats[first : first + size]


@loop
def _aligned(size: int) -> Array:
    return aligned_empty(2 * size).view(np.complex64)


@inlined
def _whole_strips(size: Any) -> Any:
    return -(-size // LANES) * LANES


@borrowing
def filter_image(
    image: Array, out: Array, plan: FilterPlan, scratch: tuple[Array, Array, Array, Array]
) -> None:
    """Filter a flat complex ``image`` of at least `LANES` lines into ``out``."""
    along, across, gain, cross_gain, opposite = plan
    strips, spectrum, strip, spare = scratch
    rows, lines, height = along.size, across.size, _whole_strips(along.size)
    for first in range(0, lines, LANES):
        start = min(first, lines - LANES)  # The last strip may overlap the one before.
        _transform(image[start:], lines, strips[first * height :], along, strip, spare)
    for row in range(0, rows * bool(opposite.size), LANES):
        _rows_of(strips[row * LANES :], height, lines, strip)
        _transform(strip, LANES, spectrum[row * lines :], across, spare, strip)
    for row in range(0, rows, LANES):
        first = row * lines
        if opposite.size:
            # As integers, a complex number is copied in one instruction.
            gathered, source, places = strip.view(np.uint64), spectrum.view(np.uint64), opposite[first:]
            for i in range(LANES * lines):
                gathered[i] = source[places[i]]
            for i in range(0, LANES * lines, LANES):
                own = load(spectrum, first + i) * load(gain, first + i)
                store(strip, i, swapped(own + swapped(load(strip, i)) * load(cross_gain, first + i)))
        else:
            _rows_of(strips[row * LANES :], height, lines, strip)
            _transform(strip, LANES, strip, across, spare, strip)
            for i in range(0, LANES * lines, LANES):
                store(strip, i, swapped(load(strip, i) * load(gain, first + i)))
        _transform(strip, LANES, strip, across, spare, strip)
        for first in range(0, lines, LANES):
            _transpose(strip, min(first, lines - LANES) * LANES, strips, first * height + row * LANES)
    for first in range(0, lines, LANES):
        _transform(strips[first * height :], LANES, strip, along, spare, strip)
        for row in range(rows):
            store(out, row * lines + min(first, lines - LANES), swapped(load(strip, row * LANES)))


@inlined
def _rows_of(strips: Any, height: Any, lines: Any, strip: Any) -> None:
    """Copy the first `LANES` rows of all ``strips`` of lines into one ``strip`` of rows."""
    for first in range(0, lines, LANES):
        _transpose(strips, first * height, strip, min(first, lines - LANES) * LANES)


@inlined
def _transpose(source: Any, start: Any, target: Any, place: Any) -> None:
    """Transpose a square of `LANES` values each way, by three perfect shuffles."""
    a, b = zipped(load(source, start), load(source, start + 4 * LANES))
    c, d = zipped(load(source, start + LANES), load(source, start + 5 * LANES))
    e, f = zipped(load(source, start + 2 * LANES), load(source, start + 6 * LANES))
    g, h = zipped(load(source, start + 3 * LANES), load(source, start + 7 * LANES))
    for _ in range(2):
        (a, b), (c, d), (e, f), (g, h) = zipped(a, e), zipped(b, f), zipped(c, g), zipped(d, h)
    for index, value in enumerate((a, b, c, d, e, f, g, h)):
        store(target, place + index * LANES, value)


@borrowing
def _transform(source: Array, pitch: int, target: Array, roots: Array, spare: Array, other: Array) -> None:
    """The FFT of a strip whose values are ``pitch`` apart. The stages write to ``spare`` and ``other`` in turn."""
    done, left = 1, roots.size
    while left > 1:
        # Each stage is a pass over the strip, so a larger radix is faster. It must be a constant, to be unrolled.
        if left % 6 == 0:
            radix = _stage(6, source, pitch, target, spare, roots, done, left)
        elif left % 5 == 0:
            radix = _stage(5, source, pitch, target, spare, roots, done, left)
        elif left % 3 == 0:
            radix = _stage(3, source, pitch, target, spare, roots, done, left)
        elif left % 8 == 0 and left != 16:
            radix = _stage(8, source, pitch, target, spare, roots, done, left)
        elif left % 4 == 0:
            radix = _stage(4, source, pitch, target, spare, roots, done, left)
        else:
            radix = _stage(2, source, pitch, target, spare, roots, done, left)
        source, pitch, spare, other, done, left = spare, LANES, other, spare, done * radix, left // radix


@inlined
def _stage(
    radix: Any, source: Any, pitch: Any, target: Any, spare: Any, roots: Any, done: Any, left: Any
) -> Any:
    """Split each of ``done`` transforms of the length ``left`` into ``radix`` shorter ones."""
    gap, step = left // radix * done * pitch, done * LANES
    # The last stage leaves each butterfly in its place, so it may write over its own source.
    result = target if left == radix else spare
    for member in range(done):
        values = _butterfly(radix, source, member * pitch, gap)
        for k in range(radix):
            store(result, member * LANES + k * step, values[k])
    for group in range(1, left // radix):
        turn = group * done
        for member in range(done):
            values = _butterfly(radix, source, (turn + member) * pitch, gap)
            place = (radix * turn + member) * LANES
            store(result, place, values[0])
            for k in range(1, radix):
                store(result, place + k * step, values[k] * roots[np.uint64(k * turn)])
    return radix


@inlined
def _butterfly(radix: Any, source: Any, start: Any, gap: Any) -> Any:
    """The transform of ``radix`` values that are ``gap`` apart. It is padded to eight, so that it has one type."""
    a, b = load(source, start), load(source, start + gap)
    if radix == 2:
        return a + b, a - b, a, a, a, a, a, a
    c = load(source, start + 2 * gap)
    if radix == 3:
        a, b, c = _of_three(a, b, c)
        return a, b, c, a, a, a, a, a
    d = load(source, start + 3 * gap)
    if radix == 4:
        a, b, c, d = _of_four(a, b, c, d)
        return a, b, c, d, a, a, a, a
    e = load(source, start + 4 * gap)
    if radix == 5:
        a, b, c, d, e = _of_five(a, b, c, d, e)
        return a, b, c, d, e, a, a, a
    f = load(source, start + 5 * gap)
    if radix == 6:
        (a, c, e), (d, f, b) = _of_three(a + d, e + b, c + f), _of_three(a - d, e - b, c - f)
        return a, b, c, d, e, f, a, a
    g, h = load(source, start + 6 * gap), load(source, start + 7 * gap)
    odd = a - e, (b - f) * EIGHTH, times_i(g - c), times_i(h - d) * EIGHTH
    (a, c, e, g), (b, d, f, h) = _of_four(a + e, b + f, c + g, d + h), _of_four(*odd)
    return a, b, c, d, e, f, g, h


@inlined
def _of_three(a: Any, b: Any, c: Any) -> Any:
    even, odd = a + (b + c) * THIRD.real, times_i(b - c) * THIRD.imag
    return a + (b + c), even + odd, even - odd


@inlined
def _of_four(a: Any, b: Any, c: Any, d: Any) -> Any:
    return (a + c) + (b + d), (a - c) - times_i(b - d), (a + c) - (b + d), (a - c) + times_i(b - d)


@inlined
def _of_five(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    near = a + (b + e) * FIFTH.real + (c + d) * TWO_FIFTHS.real
    far = a + (b + e) * TWO_FIFTHS.real + (c + d) * FIFTH.real
    near_odd = times_i((b - e) * FIFTH.imag + (c - d) * TWO_FIFTHS.imag)
    far_odd = times_i((b - e) * TWO_FIFTHS.imag - (c - d) * FIFTH.imag)
    return a + (b + e) + (c + d), near + near_odd, far + far_odd, far - far_odd, near - near_odd
