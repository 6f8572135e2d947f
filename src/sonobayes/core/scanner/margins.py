"""Rows and lines that are margin throughout are cut off before anything is measured, so that they change nothing."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measures.envelope import FLOOR_DB
from sonobayes.core.preparation.dead_lines import find_stuck_lines
from sonobayes.core.preparation.margins import find_data
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import as_floats

LEAST_SIZE = 16  # Pixels each way. A smaller box is left in its margins.


@dataclass(frozen=True)
class Box:
    """A part of a scan of ``shape``."""

    shape: tuple[int, ...]
    rows: range
    lines: range

    @property
    def left_out(self) -> int:
        """The samples outside it."""
        return self.shape[0] * self.shape[1] - len(self.rows) * len(self.lines)

    def cut(self, image: Array) -> Array:
        """That part of an image."""
        return image[self.rows.start : self.rows.stop, self.lines.start : self.lines.stop]

    def moved(self, psf: Psf, direction: int) -> Psf:
        """A PSF with its depths counted from the scan's top (+1), or from the box's (−1)."""
        return replace(psf, rows=tuple(row + direction * self.rows.start for row in psf.rows))

    def padded(self, images: Array, value: float | None = 0) -> Array:
        """Images of the box on the whole scan, with ``value`` around them, or else with their edges continued."""
        widths = [(0, 0)] * (images.ndim - 2) + self.widths
        return (
            np.pad(images, widths, "edge") if value is None else np.pad(images, widths, constant_values=value)
        )

    def darkened(self, picture: Array) -> Array:
        """`padded` for a picture in dB."""
        return self.padded(picture, FLOOR_DB)

    def spread(self, labels: Array) -> Array:
        """Labels on a grid that covers the box, on one at least as fine that covers the scan."""
        padded = np.pad(labels, ((0, 0), (1, 1), (1, 1)))
        for axis, size, part in zip((1, 2), self.shape, (self.rows, self.lines), strict=True):
            own = labels.shape[axis]
            count = own if len(part) == size else min(-(-2 * own * size // len(part)), size)
            places = ((np.arange(count) + 1 / 2) * size / count - part.start) * own / len(part)
            padded = padded.take(np.clip(np.floor(places).astype(int) + 1, 0, own + 1), axis)
        return padded

    @property
    def widths(self) -> list[tuple[int, int]]:
        """Of the margins, as ``numpy.pad`` takes them."""
        return [
            (part.start, size - part.stop)
            for size, part in zip(self.shape, (self.rows, self.lines), strict=True)
        ]


def whole(shape: tuple[int, ...]) -> Box:
    """All of a scan."""
    return Box(shape, range(shape[0]), range(shape[1]))


def box_of_data(data: Array, least: tuple[int, ...]) -> Box:
    """The smallest box that holds all data, unless it is under ``least``. One margin may lie within another."""
    box, samples = whole(data.shape), as_floats(data)
    while True:
        has_data = find_data(box.cut(samples), find_stuck_lines(box.cut(samples)))
        rows, lines = (np.flatnonzero(has_data.any(axis=axis)) for axis in (1, 0))
        smaller = Box(data.shape, box.rows[rows[0] : rows[-1] + 1], box.lines[lines[0] : lines[-1] + 1])
        if (
            smaller == box
            or np.less((len(smaller.rows), len(smaller.lines)), np.maximum(least, LEAST_SIZE)).any()
        ):
            return box
        box = smaller
