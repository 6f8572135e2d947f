"""Rows and lines that are margin throughout are cut off before anything is measured, so that they change nothing."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.echo.envelope import FLOOR_DB
from sonobayes.core.model.baseband import LEAST_SIZE
from sonobayes.core.preparation.dead_lines import find_stuck_lines
from sonobayes.core.preparation.margins import find_data
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import as_floats


@dataclass(frozen=True)
class Box:
    """The part of a scan of ``shape`` that has this first pixel and this size."""

    shape: tuple[int, ...]
    first: tuple[int, ...]
    size: tuple[int, ...]

    @property
    def left_out(self) -> int:
        """The number of samples outside the box."""
        return self.shape[0] * self.shape[1] - self.size[0] * self.size[1]

    def cut(self, image: Array) -> Array:
        """The box's part of an image."""
        return image[self.first[0] :, self.first[1] :][: self.size[0], : self.size[1]]

    def moved(self, psf: Psf, direction: int) -> Psf:
        """A PSF with its depths counted from the scan's top (+1), or from the box's (−1)."""
        return replace(psf, rows=tuple(row + direction * self.first[0] for row in psf.rows))

    def padded(self, images: Array, value: float | None = 0) -> Array:
        """Images of the box on the whole scan, with ``value`` around them, or else with their edges continued."""
        widths = [(0, 0)] * (images.ndim - 2) + self.widths
        return (
            np.pad(images, widths, "edge") if value is None else np.pad(images, widths, constant_values=value)
        )

    def padded_db(self, picture: Array) -> Array:
        """A picture of the box, in dB, on the whole scan, with black around it."""
        return self.padded(picture, FLOOR_DB)

    def spread(self, labels: Array) -> Array:
        """Move labels from a grid that covers the box to one, at least as fine, that covers the scan."""
        padded = np.pad(labels, ((0, 0), (1, 1), (1, 1)))
        for axis, whole, first, size in zip((1, 2), self.shape, self.first, self.size, strict=True):
            own = labels.shape[axis]
            count = own if size == whole else min(-(-2 * own * whole // size), whole)
            places = ((np.arange(count) + 1 / 2) * whole / count - first) * own / size
            padded = padded.take(np.clip(np.floor(places).astype(int) + 1, 0, own + 1), axis)
        return padded

    @property
    def widths(self) -> list[tuple[int, int]]:
        """The widths of the margins, as ``numpy.pad`` takes them."""
        return list(zip(self.first, np.subtract(self.shape, self.first) - self.size, strict=True))


def whole(shape: tuple[int, ...]) -> Box:
    """The box that is all of a scan."""
    return Box(shape, (0, 0), shape)


def box_of_data(data: Array, least: tuple[int, ...]) -> Box:
    """The smallest box that holds all data, unless it is under the ``least`` size. Margins may be nested."""
    box, samples = whole(data.shape), as_floats(data)
    while True:
        has_data = find_data(box.cut(samples), find_stuck_lines(box.cut(samples)))
        rows, lines = (np.flatnonzero(has_data.any(axis=axis)) for axis in (1, 0))
        first = box.first[0] + int(rows[0]), box.first[1] + int(lines[0])
        smaller = Box(data.shape, first, (int(np.ptp(rows)) + 1, int(np.ptp(lines)) + 1))
        if smaller == box or np.less(smaller.size, np.maximum(least, LEAST_SIZE)).any():
            return box
        box = smaller
