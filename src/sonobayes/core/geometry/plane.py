"""The plane of a scan, in which distances and right angles are those of the body."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.sector import Sector

BEND = 0.08  # Of a course's length: its direction is averaged over so much, since a hand wavers.


@dataclass(frozen=True)
class Plane:
    """Goes between (row, line) and (depth, lateral), both on the last axis. ``steps`` is the size of a pixel."""

    steps: tuple[float, float]
    sector: Sector | None = None

    def positions(self, samples: Array) -> Array:
        return self.sector.to_mm(samples) if self.sector else np.asarray(samples * self.steps)

    def samples(self, positions: Array) -> Array:
        return self.sector.from_mm(positions) if self.sector else np.asarray(positions / self.steps)

    def course(self, stroke: Array, count: int) -> tuple[Array, Array, Array]:
        """Evenly spaced positions along a stroke of samples, their normals, and their distances from its start."""
        course, distances = walk(self.positions(stroke.astype(float)), count)
        return course, self.normals(course), distances

    @staticmethod
    def normals(course: Array) -> Array:
        """Unit vectors across a course of evenly spaced positions."""
        ahead = ndimage.gaussian_filter1d(np.gradient(course, axis=0), BEND * len(course), axis=0)
        lengths = np.linalg.norm(ahead, axis=1, keepdims=True)
        return np.asarray(ahead[:, ::-1] * (1, -1) / np.where(lengths > 0, lengths, 1))


def walk(vertices: Array, count: int) -> tuple[Array, Array]:
    """``count`` evenly spaced points along a path, and each one's distance from its start."""
    reached = np.concatenate([[0], np.linalg.norm(np.diff(vertices, axis=0), axis=1).cumsum()])
    distances = np.linspace(0, reached[-1], count)
    return np.stack([np.interp(distances, reached, axis) for axis in vertices.T], axis=-1), distances
