"""Objects as straight strokes in the viewer's coordinates, which stay whole however oblong the pixels are."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from napari.layers import Layer
from skimage.measure import find_contours

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Caliper, Marked, Outline
from sonobayes.core.measure.contours import diameters, outlines
from sonobayes.plots.objects import caption, doubt_limits, spread_out
from sonobayes.plots.view import class_paths
from sonobayes.plugin.layers.placement import samples_to_world

Strokes: TypeAlias = tuple[Array, str]  # Each one's start and step as (stroke, 2, 2), and their colour.

SELECTED, OTHER, MEASURED = "#ffd23f", "#4fd8ff", "#ffffffc0"
BELONGS, BELONGS_NOT = "#3ddc84", "#ff5252"
CLASS_BORDER = "#c58cff"  # Unlike the colour of any object.
DOUBT_ALPHA = "50"  # The opacity of the limits of a border, as the last two digits of a hex colour.
LETTER_PENS = (10, 5.3)  # About the height and the width of a letter, in pens: the widths of a stroke.
MARK_PENS = 3  # The arm of a cross, or of a caliper's end, in pens.


def along(path: Array) -> Array:
    """The strokes that join the points of a path."""
    return np.stack([path[:-1], np.diff(path, axis=0)], axis=1)


def borders(layer: Layer, found: Outline) -> list[Array]:
    """The closed paths around an outline."""
    paths = find_contours(np.pad(found.patch, 1), 0.5)
    return [samples_to_world(layer, path - 1 + found.corner) for path in paths]


def object_strokes(
    layer: Layer, found: Marked, pen: float, is_selected: bool, shows_doubt: bool
) -> Iterator[Strokes]:
    """The strokes of an object, each ``pen`` wide. Only the selected one shows its marks and its doubt."""
    colour = SELECTED if is_selected else OTHER
    if isinstance(found, Caliper):
        yield _caliper(samples_to_world(layer, np.array([found.start, found.end])), pen), colour
        return
    paths = borders(layer, found)
    yield from ((along(path), colour) for path in paths)
    if not is_selected:
        return
    for path in doubt_limits(found) if shows_doubt else ():
        yield along(samples_to_world(layer, path)), colour + DOUBT_ALPHA
    if paths and not found.along:  # The diameters, as `measure` takes them.
        rims = [samples_to_world(layer, path + found.corner) for path in outlines(found.patch > 0.5)]
        yield from ((along(ends), MEASURED) for ends in diameters(rims))
    for places, tint, arm in ((found.inside, BELONGS, (0, 1)), (found.outside, BELONGS_NOT, (0.8, 0.8))):
        for point in samples_to_world(layer, np.reshape(places, (-1, 2))):
            arms = MARK_PENS * pen * np.array([arm, (-arm[1], arm[0])])
            yield np.stack([point - arms, 2 * arms], axis=1), tint


def caption_places(layer: Layer, objects: dict[str, Marked], pen: float) -> dict[str, Array]:
    """By name, the middle of each object's caption, which stands over it and clear of the others."""
    wanted = {}
    for name, found in objects.items():
        if isinstance(found, Caliper):
            paths = [samples_to_world(layer, np.array([found.start, found.end]))]
        elif not (paths := borders(layer, found)):
            continue
        points = np.concatenate(paths)
        wanted[name] = points[:, 0].min() - LETTER_PENS[0] * pen, points[:, 1].mean()
    sizes = np.reshape([(1, len(caption(objects[name])) + 1) for name in wanted], (-1, 2)) * LETTER_PENS * pen
    return dict(zip(wanted, spread_out(np.reshape([*wanted.values()], (-1, 2)), sizes, -np.inf), strict=True))


def name_backing(name: str, place: Array, pen: float) -> Strokes:
    """A dark patch, on which a name can be read over bright tissue too."""
    height, width = LETTER_PENS[0], LETTER_PENS[1] * (len(name) + 1)
    starts = place + pen * np.stack([np.arange(height) - height / 2, np.full(height, -width / 2)], axis=1)
    return np.stack([starts, np.broadcast_to((0, width * pen), starts.shape)], axis=1), "#000000a0"


def class_borders(layer: Layer, labels: Array) -> Strokes:
    """The borders between classes."""
    pieces = [np.stack([path[:-1], path[1:]], axis=1) for path in class_paths(labels)]
    ends = samples_to_world(layer, np.concatenate([np.empty((0, 2, 2)), *pieces]))
    return np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=1), CLASS_BORDER


def _caliper(ends: Array, pen: float) -> Array:
    down, right = (ends[1] - ends[0]) / (np.linalg.norm(ends[1] - ends[0]) or 1)
    across = MARK_PENS * pen * np.array([-right, down])
    return np.concatenate([along(ends), *(along(np.array([end - across, end + across])) for end in ends)])
