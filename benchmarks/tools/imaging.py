"""Scans of scatterers that are placed one by one. Lengths are in wavelengths, from the image's first sample."""

from dataclasses import replace

import numpy as np

from sonobayes import Scan
from sonobayes.core.phantoms import channels
from sonobayes.core.phantoms.canvas import MARGIN, SCENE_DENSITY
from sonobayes.core.phantoms.phantom import beamformed
from sonobayes.core.phantoms.scanner import Scanner, generator


def square_scanner(seed: int, side: float) -> Scanner:
    """A random scanner whose image is so many wavelengths deep and wide."""
    scanner = Scanner.random(seed)
    return replace(scanner, shape=tuple((side / scanner.steps).astype(int)))


def speckle(rng: np.random.Generator, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The places and strengths of the scatterers of 0 dB tissue, in and around such an image."""
    places = rng.uniform(-MARGIN, side + MARGIN, (2, int(SCENE_DENSITY * (side + 2 * MARGIN) ** 2)))
    return places, rng.standard_normal(places.shape[1]) / np.sqrt(SCENE_DENSITY)


def pixel_places(scanner: Scanner) -> np.ndarray:
    return np.indices(scanner.shape) * scanner.steps[:, None, None]


def record(
    scanner: Scanner, places: np.ndarray, strength: np.ndarray, seed: int, take: int = 0
) -> np.ndarray:
    """The channel data. The takes of one seed share their aberration, and each has its own noise."""
    scatterers = np.vstack([places + scanner.corner[:, None], strength])
    noise_rng = np.random.default_rng([seed, 2, take]) if take else None
    return channels.record(scanner, scatterers, generator(seed, "channels"), noise_rng)


def scan(scanner: Scanner, places: np.ndarray, strength: np.ndarray, seed: int, take: int = 0) -> Scan:
    return beamformed(scanner, record(scanner, places, strength, seed, take))
