"""What the first frame of a loop hands to the others, so that they need not search."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.scanner.classes import Law
from sonobayes.core.scanner.search import Solution
from sonobayes.core.scanner.survey import Survey


@dataclass(frozen=True, eq=False)
class Lead:
    """A frame's trusted floor, its cells' labels, and their law in the scan's own units."""

    floor: float
    labels: Array
    law: Law

    def solution_for(self, survey: Survey) -> Solution | None:
        """In the units of another frame, or ``None`` if that has other cells."""
        if self.labels.shape != survey.cells.level.shape:
            return None
        return Solution(self.labels, _rescaled(self.law, survey, -1))


def lead_of(survey: Survey, labelling: Ensemble) -> Lead:
    """The lead of a frame whose search has ended."""
    draw = labelling.chains[0].draw
    return Lead(survey.scene.floor, draw.labels, _rescaled(draw.law, survey, +1))


def _rescaled(law: Law, survey: Survey, direction: int) -> Law:
    levels = law.levels + direction * 2 * np.log(survey.scene.unit)
    return replace(law, levels=levels, gain=law.gain * survey.cells.pooled.gain.spreads**direction)
