"""A run as a value: where it stands, which tasks come next, and where their results take it.

It searches for the classes, samples labels on the coarse grid, and then samples the fine grid. For the paper's
model the coarse labels are only the start.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.given_labels import candidate_counts
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.sampler.ensemble import Ensemble
from sonobayes.core.sampler.scheduling import Task
from sonobayes.core.scan import Scan
from sonobayes.core.scene import Scene, paper_scene, scanner_scene
from sonobayes.core.segmentation import grid
from sonobayes.core.segmentation.search import search
from sonobayes.core.segmentation.start import guess
from sonobayes.core.settings import Settings
from sonobayes.core.stages import deconvolution, joint, labelling, refining

PREVIEW_CLASSES = 3
# A finished run that is resumed goes on to this many times its length.
LENGTHENING = 1.5


@dataclass(frozen=True, eq=False)
class Run:
    """Everything that a run needs in order to go on.

    Attributes
    ----------
    coarse
        The chains of the coarse grid. Until ``class_scores`` is filled, it is one guess, for the first picture.
    fine
        The chains of the fine grid, once they have started.
    refine_after
        The fine grid's sweeps after which the PSF is still to be refined.
    """

    scan: Scan
    settings: Settings
    scene: Scene
    survey: labelling.Survey
    coarse: Ensemble
    refine_after: tuple[int, ...]
    class_scores: dict[int, float] = field(default_factory=dict)
    fine: Ensemble | None = None

    @property
    def is_done(self) -> bool:
        """Whether no task is left."""
        return self.fine is not None and self.fine.is_done

    def tasks(self) -> list[Task]:
        """What can be done next, in any order and anywhere."""
        if not self.class_scores:
            counts = candidate_counts(self.survey.given, self.settings)
            return [partial(search, self.survey.cells, classes, self.survey.given) for classes in counts]
        if not self.coarse.is_done:
            return self.coarse.tasks()
        if self.fine is None:
            stage = joint if self.settings.model == "paper" else deconvolution
            return [partial(stage.begin, self.scene, self.survey, self.coarse, self.settings)]
        if self._is_due_to_refine():
            return [partial(refining.refine, self.scene, self.fine)]
        return self.fine.tasks()

    def after(self, results: list[Any]) -> "Run":
        """The run once its `tasks` have given ``results``."""
        if not self.class_scores:
            best, top = max(results, key=lambda found: found[1])
            scores = {len(draw.levels): score - top for draw, score in results}
            return replace(
                self, coarse=labelling.begin(self.survey, best, self.settings), class_scores=scores
            )
        if not self.coarse.is_done:
            return replace(self, coarse=self.coarse.after(results))
        if self._is_due_to_refine():
            scene, fine = results[0]
            return replace(self, scene=scene, fine=fine, refine_after=self.refine_after[1:])
        return replace(self, fine=results[0] if self.fine is None else self.fine.after(results))

    def resumed(self, iterations: int | None) -> "Run":
        """The run, set to go on: to ``iterations`` if given, and further than it was meant to if it is done."""
        is_paper = self.settings.model == "paper"
        traced = self.fine if is_paper else self.coarse
        if iterations is None or iterations == self.settings.iterations:
            if self.fine is None or not self.fine.is_done:
                return self
            if self.settings.iterations is not None:
                return self.resumed(int(np.ceil(LENGTHENING * self.settings.iterations)))
            if is_paper or not self.coarse.failures(self.coarse.pool()):
                return replace(
                    self, fine=self.fine.lengthened(int(LENGTHENING * self.fine.sweeps), exactly=False)
                )
            return replace(
                self,
                coarse=self.coarse.lengthened(int(LENGTHENING * self.coarse.sweeps), exactly=False),
                fine=None,
            )
        if traced is None or not self.class_scores:
            return replace(self, settings=replace(self.settings, iterations=iterations))
        if iterations <= (least := max(traced.sweeps, traced.schedule.burn_in)):
            raise InputError(
                f"To resume, iterations must be over {least}: it counts the sweeps made and the burn-in."
            )
        settings = replace(self.settings, iterations=iterations, burn_in=traced.schedule.burn_in)
        traced = traced.lengthened(iterations, exactly=True)
        # The scanner model's TRF is conditional on the labels, so it starts again when they go on.
        return replace(
            self,
            settings=settings,
            coarse=self.coarse if is_paper else traced,
            fine=traced if is_paper else None,
        )

    def _is_due_to_refine(self) -> bool:
        if self.fine is None or not self.refine_after:
            return False
        return self.fine.sweeps >= min(self.refine_after[0], self.fine.schedule.burn_in)


def begin(scan: Scan, psf: Psf | None, settings: Settings, held: Array | None, initial: Array | None) -> Run:
    """Prepare the scan, estimate what is not given, and guess labels for a first picture."""
    is_scanner, steps = settings.model == "scanner", settings.prepare
    scene = scanner_scene(scan.data, psf, steps) if is_scanner else paper_scene(scan.data, psf)
    if settings.refine_psf is None:
        # On plain speckle with clutter, refinement fits the PSF to the clutter, and sharpens less.
        is_helpful = not is_scanner or scene.white_noise is not None or scene.knows_phase
        settings = replace(settings, refine_psf=psf is None and is_helpful and scene.can_show_phase)
    held, initial = (None if labels is None else scene.shifted(labels, -1) for labels in (held, initial))
    survey = labelling.survey(
        scene, held, initial, fits_gain=is_scanner and steps.depth_gain, has_clutter=steps.clutter
    )
    counts = candidate_counts(survey.given, settings)
    classes = int(np.clip(PREVIEW_CLASSES, counts[0], counts[-1]))
    given = grid.majority(survey.given, survey.cells.power.shape)
    first = guess(np.random.default_rng(0), survey.cells, classes, given)
    return Run(
        scan,
        settings,
        scene,
        survey,
        labelling.begin(survey, first, settings),
        refining.SWEEPS[settings.model] if settings.refine_psf else (),
    )
