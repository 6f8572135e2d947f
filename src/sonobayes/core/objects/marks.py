"""A user's marks, checked against the scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import is_inside, nearest_values
from sonobayes.core.marked import Place, pixel_at

NO_MARKS = "Point at the object: give a place inside it, a box around it, or a stroke along it."


@dataclass(frozen=True, eq=False)
class Marks:
    """The clicks, the box, the stroke and the paint that mark an object, as `outline` describes them."""

    inside: tuple[Place, ...] = ()
    outside: tuple[Place, ...] = ()
    box: tuple[Place, ...] | None = None
    along: tuple[Place, ...] | None = None
    painted: Array | None = None

    @classmethod
    def checked(
        cls,
        has_data: Array,
        inside: Any = (),
        outside: Any = (),
        box: Any = None,
        along: Any = None,
        painted: Any = None,
    ) -> "Marks":
        inside = places_on_data(inside, "inside", has_data)
        outside = places_on_data(outside, "outside", has_data)
        if both := {*map(pixel_at, inside)} & {*map(pixel_at, outside)}:
            raise InputError(f"The marks contradict each other: {both.pop()} is both inside and outside.")
        if box is not None and along is not None:
            raise InputError("A box marks a closed object, and along marks a layer. Give one of the two.")
        return cls(
            inside,
            outside,
            None if box is None else _box(box, inside, has_data),
            None if along is None else _stroke(along, outside, has_data),
            None if painted is None else _paint(painted, inside, outside, has_data.shape),
        )

    @property
    def clicks(self) -> list[tuple[Place, int]]:
        """Each click with its side: 1 inside, and -1 outside."""
        return [(place, 1) for place in self.inside] + [(place, -1) for place in self.outside]


def places_on_data(given: Any, what: str, has_data: Array) -> tuple[Place, ...]:
    """One place or several, each of which must fall on a pixel that holds data."""
    points = _points(given, what)
    for point in points[~nearest_values(has_data, points)]:
        rows, lines = has_data.shape
        where = "where the scan has no data" if is_inside(point, has_data.shape) else "outside the scan"
        raise InputError(
            f"The mark ({point[0]:g}, {point[1]:g}) of {what} lies {where}. Places are (row, line), from 0, and "
            f"the scan has {rows} rows and {lines} lines."
        )
    return as_places(points)


def _points(given: Any, what: str) -> Array:
    try:
        points = np.array(() if given is None else given, float)
    except (TypeError, ValueError):
        points = np.full(1, np.nan)
    if points.size and (points.ndim > 2 or points.shape[-1:] != (2,) or not np.isfinite(points).all()):
        raise InputError(f"{what} must be places as (row, line), such as [(410, 80)], not {given!r}.")
    return points.reshape(-1, 2)


def as_places(points: Array) -> tuple[Place, ...]:
    return tuple((float(row), float(line)) for row, line in points)


def _box(given: Any, inside: tuple[Place, ...], has_data: Array) -> tuple[Place, ...]:
    """A box may hang over the scan's edge, as one around an object that the edge cuts will."""
    corners = _points(given, "box")
    if len(corners) != 2:
        raise InputError("box must be two opposite corners, each as (row, line).")
    first, last = np.sort(corners, axis=0).clip(0, np.subtract(has_data.shape, 1))
    (top, left), (bottom, right) = map(pixel_at, as_places(np.array([first, last])))
    if np.ptp(corners, axis=0).min() < 1:
        raise InputError("The box has no area. Give two opposite corners, which differ in row and in line.")
    if top == bottom or left == right or not has_data[top : bottom + 1, left : right + 1].any():
        raise InputError(
            f"The box lies outside the scan's data. Its corners are (row, line), and the scan has "
            f"{has_data.shape[0]} rows and {has_data.shape[1]} lines."
        )
    # A loose box may cut a little off, but what lies half of its size away is another object.
    for place in inside:
        if (abs(place - (first + last) / 2) > last - first).any():
            raise InputError(
                f"The marks contradict each other: {pixel_at(place)} is inside the object, but far from its box."
            )
    return as_places(np.array([first, last]))


def _stroke(given: Any, outside: tuple[Place, ...], has_data: Array) -> tuple[Place, ...]:
    stroke = places_on_data(given, "along", has_data)
    if len({*map(pixel_at, stroke)}) < 2:
        raise InputError("along must be a stroke within the layer: two different places or more.")
    if both := {*map(pixel_at, stroke)} & {*map(pixel_at, outside)}:
        raise InputError(f"The marks contradict each other: {both.pop()} is both in the layer and outside.")
    return stroke


def _paint(
    given: Any, inside: tuple[Place, ...], outside: tuple[Place, ...], shape: tuple[int, ...]
) -> Array | None:
    """Brushing drops the clicks that it covers. So a click on contrary paint came later, and erases that patch."""
    painted = np.asarray(given)
    if painted.shape != shape or not np.isin(painted, (-1, 0, 1)).all():
        raise InputError(
            f"painted must be an image of the scan's shape, {shape}: 1 in, -1 out, and 0 elsewhere."
        )
    painted = painted.astype(np.int8)
    for places, contrary in ((inside, -1), (outside, 1)):
        if covered := [pixel for pixel in map(pixel_at, places) if painted[pixel] == contrary]:
            patches = ndimage.label(painted == contrary)[0]
            painted[np.isin(patches, [patches[pixel] for pixel in covered])] = 0
    return painted if painted.any() else None
