"""The inner loop of delay-and-sum."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import loop

TAPER = np.float32(4)  # The weights fall to zero over the outer 1 / TAPER of each half of the aperture.


@loop
def delay_and_sum(
    traces: Array,
    elements: Array,
    directions: Array,
    points: Array,
    transmit_times: Array,
    transmit_weights: Array,
    samples_per_metre: np.float32,
    f_number: np.float32,
) -> tuple[Array, Array]:
    """One wave's weighted sum of echoes at each point, and the sum of the squared weights.

    ``points``, ``transmit_times`` and ``transmit_weights`` are ``(line, depth)``: each point's place, the sample of
    ``traces`` at which the wave reaches it, and the wave's weight. ``directions`` are the aperture's, by line and
    element. Places and directions are complex: depth + i × lateral.
    """
    total, power = np.zeros(points.shape, np.float32), np.zeros(points.shape, np.float32)
    times, weights = np.empty(points.shape[1], np.float32), np.empty(points.shape[1], np.float32)
    zero, one, last = np.float32(0), np.float32(1), np.float32(traces.shape[1] - 1)
    for line in range(len(points)):
        rows = np.flatnonzero(transmit_weights[line])
        if len(rows) == 0:
            continue
        first, stop = rows[0], rows[-1] + 1
        depth, lateral = points[line, first:stop].real.copy(), points[line, first:stop].imag.copy()
        arrival, transmitted = transmit_times[line, first:stop], transmit_weights[line, first:stop]
        sums, squares = total[line, first:stop], power[line, first:stop]
        for element in range(len(elements)):
            place, direction, trace = elements[element], directions[line, element], traces[element]
            # The geometry goes first, in a loop of its own, because that one vectorises.
            for row in range(len(depth)):
                down, across = depth[row] - place.real, lateral[row] - place.imag
                ahead = down * direction.real + across * direction.imag
                aside = across * direction.real - down * direction.imag
                time = arrival[row] + np.sqrt(down * down + across * across) * samples_per_metre
                inside = min(TAPER * (one - (f_number + f_number) * abs(aside) / ahead), one)
                is_heard = (ahead > zero) & (inside > zero) & (time >= zero) & (time < last)
                weight = inside * transmitted[row] if is_heard else zero
                times[row], weights[row] = time, weight
                squares[row] += weight * weight
            for row in range(len(depth)):
                if weights[row] > zero:
                    index = np.uint32(times[row])
                    early, late = trace[index], trace[index + np.uint32(1)]
                    sums[row] += weights[row] * (early + (times[row] - np.float32(index)) * (late - early))
    return total, power
