"""The stretch of the body that a figure's panels show, and drawing on it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy import ndimage
from skimage.measure import find_contours

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import PictureGrid
from sonobayes.core.scan import Scan, pixel_proportions, require_fitting_sector
from sonobayes.plots.canvas import pixel_axes

Span: TypeAlias = tuple[float | None, float | None]
Crop: TypeAlias = tuple[Span, Span]

BAR_SHARE = 0.3  # The scale bar takes at most this share of the panel's width.
SMOOTHING_PIXELS = 0.6  # Contours are smoothed by a Gaussian of this many times a pixel's longer side.


@dataclass(frozen=True, eq=False)
class Viewport:
    """``limits`` is ``((top, bottom), (left, right))``, in mm where the scan tells, and else in samples and lines."""

    scan: Scan
    limits: Array

    @classmethod
    def of(cls, scan: Scan, crop: Crop | None = None) -> "Viewport":
        require_fitting_sector(scan.sector, scan.data.shape)
        rows, lines = scan.data.shape
        across = np.linspace(-0.5, lines - 0.5, 2 * lines + 1)  # A fan's rim is curved.
        rim = _positions(scan, np.array([(row, line) for row in (-0.5, rows - 0.5) for line in across]))
        whole = np.stack([rim.min(axis=0), rim.max(axis=0)], axis=1)
        if crop is None:
            return cls(scan, whole)
        try:
            asked = np.array(crop, float).reshape(2, 2)
        except (ValueError, TypeError):
            raise InputError(f"A crop is ((top, bottom), (left, right)), not {crop!r}.") from None
        limits = np.where(np.isnan(asked), whole, asked).clip(whole[:, :1], whole[:, 1:])
        if not (limits[:, 0] < limits[:, 1]).all():
            unit = "mm" if scan.depth_step_mm else "pixels"
            (top, bottom), (left, right) = whole
            raise InputError(
                f"The crop holds none of the scan, which runs from {top:.1f} to {bottom:.1f} {unit} in depth and "
                f"from {left:.1f} to {right:.1f} across."
            )
        return cls(scan, limits)

    @property
    def height_over_width(self) -> float:
        height, width = np.ptp(self.limits, axis=1)
        return float(self._aspect * height / width)

    def picture(self, image: Array) -> Array:
        """An image of the samples on an even grid: itself, unless the lines are a fan."""
        return self.scan.sector.convert(image, self._frame) if self.scan.sector else image

    def show(self, axes: Axes, image: Array) -> AxesImage:
        picture = self.picture(image)
        corners = np.array([(0, 0), picture.shape]) - 0.5
        if self.scan.sector:
            (top, left), (bottom, right) = corners * self._frame.pixel_mm + self._frame.corner_mm
            axes.set_facecolor("black")
        else:
            (top, left), (bottom, right) = _positions(self.scan, corners)
        shown = axes.imshow(picture, extent=(left, right, bottom, top), aspect=self._aspect)
        depth_title, line_title = pixel_axes(self.scan)[1]
        axes.set(xlabel=line_title, ylabel=depth_title, xlim=self.limits[1], ylim=self.limits[0, ::-1])
        return shown

    def draw(self, axes: Axes, paths: Iterable[Array], colour: str, width: float, style: str = "-") -> None:
        """Draw paths of (row, line) points."""
        lines = [self.positions(path)[:, ::-1] for path in paths]
        axes.add_collection(LineCollection(lines, colors=colour, lw=width, linestyles=style), autolim=False)

    def positions(self, samples: Array) -> Array:
        """The positions of (row, line) points, in the units of the axes."""
        return _positions(self.scan, samples)

    def around(self, samples: Array, margin: float) -> list[Span]:
        """The crop that holds (row, line) points, with a margin that is a share of their greater extent."""
        points, stretch = self.positions(samples), np.array([self._aspect, 1])
        room = margin * (np.ptp(points, axis=0) * stretch).max() / stretch
        return list(zip(points.min(axis=0) - room, points.max(axis=0) + room, strict=True))

    def add_scale(self, axes: Axes) -> None:
        """Add a scale bar of a round length, or a note if the spacing is not known."""
        backing = {"facecolor": "black", "edgecolor": "none", "alpha": 0.6}
        if self.scan.spacing_mm is None:
            note = "Proportions are a guess"
            axes.text(0.03, 0.03, note, color="white", size="x-small", bbox=backing, transform=axes.transAxes)
            return
        height, width = np.ptp(self.limits, axis=1)
        decade = 10.0 ** math.floor(math.log10(BAR_SHARE * width))
        length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= BAR_SHARE * width)
        style = {"pad": 0.3, "sep": 3, "color": "white", "size_vertical": height / 150}
        bar = AnchoredSizeBar(axes.transData, length, f"{length:g} mm", "lower left", **style)
        bar.patch.set(**backing)
        axes.add_artist(bar)

    def rounded(self, mask: Array) -> Array:
        """The mask smoothed, so that its contour at 0.5 has no stairs but leaves each pixel on its own side."""
        steps = np.array(pixel_proportions(self.scan))
        smooth = ndimage.gaussian_filter(mask.astype(np.float32), SMOOTHING_PIXELS * steps.max() / steps)
        return np.where(mask, np.maximum(smooth, 0.55), np.minimum(smooth, 0.45))

    @property
    def _aspect(self) -> float:
        down, across = pixel_proportions(self.scan)
        return 1.0 if self.scan.spacing_mm else down / across / (self.scan.depth_step_mm or 1)

    @property
    def _frame(self) -> PictureGrid:
        return PictureGrid.around(self.limits.T)


def class_paths(labels: Array, smoothed: Callable[[Array], Array] = np.asarray) -> Iterator[Array]:
    """The borders between classes, as (row, line) points. The edge of the data does not count."""
    for label in np.setdiff1d(labels, [0])[1:]:
        yield from find_contours(smoothed(labels >= label), 0.5, mask=labels > 0)


def _positions(scan: Scan, samples: Array) -> Array:
    positions = scan.position_mm(samples)
    return np.where(np.isnan(positions), samples, positions)
