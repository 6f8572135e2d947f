"""The inner loop of the simulator: when, and how strongly, each scatterer's echo reaches each element."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import CHUNK, loop
from sonobayes.core.loops.vector_math import f32, sine

FINE_SAMPLES = 32  # Samples in a period. Sharing an impulse between two of them errs by about -50 dB.


@loop
def impulse_trains(
    depth: Array,
    lateral: Array,
    strength: Array,
    sent: Array,
    elements: Array,
    delays: Array,
    width: np.float32,
    length: int,
) -> Array:
    """The echoes as impulses, ``(element, sample)``.

    A wave reaches the scatterers at the times ``sent``, and each element adds its delay.
    Lengths are in wavelengths and times in periods. An echo from the distance r and the angle θ has the amplitude
    strength · sinc(width · sin θ) · cos θ / √r: a strip in a soft baffle, in two dimensions.
    """
    trains = np.zeros((len(elements), length), np.float32)
    times, echoes = np.empty(CHUNK, np.float32), np.empty(CHUNK, np.float32)
    half, one, last = f32(0.5), f32(1), f32(length - 1)
    for element in range(len(elements)):
        place, delay, train = elements[element], delays[element], trains[element]
        for first in range(0, len(depth), CHUNK):
            block = slice(first, first + CHUNK)
            down, across, strong, lit_at = depth[block], lateral[block], strength[block], sent[block]
            # The geometry goes first, in a loop of its own, because that one vectorises.
            for at in range(len(down)):
                aside = across[at] - place
                distance = np.sqrt(down[at] * down[at] + aside * aside)
                half_angle = half * width * abs(aside) / distance + f32(1e-9)
                folded = half_angle - np.rint(half_angle)  # `sine` holds only within ±½.
                lobe = sine(folded) * sine(half - abs(folded)) / (f32(np.pi) * half_angle)
                echoes[at] = strong[at] * lobe * down[at] / (distance * np.sqrt(distance))
                times[at] = (lit_at[at] + distance + delay) * f32(FINE_SAMPLES)
            for at in range(len(down)):
                if f32(0) <= times[at] < last:
                    index = np.uint32(times[at])
                    share = times[at] - f32(index)
                    train[index] += echoes[at] * (one - share)
                    train[index + np.uint32(1)] += echoes[at] * share
    return trains
