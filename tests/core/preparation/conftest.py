"""Speckle with a known spectrum, and the measures that the tests of preparation share."""

import numpy as np
import pytest
from scipy import fft, ndimage

from sonobayes.core.preparation.filling import extend


@pytest.fixture(scope="session")
def speckle():
    def make(shape=(384, 96), *, iq=False, seed=0, delays=0.0):
        """Unit power, noise 40 dB down, a carrier of 0.2; IQ is demodulated and decimated by 2.

        ``delays`` makes each line late by so many RF samples. The image is a crop, so it is not periodic.
        """
        rng = np.random.default_rng(seed)
        rows, lines = shape[0] * (2 if iq else 1), shape[1]
        size = (rows + 64, lines + 16)
        depth, lateral = fft.fftfreq(size[0])[:, None], fft.fftfreq(size[1])
        blur = np.exp(-0.5 * ((depth - 0.2) / 0.045) ** 2 - 0.5 * (lateral / 0.11) ** 2)
        spectra = fft.ifft(blur * fft.fft2(rng.standard_normal(size)), axis=1)[:, :lines]
        echoes = fft.ifft(spectra * np.exp(-2j * np.pi * depth * delays), axis=0)[32:-32]
        noise = rng.standard_normal(shape)
        if iq:
            echoes = (echoes * np.exp(-2j * np.pi * 0.2 * np.arange(rows))[:, None])[::2]
            return echoes / echoes.std() + 0.007 * (noise + 1j * rng.standard_normal(shape))
        return echoes.real / echoes.real.std() + 0.01 * noise

    return make


@pytest.fixture(scope="session")
def error_db():
    return lambda value, truth: (
        10 * np.log10(np.sum(abs(value - truth) ** 2) / np.sum(abs(truth) ** 2) + 1e-30)
    )


@pytest.fixture(scope="session")
def wiener():
    def deconvolve(image):
        """With the image's own spectrum as the blur, and noise 30 dB under its peak."""
        spectrum = fft.fft2(image)
        power = ndimage.gaussian_filter(abs(spectrum) ** 2, np.divide(image.shape, (100, 50)), mode="wrap")
        power /= power.max()
        sharp = fft.ifft2(spectrum * np.sqrt(power) / (power + 1e-3))
        return sharp if np.iscomplexobj(image) else sharp.real

    return deconvolve


@pytest.fixture(scope="session")
def sharpened(wiener):
    def sharpen(prepared):
        sharp = wiener(extend(prepared.samples, prepared.has_data, ((32, 32), (16, 16))))[32:-32, 16:-16]
        return prepared.mistimed(sharp)

    return sharpen
