"""Scan conversion: drawing the lines of a sector scan where they lie in the body."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError

POSITION_TOLERANCE = 0.25  # Steps by which a sample may lie off a regular grid and still count as on it.
PICTURE_SIDE = 900  # Pixels along the longer side: as many as a screen shows, and quick to redraw in a run.


class PictureGrid(NamedTuple):
    """The grid of a scan-converted picture: its first pixel's (depth, lateral) position, a pixel's side, its shape."""

    corner_mm: tuple[float, float]
    pixel_mm: float
    shape: tuple[int, int]

    @classmethod
    def around(cls, points_mm: Array) -> "PictureGrid":
        """The smallest picture that holds these (depth, lateral) points."""
        corner, size = points_mm.min(axis=0), np.ptp(points_mm, axis=0)
        pixel = float(size.max()) / (PICTURE_SIDE - 1)
        shape = round(size[0] / pixel) + 1, round(size[1] / pixel) + 1
        return cls((float(corner[0]), float(corner[1])), pixel, shape)


@dataclass(frozen=True)
class Sector:
    """The fan of lines of a convex or phased array. `centred` builds the usual, symmetric one.

    Attributes
    ----------
    shape
        The samples of one frame, as ``(depth, line)``.
    radius_mm, depth_step_mm
        The distance from the apex to the first sample, and from one sample to the next.
    first_angle, angle_step
        In radians, from straight down and towards the right.
    probe_radius_mm
        From the apex to the probe's face, where depth is 0: a convex array's radius, or 0 for a phased array.
        ``None`` counts depth from the first sample.
    whole
        The fan that this one was cut from, if any. A part is drawn and measured in the whole's coordinates.
    line_starts
        Only where the lines do not turn evenly about one apex, as on a trapezoid or when all are steered: each
        line's first sample as (depth, lateral) in mm, and its angle. They then place every sample, and the
        radius and the angles above only describe the nearest ordinary fan.
    """

    shape: tuple[int, int]
    radius_mm: float
    depth_step_mm: float
    first_angle: float
    angle_step: float
    probe_radius_mm: float | None = None
    whole: "Sector | None" = None
    line_starts: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        # Plain numbers, so that a sector can be compared, hashed and printed as code.
        object.__setattr__(self, "shape", tuple(int(size) for size in self.shape))
        for name in ("radius_mm", "depth_step_mm", "first_angle", "angle_step", "probe_radius_mm"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(value))
        if self.line_starts is not None:
            table = np.array(self.line_starts, float)
            if table.shape != (max(self.shape[-1], 2), 3) or not np.isfinite(table).all():
                raise InputError("line_starts must hold each line's finite depth, lateral place and angle.")
            object.__setattr__(self, "line_starts", tuple(map(tuple, table.tolist())))
        if self.whole:
            return
        if len(self.shape) != 2 or min(self.shape) < 2:
            raise InputError(f"A sector needs at least 2 samples and 2 lines, but the scan is {self.shape}.")
        is_fan = 0 < round(self.angle_degrees, 6) <= 180 and abs(self.first_angle) <= math.pi
        is_fan = is_fan or bool(self.line_starts and self.line_spacing_mm(self.shape[0]) > 0)
        radii = self.radius_mm, self.probe_radius_mm or 0
        if not (is_fan and all(0 <= r < math.inf for r in radii) and 0 < self.depth_step_mm < math.inf):
            raise InputError(
                "A sector needs an angle above 0° and up to 180°, a radius of at least 0 mm, and a distance "
                "between samples above 0 mm."
            )

    @classmethod
    def centred(
        cls, shape: tuple[int, int], radius_mm: float, angle_degrees: float, depth_step_mm: float
    ) -> "Sector":
        """A symmetric fan whose first and last lines are ``angle_degrees`` apart."""
        angle = math.radians(max(angle_degrees, 0))
        return cls(shape, radius_mm, depth_step_mm, -angle / 2, angle / max(shape[-1] - 1, 1))

    @classmethod
    def of_lines(cls, rows: int, depth_step_mm: float, starts_mm: Array, angles: Array) -> "Sector":
        """The fan whose lines start at these (depth, lateral) positions, and run at these angles."""
        shape, turn = (rows, len(angles)), float(angles[-1] - angles[0]) / (len(angles) - 1)
        ways = _directions(angles)
        chord = float(np.linalg.norm(ways[-1] - ways[0]))
        # Parallel lines have no apex, and their chord is only rounding error.
        radius = float(np.linalg.norm(starts_mm[-1] - starts_mm[0])) / chord if chord > 1e-6 else 0.0
        face = max(float(np.mean(radius * ways[:, 0] - starts_mm[:, 0])), 0.0)
        table = np.column_stack([starts_mm, angles]).tolist()
        exact = cls(shape, radius, depth_step_mm, angles[0], turn, face, line_starts=table)
        if not 0 < round(exact.angle_degrees, 6) <= 180:
            return exact
        ordinary = replace(exact, line_starts=None)
        ends = np.array([(row, line) for row in (0, rows - 1) for line in range(len(angles))])
        is_ordinary = abs(ordinary.to_mm(ends) - exact.to_mm(ends)).max() < POSITION_TOLERANCE * depth_step_mm
        return ordinary if is_ordinary else exact

    @property
    def angle_degrees(self) -> float:
        """The angle from the first line to the last."""
        return math.degrees(abs(self.angle_step) * (self.shape[1] - 1))

    @property
    def first_depth_mm(self) -> float:
        """The path along a line from the probe's face to the first sample. If lines differ, the central one's."""
        if self.whole:
            return self.whole.first_depth_mm + self.radius_mm - self.whole.radius_mm
        if not self.line_starts:
            return self.radius_mm - self._face_mm
        depth, _, angle = min(self.line_starts, key=lambda line: abs(line[1]))
        return depth / math.cos(angle)

    @property
    def frame(self) -> PictureGrid:
        """The grid of the picture that `convert` draws."""
        return _frame(self.whole or self)

    def part(self, corner: tuple[int, ...], shape: tuple[int, int]) -> "Sector":
        """A block of the samples that starts at the (row, line) ``corner``, in the same picture."""
        if not any(corner) and tuple(shape) == self.shape:
            return self
        starts = None
        if self.line_starts:
            lines = corner[1] + np.arange(max(shape[1], 2))
            firsts = self.to_mm(np.column_stack([np.full(len(lines), corner[0]), lines]))
            starts = np.column_stack([firsts, self._lines_at(lines)[:, 2]]).tolist()
        return replace(
            self,
            line_starts=starts,
            shape=shape,
            radius_mm=self.radius_mm + corner[0] * self.depth_step_mm,
            first_angle=self.first_angle + corner[1] * self.angle_step,
            whole=self.whole or self,
        )

    def line_spacing_mm(self, rows: Array | float, lines: Array | None = None) -> Array:
        """The distance between neighbouring lines at these rows: at ``lines``, or else the mean over all lines."""
        if not self.line_starts:
            return np.asarray((self.radius_mm + rows * self.depth_step_mm) * abs(self.angle_step))
        at = np.arange(self.shape[1]) if lines is None else lines
        change = self._lines_at(at + 0.5) - self._lines_at(at - 0.5)
        gaps, turns = _aside(change[..., :2], self._lines_at(at)[..., 2]), change[..., 2]
        if lines is None:
            gaps, turns = gaps.mean(), turns.mean()
        return np.asarray(abs(gaps + rows * self.depth_step_mm * turns))

    def to_mm(self, samples: Array) -> Array:
        """The (depth, lateral) position of each (row, line) on the last axis, from the probe's middle."""
        if self.line_starts:
            lines, along = self._lines_at(samples[..., 1]), samples[..., :1] * self.depth_step_mm
            return np.asarray(lines[..., :2] + along * _directions(lines[..., 2]))
        radius = self.radius_mm + samples[..., 0] * self.depth_step_mm
        angle = self.first_angle + samples[..., 1] * self.angle_step
        return np.stack([radius * np.cos(angle) - self._face_mm, radius * np.sin(angle)], axis=-1)

    def to_picture(self, samples: Array) -> Array:
        """The picture's (row, column) of each (row, line) on the last axis."""
        return np.asarray((self.to_mm(samples) - self.frame.corner_mm) / self.frame.pixel_mm)

    def to_samples(self, pixels: Array) -> Array:
        """The inverse of `to_picture`."""
        return self.from_mm(pixels * self.frame.pixel_mm + self.frame.corner_mm)

    def from_mm(self, positions: Array) -> Array:
        """The inverse of `to_mm`."""
        if self.line_starts:
            return self._among_lines(np.asarray(positions))
        down, right = positions[..., 0] + self._face_mm, positions[..., 1]
        rows = (np.hypot(down, right) - self.radius_mm) / self.depth_step_mm
        return np.stack([rows, (np.arctan2(right, down) - self.first_angle) / self.angle_step], axis=-1)

    def convert(self, image: Array, frame: PictureGrid | None = None) -> Array:
        """The picture of an image. Outside the fan it is NaN, or 0 for labels, which are never blended.

        Lines are far apart, so values are linear between them. Samples are close, so the nearest is taken.
        ``frame`` is the stretch of the body to draw, by default the whole fan.
        """
        inside, left, right, share = _lookup(self, frame or self.frame)
        values = image.ravel()
        if image.dtype.kind in "iu":
            picture = np.zeros(inside.shape, image.dtype)
            picture[inside] = values[np.where(share < 0.5, left, right)]
        else:
            picture = np.full(inside.shape, np.nan, np.float32)
            picture[inside] = (1 - share) * values[left] + share * values[right]
        return picture

    def _lines_at(self, lines: Array) -> Array:
        """`line_starts`, continued evenly between the lines and beyond them."""
        table = np.array(self.line_starts)
        before = np.clip(np.floor(np.nan_to_num(lines)), 0, len(table) - 2).astype(np.intp)
        return np.asarray(table[before] + (lines - before)[..., None] * (table[before + 1] - table[before]))

    def _among_lines(self, positions: Array) -> Array:
        """Each position's (row, line), by a binary search for the two lines that it lies between."""
        table = np.array(self.line_starts)
        cosines, sines, offsets = np.cos(table[:, 2]), np.sin(table[:, 2]), _aside(table[:, :2], table[:, 2])
        deep = self.to_mm(np.array([(self.shape[0], 0), (self.shape[0], 1)]))
        down, right = np.moveaxis(positions, -1, 0)
        sense = np.sign(_aside(deep[1] - deep[0], table[0, 2]))

        def beyond(line: Array) -> Array:
            return np.asarray(sense * (right * cosines[line] - down * sines[line] - offsets[line]))

        before = np.zeros(down.shape, np.intp)
        for bit in reversed(range(len(table).bit_length())):
            trial = np.minimum(before + 2**bit, len(table) - 2)
            before = np.where(beyond(trial) >= 0, trial, before)
        near = beyond(before)
        lines = before + near / np.maximum(near - beyond(before + 1), 1e-12)
        line = self._lines_at(lines)
        rows = ((positions - line[..., :2]) * _directions(line[..., 2])).sum(axis=-1) / self.depth_step_mm
        return np.stack([rows, lines], axis=-1)

    @property
    def _face_mm(self) -> float:
        return (self.whole or self).radius_mm if self.probe_radius_mm is None else self.probe_radius_mm


