"""The curves of a loop or a volume."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sonobayes.core.errors import InputError
from sonobayes.plots import canvas

SIZES = {"area_mm2": "Area (mm²)", "thickness_mm": "Thickness (mm)", "length_mm": "Length (mm)"}
SIZES |= {"thickness_pixels": "Thickness (pixels)", "length_pixels": "Length (pixels)"}
TITLES = SIZES | {
    "long_axis_mm": "Long axis (mm)",
    "short_axis_mm": "Short axis (mm)",
    "depth_mm": "Depth (mm)",
    "lateral_mm": "Lateral (mm)",
    "level_db": "Level (dB)",
    "contrast_db": "Contrast (dB)",
    "pixels": "Area (pixels)",
}
MOST_CURVES = 8  # More curves would need colours that are hard to tell apart.
RING: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 9, "markerfacecolor": "none"}


def curves(
    table: pd.DataFrame, columns: str | Sequence[str] | None = None, *, figure: Figure | None = None
) -> Figure:
    """The table of `measure_loop` over time, or else over frames: a curve for each track, in its 95% interval.

    ``columns`` get a panel each. By default they are the areas of objects, the thicknesses of layers and the lengths
    of calipers. A doubtful frame is ringed. If the table has only regions, the eight largest are drawn.
    """
    if not (isinstance(table, pd.DataFrame) and {"frame", "region", "name"} <= set(table) and len(table)):
        raise InputError(
            "Curves are drawn from the table of measure_loop(results, tracks), with a row at least."
        )
    names = table["name"].fillna("")
    titles = names.where(names != "", "region " + table["region"].astype(str))
    every = dict(list(table.groupby(titles, sort=False)))
    if not names.any():
        every = dict(sorted(every.items(), key=lambda item: -item[1]["pixels"].sum())[:MOST_CURVES])
    shown = _panels(every, [columns] if isinstance(columns, str) else columns)
    along = "time_s" if "time_s" in table and table["time_s"].notna().all() else "frame"
    figure = canvas.blank_figure(figure, (6.4, 0.8 + 2.2 * len(shown)))
    grid = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (column, drawn) in zip(grid, shown.items(), strict=True):
        for name in drawn:
            _draw_curve(axes, every[name].sort_values(along), along, column, name, list(every).index(name))
        canvas.tidy(axes, ylabel=TITLES.get(column, column))
        keys = axes.get_legend_handles_labels()[0]
        if any(every[name].get("doubtful", np.zeros(1)).any() for name in drawn):
            keys.append(Line2D([], [], color=canvas.ink(), label="doubtful", **RING))
        axes.legend(handles=keys, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    grid[-1].set_xlabel("Time (s)" if along == "time_s" else "Frame")
    if along == "frame":
        grid[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _panels(every: Mapping[str, pd.DataFrame], columns: Sequence[str] | None) -> dict[str, list[str]]:
    """The names of the curves in each panel, by the panel's column."""
    if columns is not None:
        offered = list(next(iter(every.values())).select_dtypes("number"))
        if not columns or set(columns) - set(offered):
            raise InputError(
                f"Choose the columns among {', '.join(offered)}; not {', '.join(columns) or 'none'}."
            )
        return {
            column: [name for name, rows in every.items() if rows[column].notna().any()] for column in columns
        }
    panels: dict[str, list[str]] = {}
    for name, rows in every.items():
        known = [column for column in SIZES if column in rows and rows[column].notna().any()]
        panels.setdefault((["pixels", *known])[-1], []).append(name)
    return panels


def _draw_curve(axes: Axes, rows: pd.DataFrame, along: str, column: str, name: str, number: int) -> None:
    colour = canvas.colour(number)
    # A label that starts with an underscore would be left out, and one between dollar signs taken for a formula.
    axes.plot(rows[along], rows[column], ".-", color=colour, label=" " + name.replace("$", r"\$"))
    if f"{column}_low" in rows:
        low, high = rows[f"{column}_low"], rows[f"{column}_high"]
        axes.fill_between(rows[along], low, high, color=colour, alpha=0.2, lw=0)
    if "doubtful" in rows:
        doubtful = rows[rows["doubtful"].astype(bool)]
        axes.plot(doubtful[along], doubtful[column], color=colour, **RING)
