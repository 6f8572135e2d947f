"""The search for the classes and the gain, before the chains start.

A sampler cannot leave a solution that splits one tissue and merges two others, or that takes layers for gain. So
each chain first searches on its own. It adds one class at a time, by splitting a class or by guessing afresh.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage, optimize
from skimage import measure

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.chains.turns import taking_turns
from sonobayes.core.gibbs.labels import sample_potts
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.scanner import classes
from sonobayes.core.scanner.cells import Cells
from sonobayes.core.scanner.classes import Law
from sonobayes.core.scanner.granularity import USUAL_BETA

HEATS = ((3, 2), (1, 3))  # So many of the best guesses go on, for so many rounds.
# A round ends at a β QUENCH times larger, which removes the strays that any draw has.
PASSES, QUENCH = 6, 2.5
# What a pair of unlike neighbours costs, in nats: less than β, since a border can take many courses.
BORDER_COST = (0.9, 0.35)
# The fainter a border, the more courses fit it. It costs in full from the first gap, and at least the second share.
SHARP, FAINTEST = 2.5, 0.3
# A region of this many speckles pays twice for its place, and a smaller one more: scattered specks are a texture.
SMALL_REGION = 15.0
RIM = 5.0  # Speckles: the thickest rim. One of twice that is a tissue.
# Times the log of the number of measurements. Schwarz's 1 leaves out the choice of its cells.
CLASS_COST = 3.0
# Real tissue has a continuum of levels, and borders have halos. So the fourth class, and each further one, must earn
# these shares of all that classes explain.
USUAL_CLASSES, FURTHER_SHARES = 4, (0.035, 0.1)
FIRST_EXPONENT = 0.3
LEAST_SPLIT = (0.25, 0.55)  # A split begins so many nepers from a class's level, at random.
SPLIT_WIDTHS = (1.0, 3.0)  # In speckles: the power is averaged over so many for that, at random.
CLUSTERING_ROUNDS = 4
# Classes that are less than this far apart, in nepers of level and of roughness, pay up to so many nats.
DISTINCT, TWIN_COST = 0.7, 250.0
FLUID = 2.75  # Nepers, or 12 dB. Classes that are all this far under the typical cell differ only in their clutter.
LEAST_CELLS = 10
GAIN_SHARES = (0.7, 1.3)  # Of the gain that the slopes suggest, in a guess.
# A cell leaves a known solution's label if another gains so many nats a cell, over a square of so many cells.
LOYALTY, MOVED_CELLS, FOLLOWING_ROUNDS = 0.3, 3, 2
PATIENCE = 2  # The search ends once so many more classes have brought nothing.


@dataclass(frozen=True, eq=False)
class Solution:
    """Labels from 0, their law, and the penalised log posterior of both."""

    labels: Array
    law: Law
    score: float = -np.inf


def search(cells: Cells, counts: range, key: tuple[int, ...]) -> dict[int, Solution]:
    """The best solution that was found for each number of classes that was tried."""
    rng, found = np.random.default_rng(key), dict[int, Solution]()
    climbed = partial(_climbed, rng, cells, is_count_given=len(counts) == 1)
    # The best solution is often one with a class too many, merged. Painted classes are never merged.
    may_merge = counts[-1] > 1 and not cells.given.any()
    with taking_turns(cells.level.size):
        for count in range(max(int(cells.given.max()), 1), max(counts.stop, counts.start + 1 + may_merge)):
            guesses = [guess(rng, cells, count)]
            if count - 1 in found:
                guesses += _splits(rng, cells, found[count - 1])
            for entrants, rounds in HEATS:
                guesses = [climbed(solution, rounds) for solution in guesses[:entrants]]
                guesses.sort(key=lambda solution: -solution.score)
            found[count] = guesses[0]
            scores = class_scores([found])
            best = max(scores, key=scores.__getitem__)
            if count >= max(counts.start, best) + (PATIENCE if best < USUAL_CLASSES else 1):
                break
        for count in sorted(found, reverse=True)[1:]:
            if count >= counts.start - 1 and may_merge and count > 1:
                merged = climbed(_merged(found[count + 1]), 3)
                found[count] = max(found[count], merged, key=lambda solution: solution.score)
    return {count: solution for count, solution in found.items() if count in counts}


def follow(cells: Cells, known: Solution, key: tuple[int, ...]) -> dict[int, Solution]:
    """As `search`, from the solution of a scan like this one. Its tissue may have moved, but keeps its law."""
    rng, law = np.random.default_rng(key), known.law
    with taking_turns(cells.level.size):
        costs = ndimage.uniform_filter(classes.energies(cells.pooled, law), (1, MOVED_CELLS, MOVED_CELLS))
        kept = known.labels == np.arange(law.levels.size)[:, None, None]
        labels = np.where(cells.given > 0, cells.given - 1, most_likely(LOYALTY * kept - costs))
        followed = _climbed(rng, cells, Solution(labels, law), FOLLOWING_ROUNDS, is_count_given=True)
    return {law.levels.size: followed}


def renumbered(solution: Solution, like: Solution) -> Solution:
    """With its classes numbered as those that they overlap most in another solution."""
    law, count = solution.law, solution.law.levels.size
    pairs = count * like.labels.reshape(-1).astype(int) + solution.labels.reshape(-1)
    order = optimize.linear_sum_assignment(-np.bincount(pairs, minlength=count**2).reshape(count, count))[1]
    labels = np.argsort(order).astype(np.uint8)[solution.labels]
    return Solution(labels, Law(law.levels[order], law.exponents[order], law.gain), solution.score)


def class_scores(searches: list[dict[int, Solution]]) -> dict[int, float]:
    """The best score of each number of classes that was tried, with the winner's at 0."""
    counts = sorted({count for found in searches for count in found})
    best = np.array([max(found[count].score for found in searches if count in found) for count in counts])
    further = np.array(counts) - USUAL_CLASSES
    best -= np.ptp(best) * (further >= 0) * (FURTHER_SHARES[0] + FURTHER_SHARES[1] * further)
    return dict(zip(counts, (best - best.max()).tolist(), strict=True))


