"""Channel data of a few points, as the sum over every pair of a firing and a hearing element.

It knows nothing of wave fronts, so it checks the beamformer's. Positions are ``(x, z)`` in metres.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

SPEED, FREQUENCY = 1540.0, 4e6
WAVELENGTH = SPEED / FREQUENCY
RATE = 4 * FREQUENCY


def array(pitch, count=48, radius=None):
    along = (np.arange(count) - (count - 1) / 2) * pitch
    if radius is None:
        return np.column_stack([along, 0 * along])
    return radius * np.column_stack([np.sin(along / radius), np.cos(along / radius) - 1])


def plane(elements, angle):
    """Firing times, with 0 when the wave passes the origin."""
    return elements @ [np.sin(angle), np.cos(angle)] / SPEED


def spherical(elements, source, origin=(0, 0)):
    """From a source behind the array, or to a focus before it, with 0 when the wave passes ``origin``."""
    lead = np.linalg.norm(elements - source, axis=1) - np.linalg.norm(np.subtract(origin, source))
    return lead / SPEED * (1 if source[1] < origin[1] else -1)


def record(elements, delays, points, start=0.0, rate=RATE, bandwidth=0.6, depth=0.03, mixer=None):
    """``(wave, sample, element)``: RF, or IQ if there is a ``mixer``."""
    fine_rate, length = 16 * FREQUENCY, 4096  # 64 µs, which is longer than any record.
    frequency = np.fft.fftfreq(length, 1 / fine_rate)
    used = np.flatnonzero(abs(frequency / FREQUENCY - 1) < 1.3 * bandwidth)
    pulse = 0.5 ** ((frequency[used] / FREQUENCY - 1) * 2 / bandwidth) ** 2
    ways = np.linalg.norm(np.array(points)[:, None] - elements, axis=2)
    travel = np.exp(-2j * np.pi * frequency[used, None, None] * ways / SPEED) / np.sqrt(ways)
    times = start + np.arange(int((2 * depth / SPEED - start) * rate)) / rate
    phase = np.float32(2 * np.pi * (np.outer(times, frequency[used] - (mixer or 0)) % 1))
    synthesis = (np.cos(phase) + 1j * np.sin(phase)) * np.float32(pulse)
    waves = []
    for firing in np.atleast_2d(delays):
        sent = np.nan_to_num(np.exp(-2j * np.pi * np.outer(frequency[used], firing)))
        waves.append(synthesis @ np.complex64((travel @ sent[..., None]).mT @ travel)[:, 0])
    waves = np.array(waves, np.complex64)
    return waves if mixer else waves.real.copy()


@dataclass
class Spot:
    error: float  # In wavelengths, from the true place.
    width: float  # In wavelengths, across the lines, at half of the peak.


def spots(scan, points):
    """The echo of each point in a `Scan` of RF."""
    envelope = abs(signal.hilbert(scan.frame(0).data, axis=0))
    pixels = np.moveaxis(np.indices(envelope.shape), 0, -1)
    places = (scan.sector.to_mm(pixels) if scan.sector else pixels * scan.spacing_mm + scan.origin_mm) / 1e3
    found = []
    for x, z in points:
        near = envelope * (np.linalg.norm(places - (z, x), axis=-1) < 6 * WAVELENGTH)
        centre = np.average(places, axis=(0, 1), weights=np.maximum(near - near.max() / 2, 0))
        row = np.unravel_index(near.argmax(), near.shape)[0]
        width = np.linalg.norm(places[row, 1] - places[row, 0]) * (near[row] > near.max() / 2).sum()
        found.append(Spot(np.linalg.norm(centre - (z, x)) / WAVELENGTH, width / WAVELENGTH))
    return found


def assert_sharp(scan, points, widest=5.0):
    found = spots(scan, points)
    assert max(spot.error for spot in found) < 0.25, found
    assert max(spot.width for spot in found) < widest, found
