"""The search for the number of classes, and for roughly where they lie. The seed has no part in it.

A sampler cannot leave a solution that splits one tissue and merges two others, or that takes layers for gain. So
classes are added one at a time, from several starts, and the solution of the highest score is kept.

A score is the evidence under a Potts prior that follows the `edges`, less their charge for borders that do not.
The search is made again under the `drift` that its first solution shows, if there is one.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes import starts
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.drift import drift_of
from sonobayes.core.classes.fit import RULED_OUT, ClassFit, climbed, prior_evidence
from sonobayes.core.spare_cores import side_by_side

TRIAL_ROUNDS = 4  # Rounds of fitting for every start.
FINAL_ROUNDS = 8  # Further rounds for the best start.
# A loop's later frames pay this multiple of the Potts prior's cost of classes, so that they keep to one division.
LATER_PRICE = 3
# A drift must gain this many nats per independent cell, which it does by chance where there is none.
DRIFT_CHARGE = 0.045
LEAST_DRIFT = 0.17  # Nepers, RMS. A smaller drift could not gain that much, and is not tried.


@dataclass(frozen=True, eq=False)
class Found:
    """The best fit and its ``score``, under the ``drift``. ``scores`` has each number of classes', less the best."""

    fit: ClassFit
    scores: dict[int, float]
    score: float
    drift: Array | float = 0


def search(cells: LabelCells, counts: range, known: Array, first_frame: ClassFit | None = None) -> Found:
    """The best fit with one of these ``counts`` of classes.

    In a loop, the first classes have about the ``known`` levels, which the ``first_frame`` has.
    """
    found = _search(cells, counts, known, first_frame)
    level = cells.level - cells.gain_model.terms.field(found.fit.law.gain)
    drift = drift_of(level, most_likely(found.fit.probability), cells.weight > 0, cells.edges.continuum)
    drift *= 1 - (cells.floor * np.exp(-cells.level - cells.known_gain)).clip(0, 1)  # Fluid does not drift.
    if drift.std() < LEAST_DRIFT:
        return found
    drifting = replace(_search(cells.without(drift), counts, known, first_frame), drift=drift)
    return drifting if drifting.score - found.score > DRIFT_CHARGE * cells.weight.sum() else found


def _search(cells: LabelCells, counts: range, known: Array, first_frame: ClassFit | None) -> Found:
    whole, cells = cells, replace(cells, weight=cells.weight * ~cells.lobes)

    @cache
    def without_data(classes: int) -> float:
        return (LATER_PRICE if first_frame else 1) * prior_evidence(cells, classes)

    @cache
    def score(fit: ClassFit) -> float:
        by_level = most_likely(fit.probability[np.argsort(fit.law.levels)])
        level = cells.level - cells.gain_model.terms.field(fit.law.gain)
        # An empty class has no border to pay for, and so would pass. Only one from a loop's first frame may be empty.
        empty = min(fit.empty, max(fit.classes - known.size, 0))
        charge = cells.edges.charge(level, by_level) + RULED_OUT * empty
        return fit.evidence - without_data(fit.classes) - charge

    def best_of(tried: list[ClassFit]) -> ClassFit:
        trials = side_by_side(lambda fit: climbed(cells, fit, TRIAL_ROUNDS), tried)
        return climbed(cells, max(trials, key=score), FINAL_ROUNDS)

    least, fits = max(int(cells.given.max()), known.size, 1), dict[int, ClassFit]()
    # The best solution is often one with a class too many, merged. Painted or known ones never merge.
    may_merge = counts[-1] > 1 and not cells.given.any() and not known.size
    for count in range(min(least, counts.start), max(counts.stop, counts.start + 1 + may_merge)):
        tried = starts.splits(cells, fits[count - 1]) if count - 1 in fits else []
        if first_frame and count == known.size:
            tried = starts.from_first_frame(cells, known, first_frame)
        if not (tried and first_frame):
            tried.append(starts.clustered(cells, count, known))
            tried += [starts.about_the_median(cells, count, known)] if count > 2 else []
        fits[count] = best_of(tried)
        best = max(counts.start, max(fits.values(), key=score).classes)
        if count > max(best, 2):
            break
    for count in sorted(fits, reverse=True)[1:]:
        if may_merge and count >= max(counts.start, best - 1, 2) and not fits[count + 1].empty:
            fits[count] = max(fits[count], best_of(starts.merges(fits[count + 1])), key=score)
    scores = {count: score(fit) for count, fit in fits.items() if count in counts}
    best = max(scores, key=scores.__getitem__)
    fit = climbed(whole, fits[best], FINAL_ROUNDS) if cells.lobes.any() else fits[best]
    fit = _with_inner_gain(whole, fit)
    if 0 < known.size < best and not cells.given.any():
        fit = fit.like_first_frame()
    return Found(fit, {count: each - scores[best] for count, each in scores.items()}, scores[best])


def _with_inner_gain(cells: LabelCells, fit: ClassFit) -> ClassFit:
    """The gain refitted inside the classes. A bright class leaks into a dark one's rim, which would pass for gain."""
    law, weights = fit.law, fit.probability * cells.weight + np.float32(1e-9)
    gain = climbed(fit.inside(cells), fit, TRIAL_ROUNDS).law.gain
    shifts = np.tensordot(weights, cells.gain_model.terms.field(law.gain - gain)) / weights.sum(axis=(1, 2))
    return replace(fit, law=replace(law, levels=law.levels + shifts, gain=gain))
