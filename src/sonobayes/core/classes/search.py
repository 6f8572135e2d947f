"""The search for the number of classes, and for roughly where they lie. The seed has no part in it.

A sampler cannot leave a solution that splits one tissue and merges two others, or that takes layers for gain. So
classes are added one at a time, from several starts, and the solution of the highest score is kept.

Real tissue is a continuum of levels, in which one more class always raises the evidence. So a solution's score is
its evidence, less the charge of `edges` for borders that lie on no edge.
"""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes import starts
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.edges import border_charge, flatness_of
from sonobayes.core.classes.fit import ClassFit, climbed

TRIAL_ROUNDS = 4  # For every start.
FINAL_ROUNDS = 8  # For the best of them.
CLASS_CHARGE = 20  # Nats: what the best of many starts gains from plain speckle, by chance.


@dataclass(frozen=True, eq=False)
class Found:
    """The best fit, and the score of each number of classes with the winner's at 0."""

    fit: ClassFit
    scores: dict[int, float]


def search(cells: LabelCells, counts: range, known: Array, first_frame: ClassFit | None = None) -> Found:
    """The best fit with one of these ``counts`` of classes.

    In a loop, the first classes have about the ``known`` levels, which the ``first_frame`` has.
    """
    whole, cells = cells, replace(cells, weight=cells.weight * ~cells.lobes)
    flatness = flatness_of(cells)

    def score(fit: ClassFit) -> float:
        by_level = most_likely(fit.probability[np.argsort(fit.law.levels)])
        return fit.evidence - border_charge(by_level, flatness) - CLASS_CHARGE * fit.classes

    def best_of(tried: list[ClassFit]) -> ClassFit:
        return climbed(
            cells, max((climbed(cells, fit, TRIAL_ROUNDS) for fit in tried), key=score), FINAL_ROUNDS
        )

    least, fits = max(int(cells.given.max()), known.size, 1), dict[int, ClassFit]()
    # The best solution is often one with a class too many, merged. Classes with a name are never merged.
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
        if may_merge and count >= max(counts.start, best - 1, 2):
            fits[count] = max(fits[count], best_of(starts.merges(fits[count + 1])), key=score)
    scores = {count: score(fit) for count, fit in fits.items() if count in counts}
    best = max(scores, key=scores.__getitem__)
    fit = climbed(whole, fits[best], FINAL_ROUNDS) if cells.lobes.any() else fits[best]
    return Found(fit, {count: each - scores[best] for count, each in scores.items()})
