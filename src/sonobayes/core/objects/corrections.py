"""Making an outline obey the user's clicks and paint, whatever the picture says."""

import numpy as np
from scipy import special

from sonobayes.core.arrays import Array
from sonobayes.core.marked import pixel_at
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import Picture

CLICK_ODDS = 1.0  # The least log odds at a click. They are low, since a click may lie just inside the border.
SURE_ODDS = 6.0  # Beyond these log odds, a probability is stored as 0 or 1.
BUMP_RADIUS = 0.25  # A click moves the border within this share of the object's size.


def with_corrections(odds: Array, marks: Marks, picture: Picture) -> Array:
    """The probability of each pixel, from its log odds and the marks that overrule them."""
    odds = odds.clip(-2 * SURE_ODDS, 2 * SURE_ODDS)
    clicks = {pixel_at(place): side for place, side in marks.clicks}
    if any(side * odds[pixel] < CLICK_ODDS for pixel, side in clicks.items()):
        odds = _pushed(odds, clicks, np.array(picture.speckle))
    probability = np.where(abs(odds) < SURE_ODDS, special.expit(odds), odds > 0) * picture.has_data
    return np.asarray(
        probability if marks.painted is None else np.where(marks.painted, marks.painted > 0, probability)
    )


def _pushed(odds: Array, clicks: dict[tuple[int, int], int], speckle: Array) -> Array:
    """The odds with a smooth bump at each click that is not obeyed. No bump reaches a click of the other side."""
    inside = odds > 0
    size = [inside.sum() / max(inside.any(axis=axis).sum(), 1) for axis in (0, 1)]
    reach, odds = np.maximum(BUMP_RADIUS * np.array(size), 2 * speckle), odds.copy()
    for pixel, side in clicks.items():
        if (shortfall := CLICK_ODDS - side * odds[pixel]) <= 0:
            continue
        contrary = [np.hypot(*np.subtract(other, pixel) / reach) for other in clicks if clicks[other] != side]
        down, across = (
            (np.arange(count) - at) / (width * min([1, *contrary]))
            for count, at, width in zip(odds.shape, pixel, reach, strict=True)
        )
        odds += side * shortfall * (1 - down[:, None] ** 2 - across**2).clip(0) ** 2
    return odds
