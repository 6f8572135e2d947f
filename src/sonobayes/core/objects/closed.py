"""The outline of a closed object: a few looks of the learned border, each at what the last one found."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Place
from sonobayes.core.objects.framing import first_view, main_part, next_view
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.network import predict
from sonobayes.core.objects.picture import Picture
from sonobayes.core.objects.view import Guess, View, features

CLICK_LOOKS, BOX_LOOKS = 3, 2
CORRECTION_LOOKS = 3  # The last takes all the corrections that are left.
ZOOMS = (0.9, 1.05, 1.2)
# The network is overconfident on patients that it was not trained on: its log odds fit them best when they are
# smaller by this share. That also widens the area's interval, which then holds their true areas as often as it says.
OVERCONFIDENCE = 0.25
BAND = 8  # Cells: about a fifth of an object's width.
SMOOTHING = 0.7  # Cells. The network decides four at a time, which would show as steps.


@dataclass(frozen=True, eq=False)
class Look:
    """A guess, its ``coherence``, and the probabilities of a ``border`` at all and of a ``patient``'s tissue."""

    guess: Guess
    border: float
    coherence: float
    patient: float

    @property
    def trust(self) -> float:
        """What the log odds are worth."""
        return 1 - OVERCONFIDENCE * self.patient

    @property
    def doubt(self) -> float:
        """The share of one plausible outline that another would leave out."""
        probability = special.expit(self.guess.odds.astype(float))
        return float(np.average(1 - probability, weights=probability))


def look(picture: Picture, view: View, marks: Marks, earlier: Guess | None) -> Look:
    shown = features(picture, view, marks, earlier)
    odds, verdicts = predict(shown)
    return Look(
        Guess(view, np.where(shown[..., -2] > 0, odds, odds.clip(None, -3))),
        *special.expit(verdicts).tolist(),
    )


def look_again(picture: Picture, marks: Marks, earlier: Guess) -> Look:
    return look(picture, next_view(picture, marks, earlier), marks, earlier)


def settled(picture: Picture, marks: Marks, earlier: Guess, reach: float = 1.0) -> Look:
    """The mean of looks from nearer and further away, whose cells fall on the speckle in other ways."""
    view = next_view(picture, marks, earlier).zoomed(reach)
    looks = [look(picture, view.zoomed(zoom), marks, earlier) for zoom in ZOOMS]
    odds = np.mean([one.guess.view.values_at(one.guess.odds, *view.centres) for one in looks], axis=0)
    border, coherence, patient = np.mean(
        [(one.border, one.coherence, one.patient) for one in looks], axis=0
    ).tolist()
    return Look(Guess(view, odds), border, coherence, patient)


def find(picture: Picture, marks: Marks, steps: Array) -> Look:
    """What the box or the first click points at, mended by the other clicks."""
    used = Marks(inside=() if marks.box else marks.inside[:1], box=marks.box)
    latest = look(picture, first_view(picture, used, steps), used, None)
    for _ in range((BOX_LOOKS if marks.box else CLICK_LOOKS) - 2):
        latest = look_again(picture, used, latest.guess)
    return corrected(picture, marks, used, settled(picture, used, latest.guess))


def corrected(picture: Picture, marks: Marks, used: Marks, latest: Look) -> Look:
    """Take the clicks that are not yet ``used`` one by one, the most disobeyed first, as a user will have made them."""
    left = [(place, 1) for place in marks.inside[len(used.inside) :]] + [
        (place, -1) for place in marks.outside
    ]
    for count in range(1, min(len(left), CORRECTION_LOOKS) + 1):
        left.sort(key=lambda click: click[1] * _odds_of(latest.guess, click[0]))
        taken, left = (left, []) if count == CORRECTION_LOOKS else (left[:1], left[1:])
        used = replace(
            used,
            inside=(*used.inside, *(place for place, side in taken if side > 0)),
            outside=(*used.outside, *(place for place, side in taken if side < 0)),
        )
        latest = settled(picture, used, latest.guess)
    return latest


def step_db(guess: Guess, level: Array, has_data: Array) -> float:
    """By how much a level differs between a band just inside the border and one just outside it."""
    sums, seen = guess.view.means(level * has_data, has_data)
    inside = guess.odds > 0
    bands = [
        side & ndimage.binary_dilation(~side, iterations=BAND) & (seen > 0.5) for side in (inside, ~inside)
    ]
    return (
        float(np.ptp([np.mean(sums[band] / seen[band]) for band in bands]))
        if all(map(np.any, bands))
        else 0.0
    )


def odds_on_scan(found: Look, marks: Marks, shape: tuple[int, ...]) -> Array:
    """The log odds of each of the scan's pixels. What lies apart from the object is left out."""
    view, odds = found.guess.view, ndimage.gaussian_filter(found.trust * found.guess.odds, SMOOTHING)
    main = main_part(Guess(view, odds), marks)
    if (odds[~main] > 0).any():
        nearest = ndimage.distance_transform_edt(
            ~main & (odds <= 0), return_distances=False, return_indices=True
        )
        odds = np.where(main[tuple(np.asarray(nearest))], odds, -20)
    return Guess(view, odds).odds_at(np.arange(shape[0]), np.arange(shape[1]))


def _odds_of(guess: Guess, place: Place) -> float:
    return float(guess.odds_at(*np.array(place)[:, None])[0, 0])
