"""A simulated user, who points at an object and corrects what the network makes of it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sonobayes.core.objects import closed, sharp
from sonobayes.core.objects.closed import first_view, next_view
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.view import CELLS, HAS_DATA, Guess, View, features

FAINTEST_WALL_DB = 5.0  # A fainter border needs the whole object in view.
NOTHING_THERE = 0.22  # Of the marks in plain scenes.
# How often there are 0, 1, 2... corrections, for a drawn border and for an exact one.
CORRECTIONS = {False: [0.66, 0.1, 0.17, 0.04, 0.03], True: [0.8, 0.08, 0.07, 0.03, 0.02]}


def object_views(rng, example):
    """Yields the features, the true cells and the cells' areas of each view, and is sent the odds that it gave.

    So each pass is learnt on the mistakes of the one before, as it will meet them.
    """
    picture, truth = example.picture, example.objects[rng.integers(len(example.objects))]
    pointed = truth
    if example.free is not None and rng.random() < NOTHING_THERE:
        pointed = _plain_patch(rng, example.free)
        truth, pointed = (truth, truth) if pointed is None else (0 * truth, pointed)
    way = rng.choice(
        ["click", "box", "follow"], p=[0.5, 0.3, 0.2] if example.is_exact else [0.43, 0.53, 0.04]
    )
    marks, guess = Marks(), None
    if way == "follow":
        guess = _in_another_frame(rng, pointed, picture)
        view = next_view(picture, marks, guess)
    else:
        is_clicked = way == "click" or rng.random() < 0.1
        marks = Marks(
            inside=(_click(rng, pointed > 0.5, example.nodules),) if is_clicked else (),
            box=_box(rng, pointed > 0.5) if way == "box" else None,
        )
        view = first_view(picture, marks, np.exp(rng.normal(0, 0.1, 2)))
        view = view if marks.box else view.zoomed(rng.uniform(0.6, 1.5))
    unaided = 2 + (way == "click" and rng.random() < 0.5) - (way == "follow" and rng.random() < 0.5)
    is_there = bool(truth.any())
    corrections = rng.choice(5, p=CORRECTIONS[example.is_exact]) if is_there else 0
    for look in range(1, unaided + corrections + 1):
        shown = features(picture, view, marks, guess)
        cells = _at_cells(pointed - picture.has_data / np.float32(2), view) > 0
        has_data = shown[..., HAS_DATA] > 0
        # A box around nothing still tells an extent, which is then the best guess.
        areas = np.outer(*view.widths) * has_data * (is_there or way == "box")
        odds = yield shown, cells, areas, is_there
        guess = Guess.continued(view, odds, has_data)
        if look >= unaided and corrections:
            marks = _corrected(rng, marks, view, (odds > 0) & has_data, cells & has_data)
        view = next_view(picture, marks, guess)


def wall_views(rng, example):
    """The same for tiles along the border that the objects' weights find. Only a sharp wall's cells count."""
    picture, truth = example.picture, example.objects[rng.integers(len(example.objects))]
    marks = (
        Marks(inside=(_click(rng, truth > 0.5),)) if rng.random() < 0.5 else Marks(box=_box(rng, truth > 0.5))
    )
    guess = closed.predicted(picture, first_view(picture, marks, np.ones(2)), marks, None)
    guess = closed.refined(picture, marks, guess)
    step_db = closed.step_db(guess, 10 * np.log10(picture.power + 1e-12), picture.has_data)
    is_sharp = example.is_exact and step_db > FAINTEST_WALL_DB
    # Under another scanner the guess is a little too large or too small, so the tiles must not lean on it.
    zoomed = guess.view.zoomed(np.exp(rng.normal(0, 0.03)))
    guess = closed.cleaned(Guess(zoomed, guess.odds + rng.normal(0, 1.2)), marks)
    scale = rng.uniform(0.85, 1.2) if rng.random() < 0.85 else rng.uniform(1.2, 2.5)
    views = sharp.tiles(picture, guess, scale) if (guess.odds > 0).any() else []
    for index in rng.permutation(len(views))[:3]:
        view = views[index]
        shown = features(picture, view, Marks(), guess, is_tile=True)
        cells = _at_cells(truth - picture.has_data / np.float32(2), view) > 0
        areas = np.outer(*view.widths) * shown[..., HAS_DATA] * is_sharp
        for mirror in (1, -1):
            yield shown[:, ::mirror], cells[:, ::mirror], areas[:, ::mirror], is_sharp


def _at_cells(image, view):
    down, across = (
        (1 - abs(at.clip(0, len(image) - 1)[:, None] - np.arange(len(image), dtype=np.float32))).clip(0)
        for at in view.centres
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


def _click(rng, mask, avoided=None):
    """Mostly near the middle, and sometimes anywhere but on the border."""
    if avoided is not None and (mask & ~avoided).any():
        mask = mask & ~avoided
    (top, left), (bottom, right) = _corners(mask)
    depth = ndimage.distance_transform_edt(np.pad(mask[top : bottom + 1, left : right + 1], 1))
    places = np.argwhere(depth >= (0.7 if rng.random() < 0.7 else 0.25) * depth.max())
    return tuple(places[rng.integers(len(places))] + (top - 1, left - 1) + rng.uniform(-0.5, 0.5, 2))


def _box(rng, mask):
    """Mostly loose, and sometimes careful or careless."""
    corners = _corners(mask)
    slack = rng.uniform(
        *[(-0.05, 0.25), (-0.05, 0.08), (-0.1, 0.5)][rng.choice(3, p=[0.84, 0.1, 0.06])], (2, 2)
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
