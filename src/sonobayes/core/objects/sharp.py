"""Tracing a sharp wall at the scan's resolution, in tiles along the border that was found.

People draw a margin around what they outline, and a network that has learnt from them does too. So the tiles have
weights of their own, which know only exact borders, and which also tell whether a border is one.
"""

from itertools import product

import numpy as np
from scipy import ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.objects.closed import cleaned, predicted
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import Picture
from sonobayes.core.objects.view import CELLS, TINY, Guess, View

CELL_SPECKLES = (1.0, 0.5)  # A cell's size in speckles, which are finer along depth.
FINEST = 0.85  # The finest cells that the weights were trained on, as a share of that size.
FADE = 10  # Cells at a tile's edge, over which it counts less and less.
STRIDE = CELLS - 2 * FADE  # Cells between tiles, at most.
MOST_TILES = 4  # Along each axis. A larger object gets larger cells.
LEAST_OFFSET = 2.25  # Cells from the centre. Even a small object gets four tiles, each on a shifted grid.
# On scans that are simulated from waves, the tiles put a wall this many cells too far into its bright side.
BIAS_CELLS = 0.22
MARGIN_SPECKLES = 0.5  # The width of the margin that people draw.
# Between these probabilities of a sharp wall, the tiles take over.
UNSHARP, SHARP = 0.4, 0.7


def tiles(picture: Picture, guess: Guess, scale: float = FINEST) -> list[View]:
    """Views that cover the border of a guess, which must not be empty."""
    inside, centres, reach = guess.odds > 0, [], []
    for axis, edges in enumerate(guess.view.edges):
        held = np.flatnonzero(inside.any(axis=1 - axis))
        first, last = edges[[held[0], held[-1] + 1]].clip(0, picture.power.shape[axis])
        finest = scale * max(CELL_SPECKLES[axis] * picture.speckle[axis], 1)
        cell = max(finest, (last - first) / (MOST_TILES * STRIDE))
        offset = max((last - first - STRIDE * cell) / 2, LEAST_OFFSET * cell)
        count = min(int(2 * offset / (STRIDE * cell)) + 2, MOST_TILES)
        centres.append((first + last) / 2 + np.linspace(-offset, offset, count))
        reach.append(cell * CELLS / 2)
    views = [View.about(np.array(centre), np.array(reach)) for centre in product(*centres)]
    sides = [guess.odds_at(*view.centres[:, FADE // 2 : -FADE // 2]) > 0 for view in views]
    return [view for view, side in zip(views, sides, strict=True) if side.any() and not side.all()]


def traced(picture: Picture, marks: Marks, found: Guess) -> tuple[Array, float]:
    """The log odds of each of the scan's pixels, and the `Outline`'s ``coherence``."""
    guess, pixels = cleaned(found, marks), [np.arange(size) for size in picture.power.shape]
    coarse = guess.odds_at(*pixels)
    if not (guess.odds > 0).any() or not (views := tiles(picture, guess)):
        return coarse, found.coherence
    parts = [predicted(picture, view, Marks(), guess, is_tile=True) for view in views]
    sharpness = special.expit(special.logit(np.clip([part.border for part in parts], 0.01, 0.99)).mean())
    if not (share := float(np.interp(sharpness, (UNSHARP, SHARP), (0, 1)))):
        return coarse, found.coherence
    odds = coarse + share * (_stitched([_unbiased(picture, part) for part in parts], coarse) - coarse)
    pieces = ndimage.label(odds > 0)[0]
    odds = np.where(np.isin(pieces, [0, *np.unique(pieces[coarse > 0])]), odds, coarse)  # No new islands.
    if len(marks.clicks) > (not marks.box):  # The user has said what belongs to it, so only a margin may go.
        size = (2 * np.ceil(np.multiply(MARGIN_SPECKLES, picture.speckle)) + 1).astype(int)
        odds = odds.clip(ndimage.minimum_filter(coarse, size), ndimage.maximum_filter(coarse, size))
    coherence = float(np.mean([part.coherence for part in parts]))
    return odds, found.coherence + share * (coherence - found.coherence)


def _unbiased(picture: Picture, tile: Guess) -> Guess:
    """The tile with its wall moved by `BIAS_CELLS` towards the darker side."""
    power, seen = tile.view.means(picture.power, picture.has_data)
    inside, outside = (
        (power[side].sum() + TINY) / (seen[side].sum() + TINY) for side in (tile.odds > 0, tile.odds <= 0)
    )
    inwards = BIAS_CELLS * float(np.tanh(np.log(outside / inside)))
    return Guess(tile.view, tile.odds - inwards * np.hypot(*np.gradient(tile.odds)))


def _stitched(parts: list[Guess], coarse: Array) -> Array:
    """The tiles' mean on the scan's grid. The coarse odds fill in where they fade out."""
    sums, weights = np.zeros((2, *coarse.shape), np.float32)
    for part in parts:
        rows, lines = (
            np.arange(*np.ceil(edges[[0, -1]]).clip(0, size).astype(int))
            for edges, size in zip(part.view.edges, coarse.shape, strict=True)
        )
        down, across = (np.minimum(at, CELLS - 1 - at) / FADE for at in part.view.cells_at(rows, lines))
        weight = np.outer(down.clip(0, 1), across.clip(0, 1)) ** 2
        sums[np.ix_(rows, lines)] += weight * part.view.values_at(part.odds, rows, lines)
        weights[np.ix_(rows, lines)] += weight
    missing = (0.1 - weights).clip(0)
    return np.asarray((sums + missing * coarse) / (weights + missing))
