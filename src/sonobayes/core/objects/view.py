"""A view of the scan about an object, on the small grid that the network works on."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_true
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import Picture

CELLS = 64  # Along each side of a view.
HAS_DATA = 8  # The channel that is 0 where there is no data.
BOX_SLACK = 1.2  # A loose box is about this many times as large as its object.
CLOSE_WARP = 1.5  # The ``warp`` of `View.about` in a close view: one that frames a known object.
CONTEXT = 2.0  # A close view is this many times as large as its object.
LEAST_REACH = 3.0  # Speckles that a close view shows to each side, however small its object.
CLICK_CELLS = 2.5  # The radius of the spot that shows a click to the network.
BRIGHT_QUANTILE = 0.75  # This quantile of a tile's levels stands for the bright side of its wall.
NEVER = np.float32(-20)  # The log odds of what is surely outside.
TINY = np.float32(1e-12)  # Keeps divisions and logarithms finite.

_INDICES = np.arange(CELLS, dtype=np.float32)
_BLUR = ndimage.gaussian_filter1d(np.eye(CELLS, dtype=np.float32), 1.3)


@dataclass(frozen=True, eq=False)
class View:
    """``CELLS`` by ``CELLS`` cells, which lie between ``edges``: those along the rows, and those along the lines."""

    edges: Array

    @classmethod
    def about(cls, centre: Array, reach: Array, warp: float = 0) -> "View":
        """The outermost cells are cosh(``warp``) times as large as those in the middle."""
        places = np.linspace(-1, 1, CELLS + 1)
        spread = np.sinh(warp * places) / np.sinh(warp) if warp else places
        return cls((centre[:, None] + reach[:, None] * spread).astype(np.float32))

    @classmethod
    def around(cls, points: Array, picture: Picture, context: float = CONTEXT) -> "View":
        """A close view of what spans these (row, line) points."""
        first, last = points.min(axis=0), points.max(axis=0)
        reach = np.hypot(context * (last - first) / 2, LEAST_REACH * np.array(picture.speckle))
        return cls.about((first + last) / 2, reach, CLOSE_WARP)

    def zoomed(self, factor: float) -> "View":
        """The view that reaches ``factor`` times as far from the same middle."""
        middle = self.edges[:, CELLS // 2, None]
        return View(middle + (self.edges - middle) * np.float32(factor))

    @property
    def centres(self) -> Array:
        return np.asarray((self.edges[:, 1:] + self.edges[:, :-1]) / 2)

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def cells_at(self, rows: Array, lines: Array) -> tuple[Array, Array]:
        """Where rows and lines fall among the cells. Beyond the view it is the outermost cell."""
        down, across = self.centres
        return np.interp(rows, down, _INDICES), np.interp(lines, across, _INDICES)

    def means(self, *images: Array) -> list[Array]:
        """Each cell's mean of images of the scan, which count as 0 beyond their edge."""
        weights, window = [], []
        for centres, widths, size in zip(self.centres, self.widths, images[0].shape, strict=True):
            half = np.maximum(widths, 1)[:, None] / 2  # A narrower cell is interpolated.
            ends = centres[0] - half[0, 0], centres[-1] + half[-1, 0] + 2
            first, last = np.clip(ends, 0, size).astype(int)
            apart = abs(np.arange(first, last, dtype=np.float32) - centres[:, None])
            weights.append((half + 0.5 - apart).clip(0, 1) / (2 * half))
            window.append(slice(first, last))
        return [weights[0] @ np.asarray(image[*window], np.float32) @ weights[1].T for image in images]

    def values_at(self, image: Array, rows: Array, lines: Array) -> Array:
        """An image of the cells, interpolated on a grid of these rows and lines."""
        down, across = (
            (1 - abs(at[:, None] - _INDICES)).clip(0).astype(np.float32) for at in self.cells_at(rows, lines)
        )
        return np.asarray(down @ image @ across.T)


