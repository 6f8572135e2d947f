"""Where the network looks: first at what the marks point at, and then closely at what it found."""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import Picture
from sonobayes.core.objects.view import CELLS, TINY, WIDE_WARP, Guess, View

BOX_CONTEXT = 1.7  # A loose box is about a fifth larger than its object.
WIDE_REACH = 0.7  # Of the scan's longer side.
SPAN_SPREADS = 2.0  # An ellipse reaches so many of its standard deviations.


def first_view(picture: Picture, marks: Marks, steps: Array) -> View:
    """``steps`` is the size of a pixel, in any unit."""
    if marks.box:
        return View.around(np.array(marks.box), picture, BOX_CONTEXT)
    reach = WIDE_REACH * max(picture.power.shape * steps) / steps
    return View.about(np.array(marks.inside[0]), reach, WIDE_WARP)


def next_view(picture: Picture, marks: Marks, guess: Guess) -> View:
    """Around the guess and the clicks inside. It moves smoothly with the guess, so no cell's flip shifts it."""
    view = guess.view
    weights = main_part(guess, marks) / (1 + np.exp(-2 * guess.odds.clip(-15, 15))) * np.outer(*view.widths)
    weights *= view.means(picture.has_data)[0] + TINY
    profiles = np.array([weights.sum(axis=1), weights.sum(axis=0)]) / weights.sum()
    centre = (profiles * view.centres).sum(axis=1)
    spread = SPAN_SPREADS * np.sqrt((profiles * (view.centres - centre[:, None]) ** 2).sum(axis=1))
    return View.around(np.array([centre - spread, centre + spread, *marks.inside]), picture)


def main_part(guess: Guess, marks: Marks) -> Array:
    """The cells that hang together with the clicks inside, or without any, with the surest near the middle."""
    odds = guess.odds
    parts = ndimage.label(odds > min(-1, odds.max() - 2))[0]
    cells = np.round(guess.view.cells_at(*np.reshape(marks.inside, (-1, 2)).T)).astype(int)
    wanted = {*parts[tuple(cells)].tolist()} - {0}
    if marks.box or not wanted:
        nearness = np.hanning(CELLS + 2)[1:-1] ** 2
        wanted.add(1 + np.bincount(parts.ravel(), np.outer(nearness, nearness).ravel())[1:].argmax())
    return np.isin(parts, list(wanted))