def guess(rng: np.random.Generator, cells: Cells, count: int) -> Solution:
    """Cluster the level, under a random share of the gain that its slopes suggest."""
    has_data, gain = cells.plain.weight > 0, cells.slope_gain * rng.uniform(*GAIN_SHARES)
    level = cells.level - cells.plain.gain.field(gain)
    values, given = level[has_data][::3], cells.given
    low, high = np.quantile(values, [0.002, 0.998])
    levels = low + (high - low) * (np.arange(count) + rng.uniform(0.1, 0.9, count)) / count
    levels = _named_by_paint(levels, level, given)
    for _ in range(CLUSTERING_ROUNDS):
        nearest = _nearest(levels, values)
        sizes, totals = (np.bincount(nearest, weights, count) for weights in (None, values))
        levels = _named_by_paint(np.where(sizes, totals / np.maximum(sizes, 1), levels), level, given)
    labels = np.where(given > 0, given - 1, _nearest(levels, level)).astype(np.uint8)
    return Solution(labels, Law(levels, np.full(count, FIRST_EXPONENT), gain))


def _nearest(levels: Array, values: Array) -> Array:
    order = np.argsort(levels)
    return np.asarray(order[np.searchsorted((levels[order][1:] + levels[order][:-1]) / 2, values)])


def _named_by_paint(levels: Array, level: Array, given: Array) -> Array:
    """Give each painted class the level under its paint, so that a few strokes name a whole tissue."""
    if not given.any():
        return levels
    painted = np.unique(given[given > 0]) - 1
    means = np.array([level[given == label + 1].mean() for label in painted])
    named = np.empty_like(levels)
    named[painted] = means
    replaced = optimize.linear_sum_assignment(np.abs(means[:, None] - levels))[1]
    named[np.setdiff1d(np.arange(levels.size), painted)] = np.delete(levels, replaced)
    return named


def _splits(rng: np.random.Generator, cells: Cells, solution: Solution) -> list[Solution]:
    """A new class of the cells that are darker than theirs, and one of the brighter: each where most is gained."""
    law, count = solution.law, solution.law.levels.size
    usual, splits = law.levels[solution.labels], []
    ratio = np.exp(cells.plain.log_power - cells.plain.gain.field(law.gain) - usual)
    for side in (-1, 1):
        excess = np.log(smoothed(ratio, (rng.uniform(*SPLIT_WIDTHS) / np.sqrt(cells.speckles),) * 2))
        is_apart = (side * excess > rng.uniform(*LEAST_SPLIT)) & (cells.plain.weight > 0) & (cells.given == 0)
        if is_apart.any():
            parent = np.bincount(solution.labels[is_apart], excess[is_apart] ** 2).argmax()
            is_apart &= solution.labels == parent
            grown = Law(
                np.append(law.levels, (usual + excess)[is_apart].mean()),
                np.append(law.exponents, FIRST_EXPONENT),
                law.gain,
            )
            splits.append(Solution(np.where(is_apart, np.uint8(count), solution.labels), grown))
    return splits


def _merged(solution: Solution) -> Solution:
    """With the two nearest levels as one class. The last class takes the number that falls free."""
    law = solution.law
    gaps = np.abs(law.levels[:, None] - law.levels) + np.tril(np.full((law.levels.size,) * 2, np.inf))
    kept, dropped = np.unravel_index(gaps.argmin(), gaps.shape)
    numbers, order = np.arange(law.levels.size, dtype=np.uint8), np.arange(law.levels.size)
    numbers[-1], order[dropped] = dropped, order[-1]
    numbers[dropped] = kept
    return Solution(
        numbers[solution.labels], Law(law.levels[order[:-1]], law.exponents[order[:-1]], law.gain)
    )