@dataclass(frozen=True, eq=False)
class Guess:
    """The log ``odds`` that each cell of a view is inside the object.

    ``border`` is the probability that there is a border at all, and ``coherence`` is as in an `Outline`.
    """

    view: View
    odds: Array
    border: float = 1.0
    coherence: float = 1.0

    @classmethod
    def continued(cls, view: View, odds: Array, has_data: Array, *verdicts: float) -> "Guess":
        """Cells without data take the nearest odds, so that an object runs up to the scan's edge that cuts it."""
        is_cut = has_data.any() and not has_data.all()
        return cls(view, odds[nearest_true(has_data)] if is_cut else odds, *verdicts)

    def odds_at(self, rows: Array, lines: Array) -> Array:
        """The log odds on a grid of rows and lines. What the view did not show is taken to be outside."""
        down, across = (
            (at >= edges[0]) & (at <= edges[-1])
            for at, edges in zip((rows, lines), self.view.edges, strict=True)
        )
        return np.where(down[:, None] & across, self.view.values_at(self.odds, rows, lines), NEVER)


def features(
    picture: Picture, view: View, marks: Marks, earlier: Guess | None, *, is_tile: bool = False
) -> Array:
    """What the network is shown, as ``(row, line, channel)``."""
    power, seen = view.means(picture.power, picture.has_data)
    has_data = seen > 0.3
    power = np.where(has_data, power / np.maximum(seen, TINY), 0)
    smooth = np.log((_BLUR @ power @ _BLUR.T) / np.maximum(_BLUR @ has_data @ _BLUR.T, TINY) + TINY)
    clicks = [_blots(view, places) for places in (marks.inside, marks.outside)]
    hint = np.zeros_like(power) if earlier is None else np.tanh(earlier.odds_at(*view.centres) / 3)
    core = (hint.clip(0) + clicks[0] + _blots(view, (view.edges[:, CELLS // 2],)) / 100) * has_data
    usual, own = ((smooth * weight).sum() / (weight.sum() + TINY) for weight in (has_data, core))
    # A wall lies at half of its bright side's power, so in a tile that side must not be clipped.
    bright = np.quantile(smooth[has_data], BRIGHT_QUANTILE) if is_tile and has_data.any() else None
    level = np.log(power + TINY) - ((usual + own) / 2 if bright is None else bright)
    sizes = np.log(view.widths / np.array(picture.speckle, np.float32)[:, None]).clip(-3, 2) / 2
    in_box, in_ellipse = (0, 0) if marks.box is None else _within(view, np.array(marks.box))
    channels = (
        level.clip(-7, 7) / 2 * has_data,
        (np.exp(level.clip(None, 2.5) / 2) - 1) * has_data,
        np.tanh((smooth - own) / 2) * 2 * has_data,
        np.where(has_data, hint, -1 if earlier else 0),
        2 * clicks[0],
        2 * clicks[1],
        in_box,
        sizes[0, :, None],
        has_data,
        sizes[1],
        in_ellipse,
    )
    return np.stack(np.broadcast_arrays(*channels), axis=-1, dtype=np.float32)


def _blots(view: View, places: tuple[Array | tuple[float, float], ...]) -> Array:
    """A smooth spot at each place, which is as many cells wide in any view."""
    down, across = (
        np.exp(-(((_INDICES - at[:, None]) / CLICK_CELLS) ** 2).clip(None, 30)).astype(np.float32)
        for at in view.cells_at(*np.array(places).reshape(-1, 2).T)
    )
    return np.asarray((down.T @ across).clip(0, 1))


def _within(view: View, box: Array) -> tuple[Array, Array]:
    """Soft masks of a box and of the ellipse that it suggests: positive inside, 0 at the border, negative outside."""
    down, across = abs(view.centres - box.mean(axis=0)[:, None]) / (np.ptp(box, axis=0)[:, None] / 2 + 0.5)
    square, round_ = np.maximum(down[:, None], across), BOX_SLACK * np.hypot(down[:, None], across)
    return np.tanh(4 * (1 - square)), 2 * np.tanh(3 * (1 - round_))
