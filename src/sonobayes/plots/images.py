"""B-modes and label maps side by side."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.measures.class_summary import class_numbers
from sonobayes.core.measures.envelope import DISPLAY_RANGE_DB, bmode, trf_bmode
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.plots.canvas import blank_figure, colour, panels, pixel_axes
from sonobayes.plots.rivals import baseline_trfs, checked_trfs

PANEL_INCHES = 3.6
# RF samples are much closer than lines. So with no spacing, square pixels would only make a narrow strip.
TALLEST_WITHOUT_SPACING = 1.25


def overview(result: Restoration, *, figure: Figure | None = None) -> Figure:
    """The scan's B-mode, the restored B-mode and the labels, in true proportions if the spacing is known."""
    return comparison(result, {}, figure=figure)


def comparison(
    result: Restoration, others: Mapping[str, ArrayLike] | None = None, *, figure: Figure | None = None
) -> Figure:
    """The B-modes of the scan, of other TRFs and of the restoration, and then its labels.

    ``others`` maps a title to a TRF, such as a simulation's truth. The default computes the ℓ2 and ℓ1
    baselines with the result's PSF.
    """
    trfs = baseline_trfs(result) if others is None else checked_trfs(result, others)
    bmodes = [
        ("Scan", bmode(result.scan)),
        *((title, trf_bmode(trf)) for title, trf in trfs.items()),
        ("Restored", result.bmode),
    ]
    count, proportions = len(bmodes) + 1, _height_over_width(result.scan)
    rows = 1 if count <= 3 else int(np.ceil(count / 4)) + (count == 4)
    height = PANEL_INCHES * float(np.clip(proportions, 0.3, 2))
    size = (
        np.ceil(count / rows) * (height / np.clip(proportions, 0.3, 3) + 0.6) + 1.3,
        rows * (height + 0.85),
    )
    figure = blank_figure(figure, size)
    grid = panels(figure, count, proportions)
    for axes, (title, image) in zip(grid, bmodes, strict=False):
        shown = _show(axes, image, result.scan, title)
        shown.set(cmap="gray", clim=DISPLAY_RANGE_DB)
    figure.colorbar(shown, _beside(grid[-2])).ax.set_title("dB", fontsize="small", loc="left")
    _show_labels(figure, grid[-1], result)
    for axes in grid:
        axes.label_outer()
    return figure


def _show_labels(figure: Figure, axes: Axes, result: Restoration) -> None:
    numbers = class_numbers(result)
    places = np.ma.masked_where(result.labels == 0, np.searchsorted(numbers, result.labels))
    shown = _show(axes, places, result.scan, "Classes")
    colours = ListedColormap([colour(number - 1) for number in numbers])
    shown.set(cmap=colours, clim=(-0.5, len(numbers) - 0.5), interpolation="nearest")
    key = figure.colorbar(shown, _beside(axes))
    key.set_ticks(range(len(numbers)), labels=[str(number) for number in numbers])
    key.ax.tick_params(length=0)


def _show(axes: Axes, image: Array, scan: Scan, title: str) -> AxesImage:
    (down, across), (depth_title, line_title) = pixel_axes(scan)
    depth, lines = image.shape
    extent = (-across / 2, (lines - 0.5) * across, (depth - 0.5) * down, -down / 2)
    aspect = _height_over_width(scan) * lines * across / (depth * down)
    axes.set(title=title, xlabel=line_title, ylabel=depth_title)
    return axes.imshow(image, extent=extent, aspect=aspect)


def _beside(axes: Axes) -> Axes:
    """Room for a colour bar that is exactly as tall as the image."""
    return axes.inset_axes((1.03, 0, 0.04, 1))


def _height_over_width(scan: Scan) -> float:
    depth, lines = scan.data.shape
    if scan.spacing_mm is None:
        return float(min(depth / lines, TALLEST_WITHOUT_SPACING))
    return float(depth * scan.spacing_mm[0] / (lines * scan.spacing_mm[1]))
