"""Tissue as it is being drawn, and the scatterers and the truth that follow from it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.phantoms.scanner import Scanner

SCENE_DENSITY = 12.0  # Scatterers in a square wavelength. The speckle is a little rougher than Rayleigh's.
MARGIN = 8  # Wavelengths of tissue around the image, whose echoes reach into it.
STEP = 0.125  # The side of a cell of the canvas, in wavelengths.
TRUTH_BLUR = (0.125, 0.25)  # Wavelengths: about half a pixel, so that thin structures do not alias.
LEVEL_LIMIT_DB = 120.0  # To either side of 0 dB. No tissue spans more.


class Canvas:
    """Maps of level in dB, class and density of scatterers. Positions count from the image's first sample.

    ``points`` are scatterers that are placed one by one, as rows of depth, lateral position and strength.
    """

    def __init__(self, scanner: Scanner, rng: np.random.Generator) -> None:
        self.scanner, self.rng = scanner, rng
        self.height, self.width = scanner.size
        self.z = np.arange(-MARGIN, self.height + MARGIN, STEP)[:, None]
        self.x = np.arange(-MARGIN, self.width + MARGIN, STEP)
        self.shape = len(self.z), len(self.x)
        self.level: Array = np.zeros(self.shape)
        self.labels: Array = np.ones(self.shape, np.uint8)
        self.density: Array = np.full(self.shape, SCENE_DENSITY)
        self.points: Array = np.empty((3, 0))
        self.pairs: Array = np.empty((0, 2, 2))
        self.singles: Array = np.empty((0, 3))

    def field(self, size: float, length: float) -> Array:
        """A smooth random field, with about this standard deviation, that changes over this length."""
        knots = self.rng.standard_normal([int(count * STEP / length) + 3 for count in self.shape])

        def splines(axis: int) -> Array:
            places = 1 + np.arange(self.shape[axis]) * STEP / length
            return np.array([ndimage.map_coordinates(knot, [places]) for knot in np.eye(knots.shape[axis])])

        return np.asarray(splines(0).T @ (size * knots) @ splines(1))

    def below(self, depth: float, tilt: float = 0.15, waviness: float = 1.0) -> Array:
        """The distance under a tilted, wavy surface at this share of the height."""
        slope = self.rng.uniform(-tilt, tilt) * (self.x - self.width / 2)
        return np.asarray(self.z - depth * self.height - slope - self.field(waviness, 20)[0])

    def blob(self, depth: float, across: float, radius: float) -> Array:
        """The mask of an uneven ellipse, whose middle is at these shares of the height and the width."""
        stretch = self.rng.uniform(0.8, 1.25)
        reach = np.hypot((self.z - depth * self.height) * stretch, (self.x - across * self.width) / stretch)
        return np.asarray(reach + self.field(0.08 * radius, radius) < radius)

    def paint(self, where: ArrayLike, level: ArrayLike, label: int, density: float = SCENE_DENSITY) -> None:
        """Put tissue under a mask, or with ``True`` everywhere."""
        for image, value in ((self.level, level), (self.labels, label), (self.density, density)):
            np.copyto(image, value, casting="unsafe", where=np.asarray(where))

    def place(self, depth: Array, lateral: Array, strength: ArrayLike) -> None:
        """Add scatterers that the truth's maps leave out."""
        self.points = np.hstack([self.points, np.broadcast_arrays(depth, lateral, strength)])

    def scatterers(self) -> Array:
        """Rows of depth, lateral position from the middle of the array, and strength."""
        densest = self.density.max()
        count = int(densest * self.level.size * STEP**2)
        places = self.rng.uniform(0, 1, (2, count)) * (np.array(self.shape)[:, None] - 1)
        amplitudes, lots = self.rng.standard_normal(count), self.rng.uniform(size=count)
        is_kept = lots < self.density[tuple(places.round().astype(int))] / densest
        cells = tuple(places[:, is_kept].round().astype(int))
        # Fewer scatterers are each stronger, so that the level holds.
        strength = amplitudes[is_kept] * 10 ** (self.level[cells] / 20) / np.sqrt(self.density[cells])
        scatterers = np.hstack([[*places[:, is_kept] * STEP - MARGIN, strength], self.points])
        scatterers[:2] += self.scanner.corner[:, None]
        return scatterers

    def truth(self) -> tuple[Array, Array]:
        """The labels and the level in dB, on the scan's grid."""
        pixels = (np.indices(self.scanner.shape) * self.scanner.steps[:, None, None] + MARGIN) / STEP
        power = 10 ** (np.where(self.density > 0, self.level, -LEVEL_LIMIT_DB) / 10)
        power = ndimage.gaussian_filter(power, [width / STEP for width in TRUTH_BLUR])
        level = 10 * np.log10(ndimage.map_coordinates(power, pixels, order=1))
        return ndimage.map_coordinates(self.labels, pixels, order=0), level.astype(np.float32)
