"""The picture's edges. Borders belong on them, and a class is worth having if its borders lie there.

Living tissue is a continuum: its level slopes everywhere, and its edges are plain. There the Potts prior is firm in
flat parts and slack on edges, so the evidence itself favours borders on edges.

In a phantom or a gland, even tissues meet along edges that may be too faint to see, and a slack prior would follow
the speckle. There the prior is the same everywhere, and the search charges for borders that lie on no edge.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from sonobayes.core.arrays import Array

SLOPE_WIDTH = 0.7  # Cells, over which the level's slope is taken.
STEEP_SHARE = 0.28  # Edges lie in this steepest share of a picture.
STEEP = 0.15  # Nepers a cell. A smaller slope is no plain edge, however flat the rest is.
CONTINUUM_SLOPE = 0.08  # Nepers a cell: the median slope of a picture that is half a continuum.
EDGE_FIRMNESS = 0.2  # The share of β that holds across a continuum's edges.
# The charges are in nats for one cell's side of border.
FLAT_CHARGE = 13  # For a contour of a slow slope, which passes for a border.
RIM_CHARGE = 50  # For a class that lies between two others on one edge, and is that edge's blur.
SPECK_CHARGE = 4  # For a class without an inside, whose edges are the speckle's own.
# A Potts prior charges a smooth border as if it were ragged, which erases large and faint regions.
WIDE_CELLS = 5  # So where both sides are this wide,
WIDE_REFUND = 1.3  # a border on an edge gets this back.
EVEN = 0.015  # The continuum that halves the refund, since a slow slope has wide regions too.


@dataclass(frozen=True, eq=False)
class Edges:
    """On the cells.

    Attributes
    ----------
    continuum
        From 0 in even tissues to 1 where the level slopes everywhere.
    firmness
        ``(2, depth, line)``: the share of β that ties each cell to the one below, and to the next line's.
    flatness
        0 on an edge, however faint. It rises with the share of the picture that is steeper.
    """

    continuum: float
    firmness: Array
    flatness: Array

    def charge(self, labels: Array) -> float:
        """In nats, for the borders that lie on no edge of their own. The labels are numbered by rising level."""
        is_rim = (_nearby(np.minimum, labels, 3) < labels) & (labels < _nearby(np.maximum, labels, 3))
        thin = RIM_CHARGE * is_rim * _class_shares(labels, is_rim)
        thin += SPECK_CHARGE * _class_shares(labels, ~_is_wide(labels, 3)) ** 8
        # Without a slope there is no contour.
        flat = FLAT_CHARGE * self.continuum**0.5 * (1 - self.continuum) * self.flatness
        refund = WIDE_REFUND * (self.flatness == 0) * _nearby(np.minimum, _is_wide(labels, WIDE_CELLS), 3)
        rates = (1 - self.continuum) * (flat + thin) - refund / (1 + (self.continuum / EVEN) ** 4)
        along = (rates[1:] + rates[:-1])[labels[1:] != labels[:-1]]
        across = (rates[:, 1:] + rates[:, :-1])[labels[:, 1:] != labels[:, :-1]]
        return float(along.sum() + across.sum()) / 2


def edges_of(level: Array, has_data: Array) -> Edges:
    """From the cells' log level, less the gain."""
    slope = ndimage.gaussian_gradient_magnitude(level, SLOPE_WIDTH)
    # A median leaves the steps, and removes the bumps of single scatterers.
    steps = ndimage.gaussian_gradient_magnitude(ndimage.median_filter(level, 3), SLOPE_WIDTH)
    typical, steep = np.quantile(steps[has_data], [1 / 2, 1 - STEEP_SHARE]).tolist()
    continuum = typical**4 / (typical**4 + CONTINUUM_SLOPE**4)
    is_edge = steps**4 / (steps**4 + max(steep, STEEP) ** 4)
    firmness = 1 - continuum * (1 - EDGE_FIRMNESS) * is_edge
    between = [ndimage.uniform_filter1d(firmness, 2, axis, origin=-1) for axis in (0, 1)]
    flatness = np.zeros_like(level)
    flatness[has_data] = np.maximum(stats.rankdata(-slope[has_data]) / has_data.sum() - STEEP_SHARE, 0)
    return Edges(continuum, np.stack(between), flatness * (1 - is_edge))


def is_inside(labels: Array, width: int) -> Array:
    """Whether the square of this width about each cell holds one class alone."""
    return np.asarray(_nearby(np.minimum, labels, width) == _nearby(np.maximum, labels, width))


def _is_wide(labels: Array, width: int) -> Array:
    """Whether each cell lies in such a square."""
    return _nearby(np.maximum, is_inside(labels, width), width)


def _nearby(extreme: np.ufunc, image: Array, width: int) -> Array:
    """The ``extreme`` in the square about each cell. On so few cells, SciPy's filters are mostly overhead."""
    image = image.copy()
    for view in (image, image.T) * (width // 2):
        pairs = extreme(view[1:], view[:-1])
        view[1:] = pairs
        extreme(view[:-1], pairs, out=view[:-1])
    return image


def _class_shares(labels: Array, marked: Array) -> Array:
    """At each cell, the share of its class that is ``marked``."""
    flat = labels.ravel()
    return np.asarray((np.bincount(flat, marked.ravel()) / np.maximum(np.bincount(flat), 1))[labels])
