"""The user's outlines and calipers, drawn over a panel. The viewer shares their captions and their doubt."""

from collections.abc import Iterable

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.measure import find_contours

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Caliper, Marked, Outline
from sonobayes.core.measure.class_summary import TAIL
from sonobayes.plots.canvas import OUTLINE
from sonobayes.plots.view import Viewport, class_paths

COLOURS = ("#00e5ff", "#ff6ec7", "#7cff6b", "#ffa94d", "#c3a6ff")  # Bright, so that they show on any grey.
LETTER_SIZE = np.array([1.25, 0.55])  # About a line's height and a letter's width, in font sizes.


def draw_objects(
    axes: Axes, view: Viewport, objects: Iterable[Marked], doubt: bool | str, labels: Array | None
) -> None:
    """Draw each object with its caption, over the borders of any ``labels``. ``doubt`` is as for `overview`."""
    if labels is not None:
        view.draw(axes, class_paths(labels, view.rounded), OUTLINE, 0.6)
    captions = []
    for index, found in enumerate(objects):
        colour = COLOURS[index % len(COLOURS)]
        if isinstance(found, Caliper):
            rim = view.positions(np.array([found.start, found.end]))
            axes.plot(rim[:, 1], rim[:, 0], "+:", color=colour, linewidth=1.2, scalex=False, scaley=False)
        elif found.is_empty:
            continue
        else:
            border = [path - 1 for path in find_contours(np.pad(view.rounded(found.mask), 1), 0.5)]
            view.draw(axes, border, colour, 0.9)
            rim = view.positions(np.concatenate(border))
            if doubt in (True, found.name):
                view.draw(axes, doubt_limits(found), colour, 0.5, ":")
        shown = rim[((rim >= view.limits[:, 0]) & (rim <= view.limits[:, 1])).all(axis=1)]
        if len(shown) and caption(found):
            captions.append((caption(found), (shown[:, 0].min(), shown[:, 1].mean()), colour))
    if captions:
        _write(axes, view, *zip(*captions, strict=True))


def _write(
    axes: Axes, view: Viewport, texts: tuple[str, ...], tops: ArrayLike, colours: tuple[str, ...]
) -> None:
    """Write each caption above its object, as far as the others leave room."""
    font = 0.8 * rcParams["font.size"]
    axes.apply_aspect()
    point = np.ptp(view.limits, axis=1) / (axes.bbox.height, axes.bbox.width) * axes.figure.dpi / 72
    sizes = np.array([(1, len(text) + 1) for text in texts]) * LETTER_SIZE * font * point
    wanted = np.asarray(tops) - sizes * (0.8, 0)
    wanted[:, 1] = wanted[:, 1].clip(view.limits[1, 0] + sizes[:, 1] / 2, view.limits[1, 1] - sizes[:, 1] / 2)
    backing = {"facecolor": "black", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    for text, at, colour in zip(texts, spread_out(wanted, sizes, view.limits[0, 0]), colours, strict=True):
        label = axes.text(at[1], at[0], text, color=colour, size=font, ha="center", va="center")
        label.set(bbox=backing, parse_math=False, clip_on=True, in_layout=False)


def doubt_limits(found: Outline) -> list[Array]:
    """Paths of (row, line) points inside and outside of an outline, between which its border lies with 95%.

    Patches apart from the object are left out, and so is the scan's edge.
    """
    probability = found.probability
    parts = ndimage.label(probability > TAIL)[0]
    own = probability * np.isin(parts, np.unique(parts[probability > 0.5]))
    if not ((own > TAIL) & (own < 1 - TAIL)).any():
        return []
    return [path for level in (TAIL, 1 - TAIL) for path in find_contours(own, level)]


def caption(found: Marked) -> str:
    """What stands beside an object: its name, and a caliper's length."""
    if isinstance(found, Outline):
        return found.name or ""
    length = f"{found.length_mm:.{1 if found.length_mm >= 10 else 2}f} mm"
    if np.isnan(found.length_mm):
        length = f"{np.hypot(*np.subtract(found.end, found.start)):.0f} pixels"
    return f"{found.name}: {length}" if found.name else length


def spread_out(wanted: Array, sizes: Array, top: float) -> Array:
    """The middles of captions, each moved by the fewest lines that clear the earlier ones and stay under ``top``.

    Middles and sizes are (down, across), in one unit.
    """
    middles = np.array(wanted, float)
    for at, size in enumerate(sizes):
        for lines in sorted(range(-2 * at - 2, 2 * at + 3), key=abs):
            middles[at, 0] = max(wanted[at, 0], top + size[0] / 2) + lines * size[0]
            overlaps = (abs(middles[:at] - middles[at]) < 0.99 * (sizes[:at] + size) / 2).all(axis=1)
            if middles[at, 0] >= top + size[0] / 2 and not overlaps.any():
                break
    return middles
