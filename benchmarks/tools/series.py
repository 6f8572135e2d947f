"""A loop and a volume with their truth, each of 16 small frames under a random scanner."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sonobayes import Scan
from sonobayes.phantoms import Scanner
from tools import imaging

FRAMES = 16
SIDE = 60  # Wavelengths, as are all lengths here without a unit. Places count from the middle of the image.


@dataclass(frozen=True, eq=False)
class Loop:
    scan: Scan
    masks: np.ndarray
    area_mm2: np.ndarray


@dataclass(frozen=True, eq=False)
class Sweep:
    scan: Scan
    masks: np.ndarray
    slice_mm: float
    volume_mm3: float


def pulse(seed: int = 0) -> Loop:
    """A vessel in cross-section widens and narrows by a few percent as the probe drifts. The speckle moves with it."""
    scanner, rng = imaging.square_scanner(seed, SIDE), np.random.default_rng([seed, 4])
    (places, strength), radius, drift = _speckle(rng), rng.uniform(8, 12), rng.uniform(-8, 8, 2) * [0.5, 1]
    reach = np.hypot(*places)
    level = np.select([reach < radius, reach < radius + 1.5], [-30, 8], _uneven(rng)(0, *places))
    radii = radius * (1 + rng.uniform(0.03, 0.08) * np.sin(np.linspace(0, 3 * np.pi, FRAMES)))
    frames, masks = [], []
    for now, shift in zip(radii, np.linspace(-drift, drift, FRAMES), strict=True):
        # The tissue around the vessel keeps its area.
        outside = np.sqrt(np.maximum(1 + (now**2 - radius**2) / reach**2, 0))
        moved = places * np.where(reach < radius, now / radius, outside) + shift[:, None]
        frames.append((moved, strength * 10 ** (level / 20)))
        masks.append(np.hypot(*(_pixels(scanner) - shift[:, None, None])) < now)
    return Loop(_stack(scanner, frames, seed), np.array(masks), np.pi * (radii * scanner.wavelength_mm) ** 2)


def sweep(seed: int = 0) -> Sweep:
    """Parallel slices through a faint lump, which the first and the last do not cut."""
    scanner, rng = imaging.square_scanner(seed, SIDE), np.random.default_rng([seed, 4])
    half_axes, contrast = rng.uniform(9, 15, 3), rng.choice([-1, 1]) * rng.uniform(6, 9)
    drift, bumps = _uneven(rng), _uneven(rng)

    def inside(*places: np.ndarray) -> np.ndarray:
        reach = np.sqrt(sum((place / half) ** 2 for place, half in zip(places, half_axes, strict=True)))
        return reach + bumps(*places) / 40 < 1

    slices, frames = np.linspace(-1.45, 1.45, FRAMES) * half_axes[0], []
    for at in slices:
        places, strength = _speckle(rng)
        frames.append(
            (places, strength * 10 ** ((contrast * inside(at, *places) + drift(at, *places) / 2) / 20))
        )
    masks = np.array([inside(at, *_pixels(scanner)) for at in slices])
    volume = inside(*np.mgrid[-22:22:0.5, -22:22:0.5, -22:22:0.5]).sum() * (0.5 * scanner.wavelength_mm) ** 3
    return Sweep(
        _stack(scanner, frames, seed), masks, (slices[1] - slices[0]) * scanner.wavelength_mm, volume
    )


def _speckle(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    places, strength = imaging.speckle(rng, SIDE)
    return places - SIDE / 2, strength


def _uneven(rng: np.random.Generator) -> Callable[..., np.ndarray]:
    """A smooth field of about 2.5 dB, as a function of slice, depth and position."""
    knots = 3 * rng.standard_normal((16, 16, 16))
    return lambda *places: ndimage.map_coordinates(
        knots, np.array(np.broadcast_arrays(*places)) / 9 + 7.5, mode="nearest"
    )


def _pixels(scanner: Scanner) -> np.ndarray:
    return imaging.pixel_places(scanner) - scanner.size[:, None, None] / 2


def _stack(scanner: Scanner, frames: list[tuple[np.ndarray, np.ndarray]], seed: int) -> Scan:
    scans = [
        imaging.scan(scanner, places + scanner.size[:, None] / 2, strength, seed, take)
        for take, (places, strength) in enumerate(frames)
    ]
    return replace(scans[0], data=np.array([scan.data for scan in scans]))
