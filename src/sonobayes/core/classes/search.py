"""The search for the number of classes, and for roughly where they lie. The seed has no part in it.

A sampler cannot leave a solution that splits one tissue and merges two others, or that takes layers for gain. So
classes are added one at a time, by splitting a class or by guessing afresh, and the evidence decides.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.fit import ClassFit, climbed
from sonobayes.core.classes.law import Law
from sonobayes.core.echo.gain import SIZES

TRIAL_ROUNDS, FINAL_ROUNDS = 4, 8  # For every guess, and for the best of them.
# In a continuum of levels any further class gains something. So the third must gain so many nats a measurement, and
# each further one twice as many as the one before. Among even tissues, this share of that will do.
CLASS_PRICE, EVEN_SHARE = 0.0025, 0.25
SPECK_PRICE = 0.001  # Likewise for the second, which in plain speckle would gain by the brightest specks.
# Of all that classes explain. A class for the blurred rims of strong borders would gain about this.
RIM_SHARE = 0.01
USUAL_CLASSES = 3  # Up to this many, the search speckles two classes past the best; beyond, one.
FIRST_DRIFTS = (SIZES[5], 2), (SIZES[-4], 2)  # With each of the cells' ``slopes``.
# In cells: the smoothing under which a lesion stands out, and that which shows a texture.
NEAR, WIDE = 1.3, 3
STANDS_OUT = (1.5, 3.5)  # Standard deviations: faint and large, or strong and small.
CLUSTERING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Found:
    """The best fit, the score of each number of classes with the winner's at 0, and a number that came close."""

    fit: ClassFit
    scores: dict[int, float]
    runner_up: int | None = None


def search(cells: LabelCells, counts: range, known: Array, first_frame: ClassFit | None = None) -> Found:
    """The best fit with one of these ``counts`` of classes.

    In a loop, the first classes have about the ``known`` levels, and ``first_frame`` is the first frame's fit.
    """
    least, fits = max(int(cells.given.max()), known.size, 1), dict[int, ClassFit]()
    # The best solution is often one with a class too many, merged. Classes with a name are never merged.
    may_merge = counts[-1] > 1 and not cells.given.any() and not known.size
    for count in range(min(least, counts.start), max(counts.stop, counts.start + 1 + may_merge)):
        guesses = (
            _splits(cells, fits[count - 1])
            if count - 1 in fits
            else _as_led(cells, count, known, first_frame)
        )
        if not (guesses and first_frame):
            guesses = [guess(cells, count, known, way) for way in range(2)] + guesses
            guesses += [_about_the_median(cells, count, known, way) for way in range(2 * (count > 2))]
        fits[count] = _best(
            cells, [replace(fit, drift=first_frame.drift) for fit in guesses] if first_frame else guesses
        )
        best = max(counts.start, max(fits, key=_scores(cells, fits)[0].__getitem__))
        if count > best + (count < USUAL_CLASSES):
            break
    for count in sorted(fits, reverse=True)[1:]:
        if may_merge and count >= max(counts.start, best - 1, 2):
            merged = _best(cells, _merges(fits[count + 1]))
            fits[count] = max(fits[count], merged, key=lambda fit: fit.score)
    scores, price = _scores(cells, {count: fit for count, fit in fits.items() if count in counts})
    first, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    return Found(fits[first], scores, next((count for count in others if scores[count] > -price), None))


def guess(cells: LabelCells, count: int, known: Array, way: int = 0) -> ClassFit:
    """Clusters of the level, less the gain that its slopes suggest, or in the second ``way`` less the drift too."""
    level = cells.level - cells.smooth.terms.field(cells.slopes[way])
    level = (level + ndimage.gaussian_filter(_excess(cells, cells.slopes[way]), 1)) / 2
    values = level[cells.weight > 0]
    low, high = np.quantile(values, [1 / 200, 199 / 200])
    levels = np.linspace(low, high, 2 * count + 1)[1::2]
    for _ in range(CLUSTERING_ROUNDS):
        nearest = _nearest(levels, values)
        sizes = np.bincount(nearest, minlength=count)
        levels = np.where(sizes, np.bincount(nearest, values, count) / np.maximum(sizes, 1), levels)
    return _clustered(cells, level, levels, known, way)