def _directions(angles: Array) -> Array:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def _aside(offsets: Array, angles: Array) -> Array:
    """How far each (depth, lateral) offset leads to the right of a line at its angle."""
    return np.asarray(offsets[..., 1] * np.cos(angles) - offsets[..., 0] * np.sin(angles))


@lru_cache(maxsize=64)
def _frame(sector: Sector) -> PictureGrid:
    last_row, last_line = np.subtract(sector.shape, 1)
    if sector.line_starts:
        lines = np.arange(last_line + 1)
    else:
        lines = np.array([0, np.clip(-sector.first_angle / sector.angle_step, 0, last_line), last_line])
    rim = [(row, line) for row in (0, last_row) for line in lines]
    return PictureGrid.around(sector.to_mm(np.array(rim)))


@lru_cache(maxsize=4)  # Enough for a scan, a region of it, and their PSFs. Each table takes about 10 MB.
def _lookup(sector: Sector, frame: PictureGrid) -> tuple[Array, Array, Array, Array]:
    """Which pixels lie in the fan, the flat indices of the samples to their left and right, and the right's weight."""
    samples = sector.from_mm(np.moveaxis(np.indices(frame.shape), 0, -1) * frame.pixel_mm + frame.corner_mm)
    inside = ((samples > -0.5) & (samples < np.subtract(sector.shape, 0.5))).all(axis=-1)
    rows, lines = samples[inside].T
    lines = lines.clip(0, sector.shape[1] - 1)
    start = rows.round().astype(np.intp) * sector.shape[1]
    left, right = (start + rounded(lines).astype(np.intp) for rounded in (np.floor, np.ceil))
    return np.asarray(inside), left, right, (lines % 1).astype(np.float32)
