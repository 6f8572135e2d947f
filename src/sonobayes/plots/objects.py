"""The user's outlines and calipers, drawn over a panel."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Caliper, Marked
from sonobayes.core.measures.class_summary import TAIL
from sonobayes.core.measures.outlines import outlines
from sonobayes.plots.view import Viewport

COLOURS = ("#00e5ff", "#ff6ec7", "#7cff6b", "#ffa94d", "#c3a6ff")  # Bright, so that they show on any grey.
BAND_OPACITY = 0.3


def draw_objects(axes: Axes, view: Viewport, objects: Iterable[Marked]) -> None:
    """Each with its name. A band around an outline shows where its border lies with 95% probability."""
    for index, found in enumerate(objects):
        colour = COLOURS[index % len(COLOURS)]
        if isinstance(found, Caliper):
            ends = view.positions(np.array([found.start, found.end]))
            axes.plot(ends[:, 1], ends[:, 0], "+:", color=colour, linewidth=0.8, scalex=False, scaley=False)
            _name(axes, found.name, ends.mean(axis=0), colour, is_beside=True)
        elif not found.is_empty:
            view.band(axes, np.pad(found.patch, 1), np.subtract(found.corner, 1), TAIL, colour, BAND_OPACITY)
            view.border(axes, found.mask, colour)
            rim = view.positions(np.concatenate(outlines(found.patch > 0.5)) + found.corner)
            middle = rim[:, 1].mean()
            top = rim[np.argsort(abs(rim[:, 1] - middle))[: max(len(rim) // 5, 2)], 0].min()
            _name(axes, found.name, np.array([top, middle]), colour, is_beside=False)


def _name(axes: Axes, name: str | None, position: Array, colour: str, is_beside: bool) -> None:
    """Beside a (depth, lateral) position, or above it."""
    offset, horizontal = ((4, 2), "left") if is_beside else ((0, 4), "center")
    label = axes.annotate(
        name or "", (position[1], position[0]), offset, textcoords="offset points", ha=horizontal
    )
    backing = {"facecolor": "black", "edgecolor": "none", "alpha": 0.55, "pad": 1}
    label.set(color=colour, size="small", bbox=backing, parse_math=False, clip_on=True, in_layout=False)
