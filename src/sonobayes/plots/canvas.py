"""The layout and colours that the figures share."""

import math

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sonobayes.core.errors import InputError
from sonobayes.core.scan import Scan

DPI = 130
DPI_RANGE = (20, 1200)  # Journals ask for 300 to 1200. Far beyond that, a picture would not fit in memory.
# Okabe and Ito's colours, which colour-blind readers tell apart, and then more for unusually many classes.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#7f7f7f")
MORE_COLOURS = ("#332288", "#999933", "#882255", "#44aa99", "#ddcc77", "#aa4499", "#117733", "#661100")
OUTLINE = "#ffd23f"  # Yellow shows on any grey.
GREY = "#8c8c8c"  # Readable on light and dark backgrounds.


def blank_figure(figure: Figure | None, size: tuple[float, float]) -> Figure:
    """``figure`` emptied, or a new one of ``size`` inches that pyplot does not know."""
    if figure is None:
        figure = Figure(figsize=size, dpi=DPI)
    figure.clear()
    figure.set_layout_engine("constrained")
    return figure


def with_dpi(figure: Figure, dpi: float | None) -> Figure:
    if dpi is not None and not DPI_RANGE[0] <= dpi <= DPI_RANGE[1]:
        raise InputError(f"`dpi` must be from {DPI_RANGE[0]} to {DPI_RANGE[1]}, not {dpi:g}.", "dpi")
    figure.set_dpi(dpi or figure.dpi)
    return figure


def panels(figure: Figure, count: int, height_over_width: float) -> list[Axes]:
    """``count`` axes, in the grid that lets panels of these proportions be largest."""
    width, height = figure.get_size_inches()

    def panel_width(columns: int) -> float:
        return float(min(width / columns, height / math.ceil(count / columns) / height_over_width))

    rows = math.ceil(count / max(range(1, count + 1), key=panel_width))
    return [figure.add_subplot(rows, math.ceil(count / rows), index + 1) for index in range(count)]


def tidy(axes: Axes, **properties: object) -> None:
    axes.set(**properties)
    axes.spines[["top", "right"]].set_visible(False)


def say(axes: Axes, message: str) -> None:
    """Stand in for a plot that has nothing to show."""
    axes.text(0.5, 0.5, message, ha="center", va="center", wrap=True, transform=axes.transAxes)
    axes.set_axis_off()


def ink() -> str:
    """The current style's foreground colour."""
    return str(mpl.colors.to_hex(mpl.rcParams["text.color"]))


def colour(index: int) -> str:
    palette = COLOURS + MORE_COLOURS
    return palette[index % len(palette)]


def pixel_axes(scan: Scan) -> tuple[tuple[float, float], tuple[str, str]]:
    """A pixel's size and the axes' titles, as (depth, line): in mm where the scan tells, else in pixels."""
    if scan.spacing_mm is None:
        step = scan.depth_step_mm
        return (step or 1.0, 1.0), ("Depth (mm)" if step else "Depth (samples)", "Line")
    return scan.spacing_mm, ("Depth (mm)", "Lateral (mm)")
