"""The picture's edges. A class is worth having if its borders lie on edges of their own.

Where two tissues meet, the picture steps by the difference of their levels, or in its texture. Along the contour of a
slow slope, or around specks of chance, it steps by less. And a class that only lines the edge between two others is
that edge's blur. The search takes a `charge` off the evidence for each length of border that fails these tests.

Living tissue is a *continuum*: its level slopes everywhere, and its edges are plain to see. There the Potts prior is
strong in flat parts and weak on edges, so the evidence itself tests the step. In even tissue an edge may be too faint
for that, and a weak prior would follow the speckle.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array

SLOPE_WIDTH = 1  # The width, in cells, over which the level's slope is measured.
# A picture's usual slope is this quantile of its slopes. In a small scan, the median may lie on a border's blur.
USUAL = 0.35
STEEP_SHARE = 0.28  # Edges lie in this steepest share of a picture.
CONTINUUM_SLOPE = 0.058  # The usual slope, in nepers per cell, at which `Edges.continuum` is a half.
EDGE_FIRMNESS = 0.2  # The share of β that holds across a continuum's edges.
STEP_WIDTH = 1.8  # The picture is smoothed over this many cells before its rise across a border is measured.
# After that smoothing, a true border keeps at least this share of its height between two adjacent cells.
TRUE_RISE = 0.05
# Nepers. No border is expected to be higher than this, since the smoothing flattens a bright point or line.
PLAIN_HEIGHT = 1.0
ROUGH_RISE = 0.022  # Nepers by which the smoothed roughness rises across a true border of texture.
CHANCE_LENGTH = 1.5  # Cells. So much of any two classes' border may lie on an edge by chance.
OFF_EDGE = 20  # The penalty, in nats per cell of length, for a border that has no edge of its own.
# The reward, in nats per cell of length, for a smooth border. A Potts prior penalises it as if it were ragged.
ON_EDGE = 1.2


@dataclass(frozen=True, eq=False)
class Edges:
    """Where a picture's edges lie, on the cells.

    Attributes
    ----------
    slope
        The usual slope of the log level, in nepers per cell.
    firmness
        ``(2, depth, line)``: the share of β that ties each cell to the one below, and to the next line's.
    roughness
        How far the log power strays from its local mean, smoothed.
    """

    slope: float
    firmness: Array
    roughness: Array

    @property
    def continuum(self) -> float:
        """How far the picture is a continuum: from 0 in even tissues to 1 where the level slopes everywhere."""
        return float(_exceeds(self.slope, CONTINUUM_SLOPE))

    def charge(self, level: Array, labels: Array) -> float:
        """The penalty in nats for borders that lie on no edge of the log ``level``. Labels must rise with level."""
        low, high = ndimage.minimum_filter(labels, 3), ndimage.maximum_filter(labels, 3)
        sizes = np.maximum(np.bincount(labels.ravel()), 1)
        means, inside, between = (
            np.bincount(labels.ravel(), image.ravel()) / sizes
            for image in (level, low == high, (low < labels) & (labels < high))
        )
        darker, brighter, rises = _border_sides(labels, ndimage.gaussian_filter(level, STEP_WIDTH))
        expected = TRUE_RISE * np.clip(means[brighter] - means[darker], 1e-9, PLAIN_HEIGHT)
        # The rise between two cells is mostly speckle, so it is averaged over the two classes' whole border.
        # The picture's usual slope does not count, since any contour crosses that much.
        _, pairs, lengths = np.unique(darker * sizes.size + brighter, return_inverse=True, return_counts=True)
        steps = np.bincount(pairs, (rises - self.slope) / expected) / lengths
        # A border is smooth if most cells of both classes lie away from any border.
        smooth = np.minimum(inside[darker], inside[brighter]) ** 2
        # Two wide regions of one level may differ in texture. Then it is the picture's roughness that steps.
        rises = _border_sides(labels, self.roughness)[2]
        steps = np.maximum(steps, np.abs(np.bincount(pairs, smooth * rises)) / lengths / ROUGH_RISE)
        even = (1 - self.continuum) ** 3
        on_edge = 1 - even * (1 - steps.clip(0, 1)[pairs])
        # Where a class lies between a darker and a brighter one, the edge is theirs. Any middle tissue does so in part.
        on_edge *= 1 - np.maximum(between[darker], between[brighter]) ** 2
        off_edge = np.sum(1 - on_edge) + even * CHANCE_LENGTH * lengths.size
        return float(OFF_EDGE * off_edge - ON_EDGE * even * smooth.sum())


def edges_of(level: Array, has_data: Array, roughness: Array | float = 0) -> Edges:
    """Find the edges in the cells' log level, from which the gain has been taken out, and in their ``roughness``."""
    # A median leaves the steps, and removes the bumps of single scatterers.
    slope = ndimage.gaussian_gradient_magnitude(ndimage.median_filter(level, 3), SLOPE_WIDTH)
    typical, steep = np.quantile(slope[has_data], [USUAL, 1 - STEEP_SHARE]).tolist()
    slack = _exceeds(typical, CONTINUUM_SLOPE) * (1 - EDGE_FIRMNESS) * _exceeds(slope, steep + 1e-9)
    firmness = np.stack([ndimage.uniform_filter1d(1 - slack, 2, axis, origin=-1) for axis in (0, 1)])
    return Edges(typical, firmness, ndimage.gaussian_filter(np.full_like(level, roughness), STEP_WIDTH))


def _border_sides(labels: Array, picture: Array) -> tuple[Array, Array, Array]:
    """For each two neighbouring cells that differ: the lower label, the higher, and the picture's rise towards it."""
    sides = []
    for own, image in ((labels, picture), (labels.T, picture.T)):
        is_border = own[1:] != own[:-1]
        sides.append([own[:-1][is_border], own[1:][is_border], np.diff(image, axis=0)[is_border]])
    first, second, rises = map(np.concatenate, zip(*sides, strict=True))
    return np.minimum(first, second), np.maximum(first, second), np.where(second > first, rises, -rises)


def _exceeds(slope: Any, bound: float) -> Any:
    """A soft threshold: 0 well under the bound, a half at it, and 1 well over it."""
    return slope**4 / (slope**4 + bound**4)
