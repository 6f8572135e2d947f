"""A simulated user, who points at an object and corrects what the network makes of it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sonobayes.core.objects.framing import first_view, next_view
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.view import CELLS, Guess, View, features

NOTHING_THERE = 0.22  # Of the marks in plain scenes.
# How often there are 0, 1, 2... corrections, for a patient and for a scene.
CORRECTIONS = {True: [0.45, 0.1, 0.3, 0.1, 0.05], False: [0.7, 0.1, 0.1, 0.07, 0.03]}


def looks(rng, example):
    """Yields the features, the true cells and the cells' areas of each look, and is sent the odds that it gave.

    So each look is learnt on the mistakes of the one before, as it will meet them.
    """
    picture, truth = example.picture, example.objects[rng.integers(len(example.objects))]
    pointed = truth
    if example.free is not None and rng.random() < NOTHING_THERE:
        pointed = _plain_patch(rng, example.free)
        truth, pointed = (truth, truth) if pointed is None else (0 * truth, pointed)
    way = rng.choice(
        ["click", "box", "follow"], p=[0.45, 0.5, 0.05] if example.is_patient else [0.4, 0.35, 0.25]
    )
    marks, guess = Marks(), None
    if way == "follow":
        guess = _in_another_frame(rng, pointed, picture)
        view = next_view(picture, marks, guess)
    else:
        marks = Marks(
            inside=(_click(rng, pointed > 0.5),) if way == "click" or rng.random() < 0.1 else (),
            box=_box(rng, pointed > 0.5) if way == "box" else None,
        )
        view = first_view(picture, marks, np.exp(rng.normal(0, 0.1, 2)))
        view = view if marks.box else view.zoomed(rng.uniform(0.6, 1.5))
    unaided = 2 + (way == "click" and rng.random() < 0.5) - (way == "follow" and rng.random() < 0.5)
    corrections = rng.choice(5, p=CORRECTIONS[example.is_patient]) if truth.any() else 0
    for look in range(1, unaided + corrections + 1):
        shown, cells = features(picture, view, marks, guess), _at_cells(truth, view) > 0.5
        has_data = shown[..., -2] > 0
        odds = yield shown, cells, np.outer(*view.widths) * has_data, truth.any()
        guess = Guess(view, np.where(has_data, odds, odds.clip(None, -3)))
        if look >= unaided and corrections:
            marks = _corrected(rng, marks, view, (odds > 0) & has_data, cells & has_data)
        view = next_view(picture, marks, guess)


def _at_cells(image, view):
    down, across = (
        (1 - abs(at[:, None] - np.arange(len(image), dtype=np.float32))).clip(0) for at in view.centres
    )
    return down @ image.astype(np.float32) @ across.T


def _plain_patch(rng, free):
    rows, lines = np.ogrid[: len(free), : len(free)]
    for radius in np.exp(rng.uniform(np.log(6), np.log(30), 8)):
        row, line = rng.uniform(0, len(free), 2)
        reach = (rows - row) ** 2 + (lines - line) ** 2
        if free[reach < (1.3 * radius + 4) ** 2].all():
            return (reach < radius**2).astype(np.float32)
    return None


def _corners(mask):
    rows, lines = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return np.array([(rows[0], lines[0]), (rows[-1], lines[-1])])


def _click(rng, mask):
    """Mostly near the middle, and sometimes anywhere but on the border."""
    (top, left), (bottom, right) = _corners(mask)
    depth = ndimage.distance_transform_edt(np.pad(mask[top : bottom + 1, left : right + 1], 1))
    places = np.argwhere(depth >= (0.7 if rng.random() < 0.7 else 0.25) * depth.max())
    return tuple(places[rng.integers(len(places))] + (top - 1, left - 1) + rng.uniform(-0.5, 0.5, 2))


def _box(rng, mask):
    """Mostly loose, and sometimes careful or careless."""
    corners = _corners(mask)
    slack = rng.uniform(
        *[(-0.05, 0.25), (-0.05, 0.08), (-0.1, 0.5)][rng.choice(3, p=[0.8, 0.1, 0.1])], (2, 2)
    )
    loose = corners + slack * (np.ptp(corners, axis=0) + 1) * [[-1], [1]]
    return tuple(map(tuple, loose.clip(0, len(mask) - 1)))


def _in_another_frame(rng, truth, picture):
    """The object a little moved, and larger or smaller."""
    corners, change = _corners(truth > 0.5), rng.choice([0.2, 0.5, 1, 2, 3])
    view = View.around(corners, picture, 3)
    middle, size = corners.mean(axis=0)[:, None], np.ptp(corners, axis=0)[:, None]
    scale = np.exp(change * (rng.normal(0.04, 0.14) + rng.normal(0, 0.04, (2, 1))))
    moved = View(middle + (view.edges - middle) * scale + change * rng.normal(0, 0.04, (2, 1)) * size)
    soft = ndimage.gaussian_filter(_at_cells(truth, view), 1.5)
    ripple = ndimage.gaussian_filter(rng.standard_normal(soft.shape), 4) * rng.uniform(0, 2)
    return Guess(
        View(moved.edges.astype(np.float32)), ((soft - 0.5 + ripple) * rng.uniform(10, 30)).astype("f")
    )


def _corrected(rng, marks, view, found, truth):
    """One more click: mostly in the middle of the largest mistake, sometimes in any, and sometimes in none."""
    steps, way = view.widths[:, CELLS // 4], rng.random()
    wrong = (found & ~truth, truth & ~found) if way < 0.93 else (~truth, truth)
    depths = np.array([ndimage.distance_transform_edt(part, steps) for part in wrong])
    if not depths.any():
        return marks
    if way > 0.75:
        depths = (depths >= 0.3 * depths.max((1, 2), keepdims=True)) * (depths > 0) * rng.random(depths.shape)
    is_inside, row, line = np.unravel_index(depths.argmax(), depths.shape)
    place = (view.centres[0, row], view.centres[1, line])
    return (
        replace(marks, inside=(*marks.inside, place))
        if is_inside
        else replace(marks, outside=(*marks.outside, place))
    )
