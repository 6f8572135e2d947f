"""Everything that a run of the paper's model needs in order to go on."""

from dataclasses import dataclass, field

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.scanner.lead import Lead
from sonobayes.core.scanner.survey import Survey
from sonobayes.core.settings import Settings


@dataclass(frozen=True, eq=False)
class Work:
    """A scan, and what each stage has found so far.

    Attributes
    ----------
    samples
        The scan with an RMS of 1.
    labelling, joint
        The chains that find labels to start from, and those of Algorithm 1.
    refine_after
        The sweeps after which the PSF is still to be refined.
    """

    scan: Scan
    settings: Settings
    samples: Array
    psf: Psf
    warnings: tuple[str, ...]
    survey: Survey
    labelling: Ensemble
    refine_after: tuple[int, ...]
    lead: Lead | None
    class_scores: dict[int, float] = field(default_factory=dict)
    searched: Array | None = None
    joint: Ensemble | None = None

    @property
    def kernel(self) -> Array:
        """The PSF, in normalised units."""
        return self.psf.at(0) / self.survey.scene.psf_gain

    @property
    def held(self) -> Array | None:
        """The labels that the user fixed."""
        return self.survey.held

    @property
    def classes(self) -> int:
        """The number of classes."""
        return self.labelling.target.classes
