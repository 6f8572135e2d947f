"""A lesion in attenuating tissue, made frequency by frequency, so that its physics is known exactly."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

import sonobayes

SHAPE, RATE, CENTRE = (640, 96), 20e6, 5e6
SPACING = (1540e3 / 2 / RATE, 0.3)
ROWS, LINES = np.indices(SHAPE)
LESION = np.hypot((ROWS - 360) / 150, (LINES - 48) / 20) < 1
MEGAHERTZ = fft.rfftfreq(SHAPE[0], 1e6 / RATE)[:, None]


@lru_cache(4)
def echo_spectra(attenuation, centre):
    """Of a scatterer in each row, as ``(frequency, row)``."""
    rows = np.arange(SHAPE[0])
    echo = np.exp(-2j * np.pi * MEGAHERTZ * 1e6 / RATE * rows - ((MEGAHERTZ * 1e6 / centre - 1) / 0.35) ** 2)
    return (echo * 10 ** (-attenuation * MEGAHERTZ * 0.2 * rows * SPACING[0] / 20)).astype(np.complex64)


def phantom(seed, *, attenuation=0.5, contrast=0.0, slope=0.0, kept=1.0, noise=1e-3, centre=CENTRE, beam=0.8):
    """``contrast`` in dB, ``slope`` in dB/MHz and ``kept``, the share of its scatterers, are the lesion's."""
    rng = np.random.default_rng(seed)
    strengths = rng.standard_normal(SHAPE) * np.where(LESION, (rng.random(SHAPE) < kept) / np.sqrt(kept), 1)
    echo, tint = (
        echo_spectra(attenuation, centre),
        10 ** ((contrast + slope * (MEGAHERTZ - CENTRE / 1e6)) / 20),
    )
    outside, inside = (echo @ np.float32(strengths * where) for where in (~LESION, LESION))
    rf = fft.irfft(outside + tint * inside, axis=0)
    rf = ndimage.gaussian_filter1d(rf, beam, axis=1) + noise * rng.standard_normal(SHAPE)
    return sonobayes.Scan(rf, SPACING, RATE, centre)


def result_of(known_result, scan, labels=1 + LESION):
    """As if a run had found the true labels and PSF."""
    lags, lines = np.ogrid[-12:13, -3:4]
    kernel = np.cos(np.pi * lags / 2) * np.exp(-((np.pi * 0.35 * lags / 4) ** 2) - lines**2 / 1.28)
    return replace(known_result(labels), scan=scan, psf=sonobayes.Psf(kernel))
