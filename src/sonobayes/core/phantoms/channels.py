"""What each element receives from point scatterers: delays, directivity, attenuation, aberration and noise."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # Loads scipy.signal on first use.
from scipy import fft, ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.loops.scattering import FINE_SAMPLES, impulse_trains
from sonobayes.core.phantoms.scanner import CHANNEL_SAMPLES, Scanner
from sonobayes.core.scan import SOFT_TISSUE_SPEED

ELEMENT_WIDTH = 0.9  # As a share of the pitch.
SCREEN_LENGTH = 8  # Wavelengths over which the aberration changes.
COMPENSATED_SHARE = 2 / 3  # The receiver's gain makes up for this share of the loss at the centre frequency.
LENS_HALF_WIDTH = 0.2  # This share of the image's height from its focus, the lens gains half as many dB.
RIM_BLUR = 0.3  # Diffraction blurs a wave's sides over this many times the root of the depth.
ELEMENTS_AT_ONCE = 32  # Progress is told after each such group.


def pulse_spectrum(bandwidth: float, frequency: Array) -> Array:
    """The spectrum of a half-period pulse after two passes of a second-order transducer. Its envelope peaks at 0."""
    band = scipy.signal.butter(2, [1 - bandwidth / 2, 1 + bandwidth / 2], "bandpass", analog=True)
    pulse = scipy.signal.freqs(*band, frequency)[1] ** 2 * np.sinc((frequency - 1) / 2)
    rise = np.argmax(abs(fft.ifft(pulse, round(FINE_SAMPLES / frequency[1])))) / FINE_SAMPLES
    return np.asarray(pulse * np.exp(2j * np.pi * frequency * rise))


def record(
    scanner: Scanner,
    scatterers: Array,
    rng: np.random.Generator,
    noise_rng: np.random.Generator | None = None,
    on_progress: Callable[[float], object] | None = None,
) -> Array:
    """The channels, ``(wave, sample, element)``, of scatterers as rows of depth, lateral position and strength.

    Tissue of 0 dB has a summed squared strength of 1 in a square wavelength. Frames that share the aberration,
    which ``rng`` draws, each need a ``noise_rng``.
    """
    receiver = _Receiver(scanner, rng)
    noise = receiver.noise_level(rng)
    depth, lateral, strength = scatterers[:, scatterers[0] > 0.5]  # The rest would touch the probe.
    from_focus = ((depth - scanner.corner[0]) / scanner.size[0] - scanner.lens_depth) / LENS_HALF_WIDTH
    strength = strength * 10 ** (scanner.lens_db / 20 / (1 + from_focus**2))

    count = len(receiver.elements)
    channels = np.empty((len(scanner.angles), count, len(receiver.time)), np.float32)
    for wave, angle in enumerate(np.deg2rad(scanner.angles)):
        # A wave is as wide as the array.
        inside = receiver.elements[-1] - abs(lateral - depth * np.tan(angle))
        lit = strength * special.expit(inside / (RIM_BLUR * np.sqrt(depth)))
        sent = depth * np.cos(angle) + lateral * np.sin(angle)
        sources = np.array([depth, lateral, lit, sent], np.float32)
        for first in range(0, count, ELEMENTS_AT_ONCE):
            group = slice(first, first + ELEMENTS_AT_ONCE)
            if on_progress:
                on_progress((wave + first / count) / len(channels))
            channels[wave, group] = receiver.echoes(sources, group)
        channels[wave] += noise * (noise_rng or rng).standard_normal(channels[wave].shape)
    return channels.transpose(0, 2, 1)


class _Receiver:
    """The array's elements, and the filter that makes RF of the impulses that reach them."""

    def __init__(self, scanner: Scanner, rng: np.random.Generator) -> None:
        self.scanner, count = scanner, scanner.element_count
        self.elements = (np.arange(count) - (count - 1) / 2) * scanner.pitch
        screen = ndimage.gaussian_filter1d(rng.standard_normal(count), SCREEN_LENGTH / scanner.pitch)
        start, self.periods = scanner.record_span
        self.delays = scanner.aberration * (screen - screen.mean()) / screen.std() - start
        self.time = start + np.arange(CHANNEL_SAMPLES * self.periods) / CHANNEL_SAMPLES

        # The loss grows with time and with frequency, so each sample has its own filter, and no FFT will do.
        frequency = np.arange(len(self.time) // 2) / self.periods
        loss = scanner.attenuation * SOFT_TISSUE_SPEED / 1e4 * math.log(10) / 20  # Nepers in a wavelength.
        self.gain = np.exp(COMPENSATED_SHARE * loss * self.time)
        exponent = np.outer(2j * np.pi * frequency, self.time - start) - np.outer(loss * frequency, self.time)
        pulse = pulse_spectrum(scanner.bandwidth, frequency) / self.periods
        self.synthesis = np.exp(exponent, out=exponent)
        self.synthesis *= pulse[:, None] * self.gain

    def echoes(self, sources: Array, group: slice | Array) -> Array:
        """RF as ``(element, sample)``. ``sources`` has rows of depth, lateral position, strength and the time lit."""
        depth, lateral, strength, sent = sources
        elements, delays = np.array([self.elements[group], self.delays[group]], np.float32)
        width, length = np.float32(ELEMENT_WIDTH * self.scanner.pitch), self.periods * FINE_SAMPLES
        trains = impulse_trains(depth, lateral, strength, sent, elements, delays, width, length)
        return np.asarray((fft.rfft(trains)[:, : len(self.synthesis)] @ self.synthesis).real)

    def noise_level(self, rng: np.random.Generator) -> Array:
        """The noise's standard deviation at each sample, set by a patch of 0 dB tissue at the top of the image."""
        top, height, width, count = self.scanner.corner[0], 20, 50, 4000
        depth, lateral = top + rng.uniform(0, height, count), rng.uniform(-width / 2, width / 2, count)
        strength = rng.standard_normal(count) * math.sqrt(height * width / count)
        patch = self.echoes(np.array([depth, lateral, strength, depth], np.float32), abs(self.elements) < 5)
        echo = patch[:, abs(self.time - 2 * top - 22) < 12].std()  # While the middle of the patch is heard.
        gain = self.gain / np.interp(2 * top, self.time, self.gain)
        return np.asarray(echo * 10 ** (self.scanner.noise_db / 20) * gain)
