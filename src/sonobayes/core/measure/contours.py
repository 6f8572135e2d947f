"""A region's outline, and the two diameters that a sonographer would put calipers on."""

import numpy as np
from scipy.spatial import ConvexHull, distance
from skimage.measure import find_contours

from sonobayes.core.arrays import Array

CROSSINGS = 48  # Places along the long axis at which the width is measured. An ellipse's then errs by 0.02%.


def outlines(mask: Array) -> list[Array]:
    """Closed paths of (row, line) points along the borders of a mask, those of its holes included."""
    return [path - 1 for path in find_contours(np.pad(mask, 1), 0.5)]


def diameters(paths: list[Array]) -> Array:
    """The ends of the longest diameter, and of the longest across that, as ``(2, 2, 2)``.

    The paths' points must have the same unit along both axes.
    """
    points = np.concatenate(paths)
    corners = points[ConvexHull(points, qhull_options="QJ").vertices]
    distances = distance.cdist(corners, corners)
    start, end = corners[list(np.unravel_index(distances.argmax(), distances.shape))]
    along = (end - start) / distances.max()
    axes = np.array([along, (-along[1], along[0])])
    turned = [(path - start) @ axes.T for path in paths]
    first, second = np.concatenate([p[:-1] for p in turned]), np.concatenate([p[1:] for p in turned])
    stations = (np.arange(CROSSINGS) + 0.5) / CROSSINGS * distances.max()
    station, edge = np.nonzero((first[:, 0] <= stations[:, None]) != (second[:, 0] <= stations[:, None]))
    share = (stations[station] - first[edge, 0]) / (second[edge, 0] - first[edge, 0])
    across = first[edge, 1] + share * (second[edge, 1] - first[edge, 1])
    low, high = np.full(CROSSINGS, np.inf), np.full(CROSSINGS, -np.inf)
    np.minimum.at(low, station, across)
    np.maximum.at(high, station, across)
    if not station.size:  # The region is a few specks far apart, and no crossing meets one.
        return np.array([(start, end), (start, start)])
    widest = (high - low).argmax()
    short = np.array([(stations[widest], low[widest]), (stations[widest], high[widest])]) @ axes + start
    return np.array([(start, end), short])
