"""The voxels of an image file, as ITK and 3D Slicer place them, and how an array's samples lie on them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array

FRAME, DEPTH, LINE = -3, -2, -1  # The axes of a scan.


@dataclass(frozen=True)
class Voxels:
    """A voxel lies at an origin plus its index times the steps. Places have 2 coordinates, or 3 in ITK's LPS axes.

    Attributes
    ----------
    origin
        The place of the array's first sample.
    steps
        From one voxel to the next, with its direction, for each axis of the file. The fastest comes first.
    axes
        For each axis of the file, the axis of the array that runs along it, counted from the end; or ``None``.
    strides
        For each axis of the file, the voxels between samples: 2 where I and Q alternate, and negative if reversed.
    units
        The units of the coordinates, if the file names them. ITK takes the numbers as they are.
    spacing_mm
        The (depth, line) size of a pixel, where the steps are a picture's own.
    """

    origin: tuple[float, ...]
    steps: tuple[tuple[float, ...], ...]
    axes: tuple[int | None, ...]
    strides: tuple[int, ...] = ()
    units: tuple[str, ...] = ()
    spacing_mm: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        # Plain tuples, so that voxels can be compared, hashed and stored as JSON.
        plain: dict[str, Any] = {
            "origin": tuple(map(float, self.origin)),
            "steps": tuple(tuple(map(float, step)) for step in self.steps),
            "axes": tuple(self.axes),
            "strides": tuple(self.strides) or (1,) * len(self.axes),
            "units": tuple(self.units),
            "spacing_mm": self.spacing_mm and tuple(map(float, self.spacing_mm)),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @classmethod
    def upright(cls, corner_mm: tuple[float, ...], spacing_mm: tuple[float, float] | None) -> "Voxels":
        """A flat picture with x across and y down, from its (depth, lateral) corner."""
        steps = np.diag((spacing_mm or (1, 1))[::-1]).tolist()
        return cls(corner_mm[::-1], steps, (LINE, DEPTH), (), ("mm", "mm") if spacing_mm else (), spacing_mm)

    def step_along(self, axis: int) -> Array:
        """The vector from one sample to the next along an axis of the array; zeros if that axis is not spatial."""
        shares = [stride * (own == axis) for own, stride in zip(self.axes, self.strides, strict=True)]
        return np.asarray(np.dot(shares, self.steps))

    def places(self, samples: Array) -> Array:
        """The place of each index on the last axis, such as (row, line)."""
        steps = [self.step_along(axis) for axis in range(-samples.shape[-1], 0)]
        return np.asarray(self.origin + samples @ np.array(steps))

    def part(self, corner: tuple[int, ...]) -> "Voxels":
        """The voxels of the block that starts at the sample ``corner``."""
        return replace(self, origin=tuple(self.places(np.array(corner))))

    def paired(self, axis: int) -> "Voxels":
        """The voxels after each two samples along an axis, such as I and Q, are joined into one."""
        return self._strided(axis, 2)

    def reversed(self, axis: int, count: int) -> "Voxels":
        """The voxels after the array is reversed along an axis of ``count`` samples."""
        stride = abs(self.strides[self.axes.index(axis)]) if axis in self.axes else 1
        origin = self.origin + (count - 1 / stride) * self.step_along(axis)
        return replace(self._strided(axis, -1), origin=tuple(origin))

    def _strided(self, axis: int, factor: int) -> "Voxels":
        strides = (s * factor if own == axis else s for own, s in zip(self.axes, self.strides, strict=True))
        return replace(self, strides=tuple(strides))

    def solid(self, slice_mm: float | None = None) -> "Voxels":
        """The voxels as a volume, with the frames along its third axis. Frames with no place are stacked parallel."""
        if FRAME in self.axes:
            return self
        plane = [number for number, axis in enumerate(self.axes) if axis is not None]
        steps = np.zeros((3, 3))
        steps[: len(self.steps), : len(self.origin)] = self.steps
        (across,) = {0, 1, 2} - set(plane)
        if not steps[across].any():
            normal = np.cross(*steps[plane])
            steps[across] = normal / np.linalg.norm(normal) * (slice_mm or 1)
        return replace(
            self,
            origin=(*self.origin, 0.0)[:3],
            steps=tuple(map(tuple, steps)),
            axes=tuple(self.axes[number] if number in plane else FRAME for number in range(3)),
            strides=(*self.strides, 1)[:3],
            units=(self.units * 2)[:3],
        )

    def reaching(self, origin: tuple[float, ...], frame: int) -> "Voxels":
        """The voxels of a volume whose slices came in separate files, given the ``origin`` of slice ``frame``."""
        if FRAME in self.axes or None not in self.axes or len(origin) != 3:
            return self
        steps, own = np.array(self.steps), self.axes.index(None)
        steps[own] = np.subtract(origin, self.origin) / max(frame, 1)
        is_solid = np.linalg.matrix_rank(steps) == 3
        return replace(self, steps=tuple(map(tuple, steps))).solid() if is_solid else self

    def laid(self, array: Array) -> tuple[Array, Array]:
        """The array as the file's voxels, with the fastest axis last, and the place of the first of them.

        Frames that do not lie along an axis of space stay in front.
        """
        origin = np.array(self.origin)
        for axis, stride, step in zip(self.axes, self.strides, self.steps, strict=True):
            if axis is not None and axis >= -array.ndim:
                array = np.repeat(array, abs(stride), axis)
                if stride < 0:
                    array, origin = np.flip(array, axis), origin - np.multiply(step, array.shape[axis] - 1)
        own = [axis if axis is not None and axis >= -array.ndim else None for axis in self.axes[::-1]]
        leading = [axis for axis in range(-array.ndim, 0) if axis not in own]
        shape = [1 if axis is None else array.shape[axis] for axis in (*leading, *own)]
        return array.transpose([axis for axis in (*leading, *own) if axis is not None]).reshape(shape), origin
