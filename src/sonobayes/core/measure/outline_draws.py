"""Plausible whole outlines, from which an object's intervals come.

Notes
-----
A pixel is inside a draw where a smooth Gaussian field of unit variance lies under Φ⁻¹ of the pixel's probability.
So each pixel is inside as often as its probability says, and each draw has a smooth border. The field's correlation
length is set so that the area's variance is the outline's ``coherence`` times that under a constant field.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Outline
from sonobayes.core.measure.class_summary import TAIL
from sonobayes.core.scan import Scan, pixel_areas_mm2

# Numbers of independent knots of the field across an object. The fewest that give the coherence are taken.
KNOTS = (6, 9, 13, 18, 24)
DRAWS = 400
# The connectivity with which a stack of draws is labelled at once: no pixel has a neighbour in another draw.
WITHIN_A_DRAW = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))
SIDE = 64  # An outline is subsampled to this many pixels a side, since its draws only give a size's spread.


@dataclass(frozen=True, eq=False)
class Draws:
    """The drawn ``masks`` of an outline's patch, and its ``probability``, both subsampled by ``steps``."""

    masks: Array
    probability: Array
    steps: Array

    @classmethod
    def of(cls, found: Outline) -> "Draws":
        """The draws are the same at each call, and are sorted by the field's constant part."""
        steps = -(-np.array(found.patch.shape) // SIDE)
        probability = found.patch[:: steps[0], :: steps[1]]
        threshold = special.ndtri(probability)
        sensitivity = np.exp(-(threshold**2) / 2)  # Of the area, to the field at each pixel.
        for knots in KNOTS:
            down, across = (_knot_weights(size, knots) for size in probability.shape)
            if (
                local := np.sum((down.T @ sensitivity @ across) ** 2) / (sensitivity.sum() ** 2 or 1)
            ) <= found.coherence:
                break
        shared = max(found.coherence - local, 0) / max(1 - local, 1e-6)
        noise = np.random.default_rng(0).standard_normal((DRAWS // 2, knots, knots), np.float32)
        field = down @ ((1 - shared) ** 0.5 * noise) @ across.T
        field += shared**0.5 * special.ndtri((np.arange(DRAWS // 2) + 0.5) / DRAWS)[:, None, None]
        parts, count = ndimage.label(
            np.concatenate([field < threshold, -field[::-1] < threshold]), WITHIN_A_DRAW
        )
        belongs = np.bincount(parts[:, probability > 0.5].ravel(), minlength=count + 1) > 0
        belongs[0] = False  # The specks that lie apart from the object are no part of it.
        return cls(belongs[parts], probability, steps)

    def some(self, count: int) -> Array:
        return np.asarray(self.masks[((np.arange(count) + 0.5) * DRAWS / count).astype(int)])


def area_mm2(found: Outline, scan: Scan, draws: Draws) -> tuple[float, float, float]:
    """The area of the outline's mask, and the ends of its 95% interval."""
    areas = pixel_areas_mm2(scan, found.shape)[found.window]
    area, thinned = float(np.sum(areas * (found.patch > 0.5))), areas[:: draws.steps[0], :: draws.steps[1]]
    own, drawn = (
        np.einsum("...ij,ij", masks, thinned) * draws.steps.prod()
        for masks in (draws.probability > 0.5, draws.masks)
    )
    return area, *interval(area, drawn - own)


def interval(value: float, changes: Array) -> tuple[float, float]:
    """The interval of a size, from the middle 95% of its changes in the draws. It always holds the size itself."""
    low, high = np.quantile(changes, [TAIL, 1 - TAIL], method="hazen")
    return float(np.clip(value + low, 0, value)), float(np.maximum(value + high, value))


def _knot_weights(size: int, knots: int) -> Array:
    """``(pixel, knot)``: weights that make a smooth field of unit variance from independent knots."""
    weights = np.exp(-((np.linspace(0, knots - 1, size)[:, None] - np.arange(knots)) ** 2).clip(None, 20))
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), np.float32)
