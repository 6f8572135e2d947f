"""A map of the tissue as a coloured overlay."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from sonobayes.plots.view import Viewport

COVER = 0.8  # The opacity of a sure figure. The anatomy shows through.


def overlay(axes: Axes, key: Axes, view: Viewport, maps: xr.Dataset, name: str) -> None:
    """Draw one of `tissue_maps` over a grey picture, faded where it is unsure, and its colour bar into ``key``."""
    values = maps[name]
    colours = ScalarMappable(Normalize(*values.attrs["limits"]), values.attrs["colormap"])
    opacity = np.nan_to_num(view.picture(maps[f"{name}_opacity"].to_numpy())).clip(0, 1)
    view.show(axes, values.to_numpy()).set(cmap=colours.cmap, norm=colours.norm, alpha=COVER * opacity)
    axes.figure.colorbar(colours, key, label="" if values.attrs["units"] == "1" else values.attrs["units"])
    if note := values.attrs.get("note"):
        style = {"ha": "center", "color": "white", "backgroundcolor": "black", "size": "small"}
        axes.text(0.5, 0.5, f"No map: {note}", style, transform=axes.transAxes)
