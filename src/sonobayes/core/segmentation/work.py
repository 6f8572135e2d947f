"""The work of a run, and the two stages on the coarse grid that both models begin with."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.chains.stages import Stage, Task
from sonobayes.core.model import grid
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.segmentation import labelling
from sonobayes.core.segmentation.given_labels import candidate_counts
from sonobayes.core.segmentation.scene import Scene
from sonobayes.core.segmentation.search import search
from sonobayes.core.segmentation.start import guess
from sonobayes.core.settings import Settings

PREVIEW_CLASSES = 3


@dataclass(frozen=True, eq=False)
class Work:
    """Everything that a run needs in order to go on.

    Attributes
    ----------
    coarse, fine
        The chains of each grid. Until ``class_scores`` is filled, ``coarse`` is one guess, for the first picture.
    is_start
        Whether the coarse labels only start the fine grid's.
    refine_after
        The fine grid's sweeps after which the PSF is still to be refined.
    """

    scan: Scan
    settings: Settings
    held: Array | None
    scene: Scene
    survey: labelling.Survey
    coarse: Ensemble
    is_start: bool
    refine_after: tuple[int, ...] = ()
    class_scores: dict[int, float] = field(default_factory=dict)
    fine: Ensemble | None = None

    @property
    def psf(self) -> Psf:
        return self.scene.psf

    @property
    def classes(self) -> int:
        return self.coarse.target.classes


def first_work(
    scan: Scan, settings: Settings, scene: Scene, held: Array | None, initial: Array | None, *, is_start: bool
) -> Work:
    """Measure the scene, and guess labels for a first picture."""
    steps = settings.prepare
    shifted = (None if labels is None else scene.shifted(labels, -1) for labels in (held, initial))
    survey = labelling.survey(
        scene, *shifted, fits_gain=steps.depth_gain and not is_start, has_clutter=steps.clutter
    )
    counts = candidate_counts(survey.given, settings)
    classes = int(np.clip(PREVIEW_CLASSES, counts[0], counts[-1]))
    given = grid.majority(survey.given, survey.cells.power.shape)
    first = guess(np.random.default_rng(0), survey.cells, classes, given)
    return Work(
        scan, settings, held, scene, survey, labelling.begin(survey, first, settings, is_start), is_start
    )


def is_due_to_refine(work: Work) -> bool:
    """Whether the PSF is to be refined before the next sweep."""
    if work.fine is None or not work.refine_after:
        return False
    return work.fine.sweeps >= min(work.refine_after[0], work.fine.schedule.burn_in)


def _searches(work: Work) -> list[Task]:
    counts = candidate_counts(work.survey.given, work.settings)
    return [partial(search, work.survey.cells, classes, work.survey.given) for classes in counts]


def _with_best(work: Work, results: list[Any]) -> Work:
    best, top = max(results, key=lambda found: found[1])
    scores = {len(draw.levels): score - top for draw, score in results}
    coarse = labelling.begin(work.survey, best, work.settings, work.is_start)
    return replace(work, coarse=coarse, class_scores=scores)


SEARCH: Stage[Work] = Stage(lambda work: not work.class_scores, _searches, _with_best)
