"""Objects as straight strokes in the viewer's coordinates, which stay whole however oblong the pixels are."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from napari.layers import Layer
from skimage.measure import find_contours

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Caliper, Marked, Outline
from sonobayes.core.measures.class_summary import TAIL
from sonobayes.core.measures.outlines import diameters, outlines
from sonobayes.core.measures.regions import linear_values
from sonobayes.plugin.layers.placement import samples_to_world, world_to_samples

Strokes: TypeAlias = tuple[Array, str]  # Each one's start and step as (stroke, 2, 2), and their colour.

SELECTED, OTHER, MEASURED = "#ffd23f", "#4fd8ff", "#ffffffc0"
BELONGS, BELONGS_NOT = "#3ddc84", "#ff5252"
CLASS_BORDER = "#c58cff"  # Unlike the colour of any object.
BAND_ALPHA = "45"
BAND = (TAIL, 1 - TAIL)  # Between these probabilities lies the border, 95 times in 100.
BAND_STROKES = 300  # Across an object, at most. Zoomed in further, the band shows as hatching.
NAME_PENS = (10, 4.8)  # About the height and the width of a letter.
MARK_PENS = 3  # The reach of a cross, or of a caliper's end.


def along(path: Array) -> Array:
    """The strokes that join the points of a path."""
    return np.stack([path[:-1], np.diff(path, axis=0)], axis=1)


def borders(layer: Layer, found: Outline) -> list[Array]:
    """The closed paths around an outline."""
    paths = find_contours(np.pad(found.patch, 1), 0.5)
    return [samples_to_world(layer, path - 1 + found.corner) for path in paths]


def object_strokes(layer: Layer, found: Marked, pen: float, *, is_selected: bool) -> Iterator[Strokes]:
    """An object with its doubt, for strokes that are ``pen`` wide. The selected one shows its marks too."""
    colour = SELECTED if is_selected else OTHER
    if isinstance(found, Caliper):
        yield _caliper(samples_to_world(layer, np.array([found.start, found.end])), pen), colour
        return
    yield _band(layer, found, pen), colour + BAND_ALPHA
    paths = borders(layer, found)
    yield from ((along(path), colour) for path in paths)
    if not is_selected:
        return
    if paths and not found.along:  # As `measure` takes them.
        rims = [samples_to_world(layer, path + found.corner) for path in outlines(found.patch > 0.5)]
        yield from ((along(ends), MEASURED) for ends in diameters(rims))
    for places, tint, arm in ((found.inside, BELONGS, (0, 1)), (found.outside, BELONGS_NOT, (0.8, 0.8))):
        for point in samples_to_world(layer, np.reshape(places, (-1, 2))):
            arms = MARK_PENS * pen * np.array([arm, (-arm[1], arm[0])])
            yield np.stack([point - arms, 2 * arms], axis=1), tint


def name_place(layer: Layer, found: Marked, pen: float) -> Array | None:
    """The middle of an object's name, which stands over it."""
    if isinstance(found, Caliper):
        points = samples_to_world(layer, np.array([found.start, found.end]))
    elif paths := borders(layer, found):
        points = np.concatenate(paths)
    else:
        return None
    return np.array([points[:, 0].min() - NAME_PENS[0] * pen, points[:, 1].mean()])


def name_backing(name: str, place: Array, pen: float) -> Strokes:
    """A dark patch, on which a name can be read over bright tissue too."""
    height, width = NAME_PENS[0], NAME_PENS[1] * (len(name) + 1)
    starts = place + pen * np.stack([np.arange(height) - height / 2, np.full(height, -width / 2)], axis=1)
    return np.stack([starts, np.broadcast_to((0, width * pen), starts.shape)], axis=1), "#000000a0"


def class_borders(layer: Layer, labels: Array) -> Iterator[Strokes]:
    """The borders between classes. That of the data is none."""
    for label in np.setdiff1d(labels, [0])[1:]:
        for path in find_contours((labels >= label).astype(np.float32), 0.5, mask=labels > 0):
            yield along(samples_to_world(layer, path)), CLASS_BORDER


def _caliper(ends: Array, pen: float) -> Array:
    down, right = (ends[1] - ends[0]) / (np.linalg.norm(ends[1] - ends[0]) or 1)
    across = MARK_PENS * pen * np.array([-right, down])
    return np.concatenate([along(ends), *(along(np.array([end - across, end + across])) for end in ends)])


def _band(layer: Layer, found: Outline, pen: float) -> Array:
    """Upright strokes side by side, which fill the band without a layer of its own."""
    patch = np.pad(found.patch, 1)
    rim = find_contours(patch, BAND[0])
    if not (rim and ((patch > BAND[0]) & (patch < BAND[1])).any()):
        return np.empty((0, 2, 2))
    points = samples_to_world(layer, np.concatenate(rim) - 1 + found.corner)
    low, high = points.min(axis=0), points.max(axis=0)
    steps = np.maximum((pen / 2, pen), (high - low) / BAND_STROKES)
    grid = np.stack(np.meshgrid(*map(np.arange, low, high + steps, steps)), axis=-1)  # Column by column.
    probability = linear_values(patch, world_to_samples(layer, grid.reshape(-1, 2)) + 1 - found.corner)
    is_in = ((probability > BAND[0]) & (probability < BAND[1])).reshape(grid.shape[:2])
    edges = np.diff(np.pad(is_in, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    (column, first), (_, last) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    lengths = np.stack([(last - first) * steps[0], np.zeros(len(first))], axis=1)
    return np.stack([grid[column, first] - (steps[0] / 2, 0), lengths], axis=1)
