"""The inner loop of delay-and-sum."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import loop

TAPER = np.float32(4)  # The weights fall to zero over the outer quarter of each half of the aperture.


@loop
def delay_and_sum(
    traces: Array,
    elements: Array,
    looks: Array,
    points: Array,
    sent: Array,
    lit: Array,
    samples_per_metre: np.float32,
    f_number: np.float32,
) -> tuple[Array, Array]:
    """One wave's weighted sum of echoes at each point, and the sum of the squared weights.

    ``points``, ``sent`` and ``lit`` are ``(line, depth)``: each point's place, the sample of ``traces`` at which
    the wave reaches it, and the wave's weight. ``looks`` is the aperture's direction, by line and element.
    """
    total, power = np.zeros(points.shape, np.float32), np.zeros(points.shape, np.float32)
    times, weights = np.empty(points.shape[1], np.float32), np.empty(points.shape[1], np.float32)
    zero, one, last = np.float32(0), np.float32(1), np.float32(traces.shape[1] - 1)
    for line in range(len(points)):
        rows = np.flatnonzero(lit[line])
        if len(rows) == 0:
            continue
        first, stop = rows[0], rows[-1] + 1
        depth, lateral = points[line, first:stop].real.copy(), points[line, first:stop].imag.copy()
        arrival, light = sent[line, first:stop], lit[line, first:stop]
        sums, squares = total[line, first:stop], power[line, first:stop]
        for element in range(len(elements)):
            place, look, trace = elements[element], looks[line, element], traces[element]
            # The geometry goes first, in a loop of its own, because that one vectorises.
            for row in range(len(depth)):
                down, across = depth[row] - place.real, lateral[row] - place.imag
                ahead, aside = down * look.real + across * look.imag, across * look.real - down * look.imag
                time = arrival[row] + np.sqrt(down * down + across * across) * samples_per_metre
                inside = min(TAPER * (one - (f_number + f_number) * abs(aside) / ahead), one)
                is_heard = (ahead > zero) & (inside > zero) & (time >= zero) & (time < last)
                weight = inside * light[row] if is_heard else zero
                times[row], weights[row] = time, weight
                squares[row] += weight * weight
            for row in range(len(depth)):
                if weights[row] > zero:
                    index = np.uint32(times[row])
                    early, late = trace[index], trace[index + np.uint32(1)]
                    sums[row] += weights[row] * (early + (times[row] - np.float32(index)) * (late - early))
    return total, power
