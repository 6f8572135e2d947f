"""What the first frame of a loop hands to the others, so that they need not search."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.scanner.cells import Cells
from sonobayes.core.scanner.classes import Law
from sonobayes.core.scanner.search import Solution
from sonobayes.core.scanner.survey import Survey
from sonobayes.core.scanner.trust import Floors


@dataclass(frozen=True, eq=False)
class Lead:
    """A frame's trusted floors, its cells' labels, and their law, whose gain is in nepers."""

    floors: Floors
    labels: Array
    law: Law

    def solution_for(self, cells: Cells) -> Solution | None:
        """At the brightness of another frame, or ``None`` if that has other cells."""
        if self.labels.shape != cells.level.shape:
            return None
        gain = self.law.gain / cells.pooled.gain.spreads
        excess = cells.level - cells.pooled.gain.field(gain) - self.law.levels[self.labels]
        levels = self.law.levels + np.median(excess[cells.pooled.weight > 0])
        return Solution(self.labels, Law(levels, self.law.exponents, gain))


def lead_of(survey: Survey, labelling: Ensemble) -> Lead:
    """The lead of a frame whose search has ended."""
    draw = labelling.chains[0].draw
    law = replace(draw.law, gain=draw.law.gain * survey.cells.pooled.gain.spreads)
    return Lead(survey.scene.floors, draw.labels, law)
