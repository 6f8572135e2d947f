"""The named scenes. Classes are numbered from dark to bright, and lengths are in wavelengths.

Published figures rest on each seed's scene, so the order in which a scene draws its numbers must not change.
"""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.phantoms.canvas import STEP, Canvas

FLUID, DARK, GLAND, BRIGHT = 1, 2, 3, 4  # The classes of `anatomy`.
PAIR_DB = 30
AXIAL_GAPS = (0.4, 0.55, 0.7, 0.85, 1.1, 1.4)
LATERAL_GAPS = (0.9, 1.2, 1.5, 1.9, 2.4, 3.0)
SINGLES_DB = range(20, 36, 3)


def anatomy(canvas: Canvas) -> None:
    """Skin, fat with septa, striated muscle, a vessel with a double wall, and a gland with nodules and ducts."""
    rng, between = canvas.rng, canvas.rng.uniform
    canvas.paint(True, canvas.field(1, 12), GLAND)
    for _ in range(4):
        nodule = canvas.blob(between(0.72, 0.95), between(0.1, 0.9), between(2, 6))
        level, label = [(-9, DARK), (8, BRIGHT)][rng.integers(2)]
        canvas.paint(nodule, level, label)
    for _ in range(4):
        duct = canvas.blob(between(0.7, 0.97), between(0.05, 0.95), between(1.2, 2.5))
        canvas.paint(duct, -30, FLUID)

    muscle, fat, skin = canvas.below(0.42), canvas.below(0.22), canvas.below(0.05, 0.03, 0.3)
    canvas.paint(muscle < 0, -9, DARK)
    slope = between(0.15, 0.4) * rng.choice([-1, 1])
    is_fibre = (canvas.z + slope * canvas.x + canvas.field(0.5, 10)) % between(3.5, 5.5) < 0.5
    canvas.paint((muscle < 0) & is_fibre & (canvas.field(1, 8) > -0.5), 7, BRIGHT)
    canvas.paint(fat < 0, -7, DARK)
    lobules = canvas.field(1, 9)
    is_septum = abs(lobules) < 0.3 * np.hypot(*np.gradient(lobules, STEP))
    canvas.paint((fat < 0) & is_septum, 8, BRIGHT)
    canvas.paint(skin < 0, 8, BRIGHT)
    for fascia in (fat, muscle, muscle + between(1.8, 2.6)):
        canvas.paint(abs(fascia) < 0.25, 16, BRIGHT)

    from_lumen = abs(canvas.below(0.57, 0.1)) - between(4, 6.5)
    for thickness, level, label in [(3.4, 13, BRIGHT), (2.2, -10, DARK), (0.4, 6, BRIGHT), (0, -35, FLUID)]:
        canvas.paint(from_lumen < thickness, level, label)


def lesions(canvas: Canvas) -> None:
    """Eight faint lesions, large and small, 4 to 8 dB over or under the background."""
    contrast = canvas.rng.uniform(4, 8)
    canvas.paint(True, 0, 2)
    for place, radius in zip(canvas.rng.permutation(9), [11, 11, 8, 8, 6, 6, 4, 4], strict=False):
        sign = 1 if (canvas.labels == 1).sum() > (canvas.labels == 3).sum() else -1
        lesion = canvas.blob(0.18 + 0.32 * (place // 3), 0.18 + 0.32 * (place % 3), radius)
        canvas.paint(lesion, sign * contrast, 2 + sign)


def inclusion(canvas: Canvas) -> None:
    """Even tissue with one large inclusion, 2.5 dB brighter or darker."""
    rng = canvas.rng
    is_brighter, radius = rng.integers(2), rng.uniform(0.18, 0.25) * min(canvas.height, canvas.width)
    canvas.paint(True, 0, 1 if is_brighter else 2)
    inside = canvas.blob(rng.uniform(0.4, 0.6), rng.uniform(0.4, 0.6), radius)
    canvas.paint(inside, 2.5 if is_brighter else -2.5, 2 if is_brighter else 1)


def uneven(canvas: Canvas) -> None:
    """Four lesions in a tissue whose level drifts by a few dB, with no border, as a gland's does."""
    drift = canvas.field(2.5, 20)
    canvas.paint(True, drift, 2)
    for place, sign in zip(canvas.rng.permutation(4), [-1, -1, 1, 1], strict=True):
        lesion = canvas.blob(0.27 + 0.46 * (place // 2), 0.27 + 0.46 * (place % 2), canvas.rng.uniform(7, 11))
        canvas.paint(lesion, drift + sign * canvas.rng.uniform(7, 10), 2 + sign)


def needle(canvas: Canvas) -> None:
    """`lesions` with one point of 50 to 60 dB between them, like a needle's tip or a stone."""
    lesions(canvas)
    level = 40 + 2.5 * abs(canvas.level).max()
    _add_singles(canvas, np.array([[0.34 * canvas.height, 0.66 * canvas.width, level]]))


def texture(canvas: Canvas) -> None:
    """Two tissues of one level. One has few, strong scatterers, so only its statistics tell it apart."""
    depth, across = canvas.rng.uniform(0.4, 0.6, 2)
    canvas.paint(canvas.blob(depth, across, 0.3 * min(canvas.height, canvas.width)), 0, 2, density=0.15)


def layers(canvas: Canvas) -> None:
    """Four flat layers, which could be mistaken for a depth gain."""
    levels = canvas.rng.permutation([-8, 0, 8])
    for depth, level in zip([-1, 0.25, 0.5, 0.75], [*levels, levels[canvas.rng.integers(2)]], strict=True):
        canvas.paint(canvas.below(depth, 0.06) > 0, level, 2 + level // 8)


def uniform(canvas: Canvas) -> None:
    """Plain speckle. Whatever is found in it is the scanner's doing, or invented."""


def sheets(canvas: Canvas) -> None:
    """Three smooth membranes in speckle. They mirror the pulse, as skin and fascia do."""
    for depth in (1 / 6, 1 / 2, 5 / 6):
        course = canvas.z[0] - canvas.below(depth, 0.08, 0.5)[0]
        canvas.place(course, canvas.x, canvas.rng.uniform(0.3, 0.6))


def pairs(canvas: Canvas) -> None:
    """Pairs of points in speckle, along depth and across lines, and single points of known strength."""
    shares = (np.indices((6, 5)).reshape(2, -1).T + 0.5) / (6, 5)
    spots = canvas.rng.permutation(shares * canvas.scanner.size + canvas.rng.uniform(-1, 1, shares.shape))
    gaps = np.array([(gap, 0) for gap in AXIAL_GAPS] * 2 + [(0, gap) for gap in LATERAL_GAPS] * 2)
    middles, others = np.split(spots, [len(gaps)])
    canvas.pairs = np.stack([middles - gaps / 2, middles + gaps / 2], axis=1)
    depth, lateral = canvas.pairs.reshape(-1, 2).T
    canvas.place(depth, lateral, 10 ** (PAIR_DB / 20))
    _add_singles(canvas, np.column_stack([others, SINGLES_DB]))


def _add_singles(canvas: Canvas, singles: Array) -> None:
    canvas.singles = singles
    canvas.place(singles[:, 0], singles[:, 1], 10 ** (singles[:, 2] / 20))


SCENES = {
    scene.__name__: scene
    for scene in (anatomy, lesions, inclusion, uneven, needle, texture, layers, uniform, sheets, pairs)
}
