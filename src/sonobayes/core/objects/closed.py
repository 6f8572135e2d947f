"""The outline of a closed object: a few passes of the network, each about what the last one found."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_true
from sonobayes.core.objects import network
from sonobayes.core.objects.framing import first_view, main_part, next_view
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import Picture
from sonobayes.core.objects.view import HAS_DATA, NEVER, Guess, View, features

CLICK_PASSES = 2  # A click tells no size, so the view takes these further passes to settle.
CORRECTION_PASSES = 3  # The last takes all the corrections that are left.
ZOOMS = (0.9, 1.05, 1.2)
BAND = 8  # Cells: about a fifth of an object's width.
LEAST_ODDS = np.float32(-4)  # Just outside the 95% that figures show.
SMOOTHING = 0.7  # Cells. The network decides four at a time, which would show as steps.


@dataclass(frozen=True, eq=False)
class Prediction:
    """A guess, the probability that there is a ``border`` at all, and the ``coherence`` of the doubt about it."""

    guess: Guess
    border: float
    coherence: float

    @property
    def doubt(self) -> float:
        """The share of one plausible outline that another would leave out."""
        probability = special.expit(self.guess.odds.astype(float))
        return float(np.average(1 - probability, weights=probability))


def predicted(
    picture: Picture,
    view: View,
    marks: Marks,
    earlier: Guess | None,
    weights: tuple[str, str] = network.OBJECTS,
) -> Prediction:
    shown = features(picture, view, marks, earlier, is_tile=weights == network.WALLS)
    odds, verdicts = network.predict(shown, weights)
    guess = Guess.continued(view, odds, shown[..., HAS_DATA] > 0)
    return Prediction(guess, *special.expit(verdicts).tolist())


def refined(picture: Picture, marks: Marks, earlier: Guess) -> Prediction:
    return predicted(picture, next_view(picture, marks, earlier), marks, earlier)


def averaged(picture: Picture, marks: Marks, earlier: Guess) -> Prediction:
    """The mean over nearer and further views, whose cells fall on the speckle in other ways."""
    view = next_view(picture, marks, earlier)
    several = [predicted(picture, view.zoomed(zoom), marks, earlier) for zoom in ZOOMS]
    odds = np.mean([one.guess.view.values_at(one.guess.odds, *view.centres) for one in several], axis=0)
    border, coherence = np.mean([(one.border, one.coherence) for one in several], axis=0).tolist()
    return Prediction(Guess(view, odds), border, coherence)


def find(picture: Picture, marks: Marks, steps: Array) -> Prediction:
    """What the box or the first click points at, corrected by the other clicks."""
    used = Marks(inside=() if marks.box else marks.inside[:1], box=marks.box)
    latest = predicted(picture, first_view(picture, used, steps), used, None)
    for _ in range(0 if marks.box else CLICK_PASSES):
        latest = refined(picture, used, latest.guess)
    return corrected(picture, marks, used, averaged(picture, used, latest.guess))


def corrected(picture: Picture, marks: Marks, used: Marks, latest: Prediction) -> Prediction:
    """Take the clicks that are not yet ``used`` one by one, the most disobeyed first, as a user will have made them."""
    left = marks.clicks[len(used.inside) :]
    for count in range(1, min(len(left), CORRECTION_PASSES) + 1):
        left.sort(key=lambda click: click[1] * latest.guess.odds_at(*np.array(click[0])[:, None]).item())
        taken, left = (left, []) if count == CORRECTION_PASSES else (left[:1], left[1:])
        used = replace(
            used,
            inside=(*used.inside, *(place for place, side in taken if side > 0)),
            outside=(*used.outside, *(place for place, side in taken if side < 0)),
        )
        latest = averaged(picture, used, refined(picture, used, latest.guess).guess)
    return latest


def step_db(guess: Guess, level: Array, has_data: Array) -> float:
    """By how much a level differs between a band just inside the border and one just outside it."""
    sums, seen = guess.view.means(level * has_data, has_data)
    inside = guess.odds > 0
    bands = [
        side & ndimage.binary_dilation(~side, iterations=BAND) & (seen > 0.5) for side in (inside, ~inside)
    ]
    if not all(band.any() for band in bands):
        return 0.0
    return float(np.ptp([np.mean(sums[band] / seen[band]) for band in bands]))


def cleaned(guess: Guess, marks: Marks) -> Guess:
    """Smoothed, and without what lies apart from the object."""
    odds = ndimage.gaussian_filter(guess.odds, SMOOTHING)
    main = main_part(Guess(guess.view, odds), marks)
    if (odds[~main] > 0).any():
        odds = np.where(main[nearest_true(main | (odds > 0))], odds, NEVER)
    possible = ndimage.label(odds > LEAST_ODDS)[
        0
    ]  # A patch of doubt that does not touch it is no part of it either.
    return Guess(guess.view, np.where(np.isin(possible, [0, *possible[main]]), odds, LEAST_ODDS))
