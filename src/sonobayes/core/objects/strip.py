"""The scan straightened along a stroke. A *station* is a step along it, and an *offset* a distance at right angles."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.plane import SMOOTHING_SHARE, TREMOR_SHARE, Plane
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import LevelMap

FEWEST_STATIONS, MOST_STATIONS = 12, 96
LATTICE = 48  # Places along each side of a block, between which the strip's coordinates are interpolated.


@dataclass(frozen=True, eq=False)
class Strip:
    """A smooth ``course`` of evenly spaced positions, and a speckle's width ``along`` and ``across`` it."""

    level_map: LevelMap
    course: Array
    normals: Array
    spacing: float
    along: float
    across: float

    @classmethod
    def of(cls, level_map: LevelMap, marks: Marks) -> "Strip":
        """The strip along the stroke, extended to any click inside that lies beyond its ends."""
        plane = level_map.plane
        stroke = _lengthened(plane, np.array(marks.along), np.array(marks.inside), 0)
        course, normals, distances = plane.course(stroke, MOST_STATIONS)
        middle, normal = course[len(course) // 2], normals[len(course) // 2]
        along, across = (level_map.speckle_along(middle, way) for way in (normal[::-1] * (-1, 1), normal))
        count = int(np.clip(distances[-1] / along, FEWEST_STATIONS, MOST_STATIONS))
        course, _, distances = plane.course(stroke, count)
        padded = np.pad(course, ((count, count), (0, 0)), "reflect", reflect_type="odd")
        course = ndimage.gaussian_filter1d(padded, SMOOTHING_SHARE * count / 2, axis=0)[count:-count]
        return cls(level_map, course, Plane.normals(course), float(distances[1]), along, across)

    def places(self, offsets: Array) -> Array:
        """The (row, line) of each ``(station, offset)``."""
        return self.level_map.plane.samples(self.course[:, None] + offsets[..., None] * self.normals[:, None])

    def levels(self, offsets: Array) -> Array:
        return self.level_map.at(self.places(offsets))

    def locate(self, places: Array) -> tuple[Array, Array]:
        """The station and the offset of each (row, line). Past the ends the stations run on."""
        positions = self.level_map.plane.positions(np.reshape(places, (-1, 2)))
        stations = np.asarray(KDTree(self.course).query(positions)[1], float)
        for _ in range(3):
            on_course = stations.clip(0, len(self.course) - 1)
            course, normals = (self.between(values, on_course) for values in (self.course, self.normals))
            apart = positions - course
            stations = on_course + (apart * normals[:, ::-1] * (-1, 1)).sum(axis=1) / self.spacing
        return stations, (apart * normals).sum(axis=1)

    def locate_block(self, window: tuple[slice, ...]) -> list[Array]:
        """`locate` for each pixel of a block of the scan, and whether it lies beside the course."""
        knots = [np.linspace(part.start, part.stop - 1, LATTICE) for part in window]
        located = self.locate(np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1))
        stations, offsets = (values.reshape(LATTICE, LATTICE) for values in located)
        # Inside a bend, the two ends' sides meet, and the stations between them would be made up.
        count = len(self.course)
        is_seam = ndimage.morphological_gradient(stations.clip(0, count), (3, 3)) > count / 2
        zoom = [(part.stop - part.start) / LATTICE for part in window]
        stations, offsets, seam = (
            ndimage.zoom(values, zoom, float, order=1, mode="nearest")
            for values in (stations, offsets, is_seam)
        )
        return [stations, offsets, (abs(stations - (count - 1) / 2) <= count / 2) & (seam < 0.5)]

    @staticmethod
    def between(values: Array, stations: Array) -> Array:
        """``(station, k)`` interpolated at any stations."""
        return np.stack([np.interp(stations, np.arange(len(values)), axis) for axis in values.T], axis=-1)


def single_pass(plane: Plane, stroke: Array) -> Array:
    """The stroke once from end to end, however often the hand went back and forth."""
    longest, others = plane.longest_pass(stroke)
    return _lengthened(plane, longest, others, TREMOR_SHARE)


def _lengthened(plane: Plane, stroke: Array, places: Array, least: float) -> Array:
    """The stroke, extended to each place that lies beyond an end by more than the share ``least`` of its length."""
    for place in places:
        course, normals, distances = plane.course(stroke, MOST_STATIONS)
        apart = plane.positions(place) - course
        for end, way in ((0, -1), (-1, 1)):
            beyond = apart[end] @ (way * normals[end, ::-1] * (-1, 1))
            if np.linalg.norm(apart, axis=1).argmin() == end % len(course) and beyond > least * distances[-1]:
                stroke = np.vstack([stroke, place] if end else [place, stroke])
    return stroke
