"""A class is worth having if its borders lie on edges. This is the charge for borders that do not."""

import numpy as np
from scipy import ndimage, stats

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import LabelCells

CHARGE = 9  # Nats, for a cell's side of border and a unit of flatness.
SLOPE_WIDTH = 0.8  # Cells, over which the level's slope is taken.
STEEP_SHARE = 0.27  # A faint edge lies in this steepest share of its picture.
STEEP = 0.17  # Nepers a cell. A slope of this is an edge in any picture.
# An edge bears one border. A cell whose class lies between its neighbours' is the edge's blur: a rim.
RIM_FLATNESS = 3.5  # Such a cell counts so flat, times the share of its class that is rim.


def flatness_of(cells: LabelCells) -> Array:
    """How far each cell is from lying on an edge: 0 on a steep one, less on a faint one, and up to 1."""
    level, has_data = cells.level - cells.gain_model.terms.field(cells.first_gain), cells.weight > 0
    slope, flatness = ndimage.gaussian_gradient_magnitude(level, SLOPE_WIDTH), np.zeros_like(level)
    flatness[has_data] = stats.rankdata(-slope[has_data]) / has_data.sum() - STEEP_SHARE
    return np.asarray(flatness / (1 + (slope / STEEP) ** 4))


def border_charge(labels: Array, flatness: Array) -> float:
    """In nats, for labels that are numbered by rising level."""
    is_rim = (ndimage.minimum_filter(labels, 3) < labels) & (labels < ndimage.maximum_filter(labels, 3))
    rim_shares = np.bincount(labels.ravel(), is_rim.ravel()) / np.maximum(np.bincount(labels.ravel()), 1)
    flatness = np.where(is_rim, RIM_FLATNESS * rim_shares[labels], flatness)
    # A speck's edge is the speckle's own, and earns nothing.
    is_speck = ndimage.maximum_filter(labels != ndimage.median_filter(labels, 5), 3)
    flatness = np.where(is_speck, np.maximum(flatness, 0), flatness)
    along = (flatness[1:] + flatness[:-1])[labels[1:] != labels[:-1]]
    across = (flatness[:, 1:] + flatness[:, :-1])[labels[:, 1:] != labels[:, :-1]]
    return CHARGE * float(along.sum() + across.sum()) / 2
