"""Brings RF, band-pass sampled RF and IQ to one form: RF that is sampled finely enough to interpolate."""

import math

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError

FINE_SAMPLES = 16  # Samples in a period. Linear interpolation then errs by about -40 dB.
# The band that is kept, in centre frequencies. Below it lie offsets, and above it the image's rows would alias.
PASS_BAND = (0.1, 2.0)
PADDING = 16  # Samples of silence, so that the end of a record does not ring into its start.
NO_ECHOES = "The channels hold no echoes. Check that the right array was chosen."


class ChannelSampling:
    """How the channels, ``(sample, element)``, were sampled. What is not given is taken from their spectrum.

    ``mixer`` is the frequency by which complex samples were shifted down, and ``None`` for real ones. ``band`` holds
    the frequencies that the samples stand for.
    """

    def __init__(self, samples: Array, rate: float, center: float | None, mixer: float | None) -> None:
        if np.iscomplexobj(samples):
            if mixer is None and not center:
                raise InputError("IQ channels need `center_frequency`, or else `demodulation_frequency`.")
            mixer = center if mixer is None else mixer
            center = max(mixer or 0, center or 0) or rate * _peak(samples)
            self.band = (mixer or center) + np.array([-rate, rate]) / 2
        else:
            measured, mixer = rate * _peak(samples), None
            # In harmonic imaging a file states the frequency that was sent, and the echoes are at twice that.
            center = center if center and round(measured / center) != 2 else measured
            self.band = (math.floor(2 * center / rate) + np.array([0, 1])) * rate / 2
        self.rate, self.center, self.mixer = rate, center, mixer

    @property
    def name(self) -> str:
        return "IQ" if self.mixer is not None else "band-pass sampled RF" if self.band[0] else "RF"

    def fine_rf(self, samples: Array, mixer_time: float) -> tuple[Array, float]:
        """Finely sampled RF as ``(element, sample)``, and its sampling frequency, from ``(sample, element)``."""
        traces = np.asarray(samples.T, np.float32 if self.mixer is None else np.complex64)
        if self.mixer is None:
            traces = traces - traces.mean(axis=1, keepdims=True)
        else:
            times = mixer_time + np.arange(len(samples)) / self.rate
            traces = traces * (0.5 * np.exp(2j * np.pi * self.mixer * times)).astype(np.complex64)
        length = fft.next_fast_len(len(samples) + PADDING)
        fine_length = fft.next_fast_len(math.ceil(length * FINE_SAMPLES * self.center / self.rate), real=True)
        low, high = np.clip(self.band, *np.multiply(PASS_BAND, self.center)) * length / self.rate
        bins = np.arange(math.floor(low) + 1, math.ceil(high))
        spectrum = np.zeros((len(traces), fine_length // 2 + 1), np.complex64)
        # Sampling repeats the spectrum, so each true frequency is found at its alias.
        spectrum[:, bins] = fft.fft(traces, length)[:, bins % length] * (fine_length / length)
        return fft.irfft(spectrum, fine_length), self.rate * fine_length / length


def _peak(samples: Array) -> float:
    """The middle of the band that is within 6 dB of the strongest, in cycles a sample."""
    # The first samples may hold the transmit's own pulse, and the ring-down that follows it.
    late = samples[len(samples) // 8 :]
    tapered = (late - late.mean(axis=0)) * np.hanning(len(late))[:, None]
    spectra = fft.fft(tapered, axis=0) if np.iscomplexobj(late) else fft.rfft(tapered, axis=0)
    power = (abs(spectra) ** 2).sum(axis=1)
    power = ndimage.median_filter(power, len(power) // 32 | 1)  # No tone of interference counts.
    power[: len(late) // 100 + 1] = 0
    if not power.any():
        raise InputError(NO_ECHOES)
    return float(np.average(np.arange(len(power)), weights=power * (power > power.max() / 4)) / len(late))