def _about_the_median(cells: LabelCells, count: int, known: Array, way: int) -> ClassFit:
    """One tissue that fills most of the scan, with lesions in it that are darker or brighter."""
    level = ndimage.gaussian_filter(_excess(cells, cells.slopes[way]), NEAR)
    low, middle, high = np.percentile(level[cells.weight > 0], [25, 50, 75])
    return _clustered(cells, level, middle + 2 * (high - low) * (np.arange(count) - count // 2), known, way)


def _as_led(cells: LabelCells, count: int, known: Array, first_frame: ClassFit | None) -> list[ClassFit]:
    """The first frame's classes, however few of them this one shows: by their levels, and where they lay before."""
    if first_frame is None or known.size != count:
        return []
    guesses = []
    for way, slopes in enumerate(cells.slopes):
        level = ndimage.gaussian_filter(_excess(cells, slopes), NEAR)
        guesses.append(_fit_of(cells, _nearest(known, level), known, known, way))
    if first_frame.probability.shape[1:] == cells.level.shape:
        smooth, waves = np.zeros_like(cells.slopes[0]), cells.smooth.spectra.shape[1]
        smooth[smooth.size - waves :] = first_frame.law.smooth[first_frame.law.smooth.size - waves :]
        placed = _fit_of(cells, most_likely(first_frame.probability), known, known, 0)
        guesses.append(replace(placed, law=Law(known, first_frame.law.tails, smooth)))
    return guesses


def _clustered(cells: LabelCells, level: Array, levels: Array, known: Array, way: int) -> ClassFit:
    """Each cell in the class of the nearest level. A painted or a known class takes the cluster that is like it."""
    named = dict(enumerate(known))
    painted = {label - 1: level[cells.given == label].mean() for label in np.unique(cells.given) if label}
    if named := named | painted:
        gaps = (np.array(list(named.values()))[:, None] - levels) ** 2
        taken, others = optimize.linear_sum_assignment(gaps)[1], np.setdiff1d(range(levels.size), list(named))
        ordered = np.empty_like(levels)
        ordered[list(named)], ordered[others] = levels[taken], np.delete(levels, taken)
        ordered[list(painted)] = list(painted.values())
        levels = ordered
    return _fit_of(cells, _nearest(levels, level), levels, known, way)


def _fit_of(cells: LabelCells, labels: Array, levels: Array, known: Array, way: int) -> ClassFit:
    labels = np.where(cells.given > 0, cells.given - 1, labels)
    probability = (labels == np.arange(levels.size)[:, None, None]).astype(np.float32)
    return ClassFit(
        probability, Law(levels, np.full(levels.size, 1 / 4), cells.slopes[way]), FIRST_DRIFTS[way], known
    )


def _nearest(levels: Array, values: Array) -> Array:
    order = np.argsort(levels)
    return np.asarray(order[np.searchsorted((levels[order][1:] + levels[order][:-1]) / 2, values)])


def _excess(cells: LabelCells, coefficients: Array) -> Array:
    """The log of each cell's mean power, less the gain and the drift."""
    return np.asarray(np.log(np.exp(cells.log_power).mean(axis=0)) - cells.smooth.terms.field(coefficients))


def _splits(cells: LabelCells, fit: ClassFit) -> list[ClassFit]:
    """With a new class: of darker cells, of brighter ones, or of the commonest class's rougher or brighter half."""
    law, labels, is_open = fit.law, most_likely(fit.probability), (cells.weight > 0) & (cells.given == 0)
    if not is_open.any():
        return []
    residual = _excess(cells, law.smooth) - law.levels[labels]
    near, splits = ndimage.gaussian_filter(residual * (cells.weight > 0), NEAR), []
    near = (near - np.median(near[is_open])) / (near.std() + 1e-9)
    for is_apart in (is_open & (side * near > least) for side in (-1, 1) for least in STANDS_OUT):
        if is_apart.any():
            parent = np.bincount(labels[is_apart], near[is_apart] ** 2).argmax()
            splits.append((is_apart & (labels == parent), fit))
    inside = is_open & (labels == np.bincount(labels[is_open]).argmax())
    roughness = np.log1p(
        3 * np.mean((cells.log_power - cells.smooth.terms.field(law.smooth) - law.levels[labels]) ** 2, 0)
    )
    even = replace(fit, law=replace(law, smooth=cells.slopes[0]), drift=FIRST_DRIFTS[0])
    for feature, start in ((roughness, fit), (_excess(cells, cells.slopes[0]), even)):
        wide = ndimage.gaussian_filter((feature - feature[inside].mean()) * inside, WIDE)
        splits.append((inside & (wide > 0), start))
    return [_with_class(cells, start, is_apart) for is_apart, start in splits if is_apart.any()]


def _with_class(cells: LabelCells, fit: ClassFit, members: Array) -> ClassFit:
    probability, law = np.concatenate([fit.probability * ~members, [members]], dtype=np.float32), fit.law
    weights = probability * cells.weight + 1e-9
    levels = np.sum(weights * _excess(cells, law.smooth), axis=(1, 2)) / weights.sum(axis=(1, 2))
    return replace(fit, probability=probability, law=Law(levels, np.append(law.tails, 1 / 4), law.smooth))


def _merges(fit: ClassFit) -> list[ClassFit]:
    """With two classes of neighbouring levels as one, for the two nearest pairs."""
    fit, merges = fit.reordered(np.argsort(fit.law.levels)), []
    for lower in np.argsort(np.diff(fit.law.levels))[:2]:
        pair = fit.probability[lower : lower + 2]
        merged = fit.reordered(np.delete(np.arange(fit.classes), lower + pair.sum(axis=(1, 2)).argmin()))
        merged.probability[lower] = pair.sum(axis=0)
        merges.append(merged)
    return merges


def _best(cells: LabelCells, guesses: list[ClassFit]) -> ClassFit:
    tried = (climbed(cells, fit, TRIAL_ROUNDS) for fit in guesses)
    return climbed(cells, max(tried, key=lambda fit: fit.score), FINAL_ROUNDS)


def _scores(cells: LabelCells, fits: dict[int, ClassFit]) -> tuple[dict[int, float], float]:
    """The score of each number of classes, and the price of the third class."""
    evidence, counts = np.array([fit.score for fit in fits.values()]), np.array(list(fits))
    measurements = len(cells.log_power) * cells.speckles * float(cells.weight.sum())
    third = CLASS_PRICE * max(cells.continuum, EVEN_SHARE) * measurements
    scores = evidence - third * np.maximum(2**counts / 4, 1) - RIM_SHARE * np.ptp(evidence) * counts
    scores -= SPECK_PRICE * measurements * (counts > 1)
    return dict(zip(fits, (scores - scores.max()).tolist(), strict=True)), third
