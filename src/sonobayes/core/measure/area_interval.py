"""The 95% interval of a region's area, from the posterior draws of the labels and from the blur of its border."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_true
from sonobayes.core.measure.class_summary import TAIL
from sonobayes.core.measure.connected import regions, shared_pixels
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_proportions

# How far a whole border may be misplaced, in speckle widths. The beam spreads a bright region into a dark one all
# round, which the draws do not show, since their model takes the borders for sharp.
BORDER_SHIFT = 0.5


def area_intervals(
    result: Restoration, numbered: Array, pixel_areas: Array, speckle: tuple[float, float]
) -> Array:
    """The low and the high end of the area of each number in ``numbered``, from 0, as ``(2, number)``.

    A region that is made of whole regions of the labels varies with them. Any other was drawn by the caller,
    and its area is not in doubt.
    """
    found = regions(result)
    areas = np.bincount(numbered.ravel(), pixel_areas.ravel())
    drawn = _drawn_areas(result, found, pixel_areas)
    number, part, shared = shared_pixels(numbered, found)
    is_whole = (shared == np.bincount(found.ravel())[part]) & (part > 0)
    sums = np.array([np.bincount(number, draw[part] * is_whole, len(areas)) for draw in drawn])
    # With a few dozen draws, the usual quantiles would cover less than they claim.
    low, high = np.quantile(sums, [TAIL, 1 - TAIL], axis=0, method="weibull")
    is_found = np.bincount(number, ~is_whole, len(areas)) == 0
    spread = np.hypot(
        np.maximum([areas - low, high - areas], 0), _border_areas(result, numbered, pixel_areas, speckle)
    )
    return np.asarray(np.maximum(areas + spread * is_found * [[-1], [1]], 0))


def _border_areas(
    result: Restoration, numbered: Array, pixel_areas: Array, speckle: tuple[float, float]
) -> Array:
    """What each region would gain if its whole border moved out. The scan's edge and painted borders stay."""
    is_free = (result.labels > 0) & (True if result.edited is None else ~result.edited)
    gains = np.zeros(numbered.max() + 1)
    for axis, width in enumerate(speckle):
        numbers, free, areas = (np.moveaxis(image, axis, 0) for image in (numbered, is_free, pixel_areas))
        crossed = (numbers[1:] != numbers[:-1]) & free[1:] & free[:-1]
        for side in (numbers[1:], numbers[:-1]):
            gains += np.bincount(side[crossed], areas[1:][crossed], len(gains)) * BORDER_SHIFT * width
    return gains


def _drawn_areas(result: Restoration, found: Array, pixel_areas: Array) -> Array:
    """The areas as ``(draw, region)``. In a draw, a region is all that is connected to it within its class.

    Where a draw joins two regions, each pixel goes to the nearer one, or both would have the area of the two.
    """
    count, by_class = found.max() + 1, []
    for label in np.setdiff1d(result.labels, [0]):
        members = result.labels == label
        owners = found[nearest_true(members, pixel_proportions(result.scan))]
        areas = []
        for mask in _class_masks(result, label):
            if result.edited is not None:
                mask = np.where(result.edited, members, mask)
            mask &= found > 0
            links, owner = ndimage.label(mask)[0][mask].astype(np.int64) * count + owners[mask], owners[mask]
            is_connected = np.isin(links, np.unique(links[members[mask]]))
            areas.append(np.bincount(owner, pixel_areas[mask] * is_connected, count))
        by_class.append(areas)
    return np.sum(by_class, axis=0) if by_class else np.zeros((1, count))


def _class_masks(result: Restoration, label: int) -> Iterator[Array]:
    """This class's mask in each draw. Without draws, two masks: where it is nearly sure, and where it is possible."""
    if result.label_draws is not None and len(result.label_draws):
        rows, lines = (
            ((np.arange(size) + 0.5) * own / size).astype(np.intp)
            for size, own in zip(result.labels.shape, result.label_draws.shape[1:], strict=True)
        )
        yield from ((draw == label)[rows][:, lines] for draw in result.label_draws)
        return
    is_known = label <= len(result.label_probability)  # The user may have painted a class of their own.
    probability = result.label_probability[label - 1] if is_known else np.zeros(result.labels.shape)
    yield from (probability >= 1 - TAIL, probability > TAIL)
