"""The outline of a closed object: a few passes of the network, each in a view about what the last one found."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_true
from sonobayes.core.objects import network
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import Picture
from sonobayes.core.objects.view import (
    BOX_SLACK,
    CELLS,
    CONTEXT,
    HAS_DATA,
    NEVER,
    TINY,
    Guess,
    View,
    features,
)

# A click tells no size, so its first view shows all sizes at once, in cells that grow outwards.
CLICK_WARP = 3.4
CLICK_REACH = 0.7  # How far that view reaches to each side, over the scan's longer side.
CLICK_PASSES = 2  # Further passes, in which the view settles on the clicked object.
CORRECTION_PASSES = 3  # Each takes one correcting click, and the last takes all that are left.
ZOOMS = (0.9, 1.05, 1.2)  # The result is the mean over views of these relative sizes.
BAND = CELLS // 8  # Cells to each side of a border in which its step is measured: a fifth of an object.
LEAST_ODDS = np.float32(-4)  # Log odds that lie just outside the 95% band that figures show.
# The blur of the odds, in cells. The network decides 2×2 at a time, which would show as steps.
SMOOTHING = 0.7


def find(picture: Picture, marks: Marks, steps: Array) -> Guess:
    """What the box or the first click points at, corrected by the other clicks."""
    used = Marks(inside=() if marks.box else marks.inside[:1], box=marks.box)
    guess = predicted(picture, first_view(picture, used, steps), used, None)
    for _ in range(0 if marks.box else CLICK_PASSES):
        guess = refined(picture, used, guess)
    return corrected(picture, marks, used, averaged(picture, used, guess))


def corrected(picture: Picture, marks: Marks, used: Marks, guess: Guess) -> Guess:
    """Take the clicks that are not yet ``used`` one by one, the worst mistake first, as a user would make them."""
    left = marks.clicks[len(used.inside) :]
    for count in range(1, min(len(left), CORRECTION_PASSES) + 1):
        left.sort(key=lambda click: click[1] * guess.odds_at(*np.array(click[0])[:, None]).item())
        taken, left = (left, []) if count == CORRECTION_PASSES else (left[:1], left[1:])
        inside, outside = (tuple(place for place, side in taken if side == wanted) for wanted in (1, -1))
        used = replace(used, inside=used.inside + inside, outside=used.outside + outside)
        guess = averaged(picture, used, refined(picture, used, guess))
    return guess


def predicted(
    picture: Picture, view: View, marks: Marks, earlier: Guess | None, *, is_tile: bool = False
) -> Guess:
    shown = features(picture, view, marks, earlier, is_tile=is_tile)
    odds, verdicts = network.predict(shown, network.WALLS if is_tile else network.OBJECTS)
    return Guess.continued(view, odds, shown[..., HAS_DATA] > 0, *special.expit(verdicts).tolist())


def refined(picture: Picture, marks: Marks, earlier: Guess) -> Guess:
    return predicted(picture, next_view(picture, marks, earlier), marks, earlier)


def averaged(picture: Picture, marks: Marks, earlier: Guess) -> Guess:
    """The mean of the guesses in views of several sizes, whose cells each sample the speckle differently."""
    view = next_view(picture, marks, earlier)
    several = [predicted(picture, view.zoomed(zoom), marks, earlier) for zoom in ZOOMS]
    odds = np.mean([one.view.values_at(one.odds, *view.centres) for one in several], axis=0)
    return Guess(view, odds, *np.mean([(one.border, one.coherence) for one in several], axis=0).tolist())


def first_view(picture: Picture, marks: Marks, steps: Array) -> View:
    """A view around the box, or a wide one about the first click. ``steps`` is the size of a pixel, in any unit."""
    if marks.box:
        return View.around(np.array(marks.box), picture, CONTEXT / BOX_SLACK)
    reach = CLICK_REACH * max(picture.power.shape * steps) / steps
    return View.about(np.array(marks.inside[0]), reach, CLICK_WARP)


def next_view(picture: Picture, marks: Marks, guess: Guess) -> View:
    """A view around the guess and the clicks inside. It follows the guess's moments, so no one cell can shift it."""
    view = guess.view
    weights = _main_part(guess, marks) * special.expit(2 * guess.odds.clip(-15, 15)) * np.outer(*view.widths)
    weights *= view.means(picture.has_data)[0] + TINY
    profiles = np.array([weights.sum(axis=1), weights.sum(axis=0)]) / weights.sum()
    centre = (profiles * view.centres).sum(axis=1)
    # An ellipse reaches two of its standard deviations to each side.
    reach = 2 * np.sqrt((profiles * (view.centres - centre[:, None]) ** 2).sum(axis=1))
    return View.around(np.array([centre - reach, centre + reach, *marks.inside]), picture)


def _main_part(guess: Guess, marks: Marks) -> Array:
    """The cells that are connected to a click inside. With a box or no such cell, also the most central part."""
    parts = ndimage.label(guess.odds > min(-1, guess.odds.max() - 2))[0]
    cells = np.round(guess.view.cells_at(*np.reshape(marks.inside, (-1, 2)).T)).astype(int)
    wanted = {*parts[tuple(cells)].tolist()} - {0}
    if marks.box or not wanted:
        nearness = np.hanning(CELLS + 2)[1:-1] ** 2
        wanted.add(1 + np.bincount(parts.ravel(), np.outer(nearness, nearness).ravel())[1:].argmax())
    return np.isin(parts, list(wanted))


def cleaned(guess: Guess, marks: Marks) -> Guess:
    """The guess smoothed, and without other objects or uncertain patches that lie apart from this one."""
    odds = ndimage.gaussian_filter(guess.odds, SMOOTHING)
    main = _main_part(Guess(guess.view, odds), marks)
    if (odds[~main] > 0).any():
        odds = np.where(main[nearest_true(main | (odds > 0))], odds, NEVER)
    possible, _ = ndimage.label(odds > LEAST_ODDS)
    return replace(guess, odds=np.where(np.isin(possible, [0, *possible[main]]), odds, LEAST_ODDS))


def step_db(guess: Guess, level: Array, has_data: Array) -> float:
    """By how much a level differs between a band just inside the border and one just outside it."""
    sums, seen = guess.view.means(level * has_data, has_data)
    sides = guess.odds > 0, guess.odds <= 0
    bands = [side & ndimage.binary_dilation(~side, iterations=BAND) & (seen > 0.5) for side in sides]
    if not all(band.any() for band in bands):
        return 0.0
    return float(np.ptp([np.mean(sums[band] / seen[band]) for band in bands]))
