"""Regions and paths on an image. Points are (row, line) on the last axis."""

from typing import TypeAlias

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError

Window: TypeAlias = tuple[slice, slice]

ELLIPSE_CORNERS = 48  # A polygon with this many corners has 99.7% of its ellipse's area.


def window_at(corner: tuple[int, ...], shape: tuple[int, ...]) -> Window:
    """The block of ``shape`` whose first pixel is ``corner``. Leading axes of either are ignored."""
    return slice(corner[-2], corner[-2] + shape[-2]), slice(corner[-1], corner[-1] + shape[-1])


def checked_window(region: Window | None, shape: tuple[int, ...]) -> Window:
    """A user's rows and lines, with their ends filled in. ``None`` is all of the scan."""
    try:
        parts = (slice(None), slice(None)) if region is None else region
        rows, lines = (range(size)[part] for size, part in zip(shape, parts, strict=True))
        if rows and lines and rows.step == lines.step == 1:
            return slice(rows.start, rows.stop), slice(lines.start, lines.stop)
    except (TypeError, ValueError, IndexError, AttributeError):
        pass
    raise InputError(
        f"region takes rows and lines of the scan, such as np.s_[200:800, 30:220], not {region!r}. They are two "
        f"slices with no step, that cover part of its {shape} samples."
    )


def bounding_window(mask: Array) -> Window:
    """The smallest block that holds all of a mask, which must not be empty."""
    rows, lines = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(lines[0]), int(lines[-1]) + 1)


def pixel_centres(shape: tuple[int, ...]) -> Array:
    """The (row, line) of each pixel, as ``(depth, line, 2)``."""
    return np.moveaxis(np.indices(shape[-2:], float), 0, -1)


def ellipse_outline(box: Array) -> Array:
    """A polygon along the ellipse that is inscribed in the parallelogram of four corners ``box``."""
    angles = np.linspace(0, 2 * np.pi, ELLIPSE_CORNERS, endpoint=False)[:, None]
    first, second = (box[1] - box[0]) / 2, (box[3] - box[0]) / 2
    return np.asarray(box.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second)


def is_inside(points: Array, shape: tuple[int, ...]) -> Array:
    """Whether each point falls on a pixel of an image of ``shape``."""
    return np.asarray(((points >= -0.5) & (points < np.subtract(shape[-2:], 0.5))).all(axis=-1))


def nearest_values(image: Array, points: Array) -> Array:
    """The pixel under each point, or 0 outside the image."""
    inside = is_inside(points, image.shape)
    values = np.zeros(inside.shape, image.dtype)
    values[inside] = image[tuple(np.floor(points[inside] + 0.5).astype(np.intp).T)]
    return values


def linear_values(image: Array, points: Array) -> Array:
    """The image interpolated at each of a list of points, or NaN outside it."""
    values = ndimage.map_coordinates(image, points.T, output=float, order=1, mode="nearest")
    return np.where(is_inside(points, image.shape), values, np.nan)


def nearest_true(mask: Array, steps: tuple[float, float] | None = None) -> tuple[Array, ...]:
    """For each pixel, the index of the nearest one of the mask."""
    indices = ndimage.distance_transform_edt(~mask, steps, return_distances=False, return_indices=True)
    return tuple(np.asarray(indices))
