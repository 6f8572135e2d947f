"""Simulations of the paper's model at a BSNR of 30 dB, and the same a little disturbed."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

import sonobayes
from sonobayes import Simulation

GROUPS = ("group1", "group2", "group3")
NAMES = (*GROUPS, "two256", "three256")
COLOURED_NOISE_DB = -25  # Against the scan.
PSF_ERROR = 0.05  # Of its norm.


def _disc() -> np.ndarray:
    return 1 + (np.hypot(*(np.indices((256, 256)) - 127)) >= 60)


def _organ_with_a_tumour() -> np.ndarray:
    rows, lines = np.indices((256, 256))
    top = 42 + 90 * (np.maximum(lines - 120, 0) / 135) ** 2
    bottom = 222 + 24 * np.cos(lines / 30)
    is_tumour = np.hypot((rows - 92 - 0.2 * (lines - 135)) / 27, (lines - 135) / 48) < 1
    return np.select([is_tumour, (rows > top) & (rows < bottom)], [3, 2], 1)


# Larger than the paper's groups: a label map, and each class's (ξ, γ).
LARGE = {
    "two256": (_disc, [(0.6, 1), (1.5, 1)]),
    "three256": (_organ_with_a_tumour, [(0.5, 4), (1, 50), (1.5, 100)]),
}


def make(name: str, seed: int = 0, psf: np.ndarray | None = None) -> Simulation:
    """One of `NAMES`. The groups, and the default PSF, are those of `sonobayes.simulate`."""
    if name in GROUPS:
        return sonobayes.simulate(name, seed=seed, psf=psf)
    labels, classes = LARGE[name]
    return sonobayes.simulate(labels=labels(), classes=classes, seed=seed, psf=psf)


def ringing_psf() -> np.ndarray:
    """A pulse that rises at once and rings down, as a transducer's does. A zero-phase estimate misses it."""
    time = np.arange(25)
    pulse = np.exp(-time / 4) * np.sin(2 * np.pi * 0.22 * time)
    beam = np.exp(-0.5 * (np.arange(-4, 5) / 1.1) ** 2)
    return np.outer(np.pad(pulse, (20, 0)), beam)


def with_coloured_noise(case: Simulation, seed: int = 0) -> Simulation:
    """More noise, which is correlated along depth."""
    rf = case.scan.data
    noise = ndimage.gaussian_filter(np.random.default_rng([seed, 1]).standard_normal(rf.shape), (0.8, 0))
    noise *= rf.std() / noise.std() * 10 ** (COLOURED_NOISE_DB / 20)
    return replace(case, scan=sonobayes.Scan(rf + noise))


def with_a_wrong_psf(case: Simulation, seed: int = 0) -> Simulation:
    """The same scan, but the PSF that comes with it is a little off the one that blurred it."""
    kernel = case.psf.at(0)
    error = ndimage.gaussian_filter(np.random.default_rng([seed, 1]).standard_normal(kernel.shape), 0.5)
    error *= abs(kernel)
    error *= PSF_ERROR * np.linalg.norm(kernel) / np.linalg.norm(error)
    return replace(case, psf=sonobayes.Psf(kernel + error))