def _climbed(
    rng: np.random.Generator, cells: Cells, solution: Solution, rounds: int, *, is_count_given: bool
) -> Solution:
    labels, law, is_free = solution.labels, solution.law, cells.held == 0
    for _ in range(rounds):
        law = classes.with_better_levels(cells.pooled, labels, classes.by_moments(cells.pooled, labels, law))
        if law.levels.size > 1:
            energies = classes.energies(cells.pooled, law)
            labels = sample_potts(rng, labels, energies, is_free, USUAL_BETA, PASSES)
            cold = QUENCH * USUAL_BETA[0], QUENCH * USUAL_BETA[1]
            labels = sample_potts(rng, labels, QUENCH * energies, is_free, cold, PASSES // 2)
    plain = classes.improved(cells.plain, labels, classes.by_moments(cells.plain, labels, law))
    score = -classes.energy(cells.plain, labels, plain) - _cost_of_map(cells, labels, plain)
    return Solution(labels, law, score - _cost_of_classes(labels, plain, is_count_given=is_count_given))


def _gaps(law: Law) -> Array:
    """How far each two classes are apart, in nepers of level and of roughness."""
    places = np.column_stack([law.levels, np.log(law.exponents)])
    return np.asarray(np.linalg.norm(places[:, None] - places, axis=2), np.float32)


def _cost_of_classes(labels: Array, law: Law, *, is_count_given: bool) -> float:
    """Two classes that hardly differ are one tissue, cut up to follow its speckle. One of a few cells is no better.

    A user who gives their number may know of tissues that hardly differ. Then only fluid is not to be cut up.
    """
    sizes = np.bincount(labels.reshape(-1), minlength=law.levels.size)
    typical = np.quantile(law.levels, 0.5, weights=sizes, method="inverted_cdf")
    gaps = _gaps(replace(law, levels=np.maximum(law.levels, typical - FLUID)))
    is_suspect = (law.levels < typical - FLUID) | (not is_count_given)
    twins = np.triu(np.maximum(1 - gaps / DISTINCT, 0) * np.outer(is_suspect, is_suspect), 1).sum()
    return float(TWIN_COST * (twins + np.sum(sizes < LEAST_CELLS)))


def _cost_of_map(cells: Cells, labels: Array, law: Law) -> float:
    """In nats: its borders, a place for each region, and Schwarz's penalty for each class's two parameters.

    A region that is not worth its place is charged what it gains over taking a neighbour's class. So is a rim, as far
    as its class consists of rims: thin regions between a darker and a brighter one, which blur makes of any border.
    """
    count, place = law.levels.size, np.log(max(float(cells.plain.weight.sum()), 2))
    if count == 1:
        return 0.0
    regions = measure.label(labels, background=-1, connectivity=1).reshape(-1) - 1
    sharpness = np.clip(_gaps(law) / SHARP, FAINTEST, 1) * ~np.eye(count, dtype=bool)
    shared = _shared_borders(labels, regions, count)
    sizes, own = np.bincount(regions), np.zeros(regions.max() + 1, int)
    own[regions] = labels.reshape(-1)
    borders = np.sum(np.tensordot(BORDER_COST, shared, 1) * sharpness[own], axis=1)
    lengths, rise = shared.sum(axis=0), law.levels - law.levels[own, None]
    darker, brighter = np.sum(lengths * (rise < 0), axis=1), np.sum(lengths * (rise > 0), axis=1)
    costs = np.column_stack(
        [np.bincount(regions, cost.reshape(-1)) for cost in classes.energies(cells.plain, law)]
    )
    merged = np.min(costs, axis=1, where=lengths > 0, initial=costs.max())
    gains = np.maximum(merged - costs[np.arange(own.size), own] - borders, 0)
    places = place * (1 + SMALL_REGION / np.maximum(sizes * cells.speckles, 1))
    thickness = 2 * sizes * np.sqrt(cells.speckles) / (darker + brighter + 1)
    rims = 4 * darker * brighter / (darker + brighter + 1) ** 2 * np.clip(2 - thickness / RIM, 0, 1)
    rims *= (np.bincount(own, rims * sizes) / np.maximum(np.bincount(own, sizes), 1))[own]
    charges = np.minimum(gains, places + rims * gains)
    return float(borders.sum() / 2 + charges.sum() + (count - 1) * CLASS_COST * place)


def _shared_borders(labels: Array, regions: Array, count: int) -> Array:
    """``(axis, region, class)``: the pairs of cells, along depth and across lines, that a region has with a class."""
    shared, numbers = np.zeros((2, (regions.max() + 1) * count)), regions.reshape(labels.shape)
    for axis, pairs in enumerate(shared):
        label, number = labels.swapaxes(0, axis), numbers.swapaxes(0, axis)
        meet = label[1:] != label[:-1]
        for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            pairs += np.bincount(count * number[here][meet] + label[there][meet], minlength=pairs.size)
    return shared.reshape(2, -1, count)
