"""Where the labels' chains start: each searches on its own, and the searches choose the number of classes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.stages import Stage, Task
from sonobayes.core.scanner import labelling
from sonobayes.core.scanner.given_labels import candidate_counts
from sonobayes.core.scanner.search import Solution, class_scores, follow, guess, renumbered, search
from sonobayes.core.scanner.survey import Survey
from sonobayes.core.settings import Settings

STREAM = 3  # Of randomness, under the run's seed.
PREVIEW_CLASSES = 3
# In nats. A chain whose own search ended further behind the best has found a solution of no weight, and gives it up.
TIE = 4.0


def preview(survey: Survey, settings: Settings) -> Ensemble:
    """Chains of one quick guess, for the first picture."""
    counts = candidate_counts(survey.given, settings)
    first = guess(
        np.random.default_rng(0), survey.cells, int(np.clip(PREVIEW_CLASSES, counts[0], counts[-1]))
    )
    return labelling.begin(survey.cells, [first] * settings.chains, survey.noise_variance, settings)


def searching(schedule: Schedule, **overruled: Any) -> Stage[Any]:
    """The stage that fills a work's ``class_scores``, and starts its ``labelling`` under these settings."""

    def tasks(work: Any) -> list[Task]:
        counts, seed = candidate_counts(work.survey.given, work.settings), work.settings.seed or 0
        cells, known = work.survey.cells, work.lead and work.lead.solution_for(work.survey.cells)
        method = partial(follow, cells, known) if known else partial(search, cells, counts)
        return [partial(method, (seed, STREAM, chain)) for chain in range(work.settings.chains)]

    def after(work: Any, searches: list[dict[int, Solution]]) -> Any:
        scores = class_scores(searches)
        count = max(scores, key=scores.__getitem__)
        best = max(
            (found[count] for found in searches if count in found), key=lambda solution: solution.score
        )
        own = [renumbered(found.get(count, best), best) for found in searches]
        starts = [solution if solution.score > best.score - TIE else best for solution in own]
        given = work.survey.cells.given
        starts = [replace(each, labels=np.where(given > 0, given - 1, each.labels)) for each in starts]
        settings = replace(work.settings, **overruled)
        chains = labelling.begin(work.survey.cells, starts, work.survey.noise_variance, settings, schedule)
        return replace(
            work, labelling=chains, class_scores=scores, searched=np.stack([s.labels for s in own])
        )

    return Stage(lambda work: not work.class_scores, tasks, after)
