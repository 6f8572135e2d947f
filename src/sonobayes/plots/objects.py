"""The user's outlines and calipers, drawn over a panel."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sonobayes.core.marked import Caliper, Marked
from sonobayes.core.measures.outlines import outlines
from sonobayes.core.measures.plausible import TAIL
from sonobayes.plots.view import View

COLOURS = ("#00e5ff", "#ff6ec7", "#7cff6b", "#ffa94d", "#c3a6ff")  # Bright, so that they show on any grey.
BAND_OPACITY = 0.3


def draw_objects(axes: Axes, view: View, objects: Iterable[Marked]) -> None:
    """Each with its name. A band around an outline shows where its border lies with 95% probability."""
    for index, found in enumerate(objects):
        colour = COLOURS[index % len(COLOURS)]
        if isinstance(found, Caliper):
            points = view.positions(np.array([found.start, found.end]))
            axes.plot(
                points[:, 1], points[:, 0], "+:", color=colour, linewidth=0.8, scalex=False, scaley=False
            )
        elif found.is_empty:
            continue
        else:
            view.band(axes, np.pad(found.patch, 1), np.subtract(found.corner, 1), TAIL, colour, BAND_OPACITY)
            view.border(axes, found.mask, colour)
            points = view.positions(np.concatenate(outlines(found.patch > 0.5)) + found.corner)
        middle = points[:, 1].mean()
        top = points[np.argsort(abs(points[:, 1] - middle))[: max(len(points) // 5, 2)], 0].min()
        label = axes.annotate(
            found.name or "", (middle, top), (0, 3), textcoords="offset points", ha="center"
        )
        label.set(color=colour, size="small", parse_math=False, clip_on=True, in_layout=False)
        label.set_path_effects([withStroke(linewidth=1.5, foreground="black")])
