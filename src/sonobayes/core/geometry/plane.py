"""The plane of a scan, in which distances and right angles are those of the body."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.sector import Sector

SMOOTHING_SHARE = 0.08  # A path's direction is smoothed over this share of its length, since a hand wavers.
TREMOR_SHARE = 0.06  # A detour under this share of a stroke's extent is the hand's tremor, and no turn.
REVERSAL_COSINE = -0.7  # A turn whose cosine is lower than this goes back along the stroke.


@dataclass(frozen=True)
class Plane:
    """Converts between (row, line) and (depth, lateral), both on the last axis. ``steps`` is the size of a pixel."""

    steps: tuple[float, float]
    sector: Sector | None = None

    def positions(self, samples: Array) -> Array:
        return self.sector.to_mm(samples) if self.sector else np.asarray(samples * self.steps)

    def samples(self, positions: Array) -> Array:
        return self.sector.from_mm(positions) if self.sector else np.asarray(positions / self.steps)

    def course(self, stroke: Array, count: int) -> tuple[Array, Array, Array]:
        """Evenly spaced positions along a stroke of samples, their normals, and their distances from its start."""
        course, distances = resample_path(self.positions(stroke.astype(float)), count)
        return course, self.normals(course), distances

    def longest_pass(self, stroke: Array) -> tuple[Array, Array]:
        """Split a stroke that goes back and forth into its first pass of nearly the greatest length, and the rest."""
        points = self.positions(stroke.astype(float))
        tremor = TREMOR_SHARE * np.hypot(*np.ptp(points, axis=0))
        turns = [0]
        for at in range(1, len(points) - 1):
            # A turn is the furthest point that the hand reaches before it goes back the way it came.
            apart = np.linalg.norm(points - points[at], axis=1)
            before, after = (np.flatnonzero(side > tremor) for side in (apart[turns[-1] : at], apart[at:]))
            if before.size and after.size:
                came, goes = turns[-1] + before[-1], at + after[0]
                likeness = (
                    (points[at] - points[came]) @ (points[goes] - points[at]) / apart[came] / apart[goes]
                )
                reached = np.linalg.norm(points[at:goes] - points[came], axis=1)
                if likeness < REVERSAL_COSINE and reached.argmax() == 0:
                    turns.append(at)
        passes = [slice(first, last + 1) for first, last in pairwise([*turns, len(points) - 1])]
        lengths = np.array([resample_path(points[one], 2)[1][-1] for one in passes])
        chosen = passes[(lengths >= 0.8 * lengths.max()).argmax()]
        return stroke[chosen], np.delete(stroke, chosen, axis=0)

    @staticmethod
    def normals(course: Array) -> Array:
        """Unit vectors across a course of evenly spaced positions."""
        ahead = ndimage.gaussian_filter1d(np.gradient(course, axis=0), SMOOTHING_SHARE * len(course), axis=0)
        lengths = np.linalg.norm(ahead, axis=1, keepdims=True)
        return np.asarray(ahead[:, ::-1] * (1, -1) / np.where(lengths > 0, lengths, 1))


def resample_path(vertices: Array, count: int) -> tuple[Array, Array]:
    """``count`` evenly spaced points along a path, and each one's distance from its start."""
    reached = np.concatenate([[0], np.linalg.norm(np.diff(vertices, axis=0), axis=1).cumsum()])
    distances = np.linspace(0, reached[-1], count)
    return np.stack([np.interp(distances, reached, axis) for axis in vertices.T], axis=-1), distances
