"""How a user points at an object, given its true mask. Places are (row, line) on the scan's grid."""

import numpy as np
from scipy import ndimage

from sonobayes.core.phantoms.scenes import DARK, FLUID

Place = tuple[int, int]


def _inwards(mask: np.ndarray, spacing: tuple) -> np.ndarray:
    """The distance from the border, which the image's edge is part of."""
    return ndimage.distance_transform_edt(np.pad(mask, 1), spacing)[1:-1, 1:-1]


def _place(indices: np.ndarray) -> Place:
    return int(indices[0]), int(indices[1])


def click(mask: np.ndarray, spacing: tuple, seed: int = 0) -> Place:
    """Near the middle, as a hand would place it: any pixel at least 70% as far from the border as the innermost."""
    inwards = _inwards(mask, spacing)
    return _place(np.random.default_rng(seed).choice(np.argwhere(inwards >= 0.7 * inwards.max())))


def box(mask: np.ndarray, seed: int = 0) -> tuple[Place, Place]:
    """Two corners, dragged loosely: each side is from 5% of the object's size inside it to 25% outside."""
    places = np.argwhere(mask)
    slack = np.random.default_rng(seed).uniform(-0.05, 0.25, (2, 2)) * np.ptp(places, axis=0)
    corners = np.array([places.min(axis=0) - slack[0], places.max(axis=0) + slack[1]])
    first, last = corners.clip(0, np.subtract(mask.shape, 1))
    return _place(first), _place(last)


def stroke(mask: np.ndarray, seed: int = 0) -> list[Place]:
    """Five points along a layer that runs across the scan, each in the middle half of its thickness."""
    rng, lines = np.random.default_rng(seed), (np.linspace(0.1, 0.9, 5) * mask.shape[1]).astype(int)
    rows = [np.quantile(np.flatnonzero(mask[:, line]), rng.uniform(0.25, 0.75)) for line in lines]
    return [_place(point) for point in np.column_stack([rows, lines])]


def correction(outline: np.ndarray, mask: np.ndarray, spacing: tuple) -> tuple[Place, bool]:
    """The next click, in the middle of the largest mistake, and whether it is inside the object."""
    surplus, missed = _inwards(outline & ~mask, spacing), _inwards(mask & ~outline, spacing)
    is_inside = bool(missed.max() > surplus.max())
    return _place(np.unravel_index((missed if is_inside else surplus).argmax(), mask.shape)), is_inside


def vessel(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The masks of an `anatomy` phantom's lumen, and of the dark middle layer of its far wall."""
    regions = ndimage.label(labels == FLUID)[0]
    lumen = regions == np.bincount(regions[regions > 0]).argmax()
    is_under, is_dark = np.cumsum(lumen, axis=0) == lumen.sum(axis=0), labels == DARK
    dark_layers_passed = np.cumsum(is_under & (np.diff(is_dark, axis=0, prepend=0) == 1), axis=0)
    return lumen, is_under & is_dark & (dark_layers_passed == 1)
