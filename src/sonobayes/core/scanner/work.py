"""Everything that a run of the scanner model needs in order to go on."""

from dataclasses import dataclass, field

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.preparation.prepare import PreparedScan
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.scanner.deconvolution import Deconvolution
from sonobayes.core.scanner.echogenicity import Echogenicity
from sonobayes.core.scanner.lead import Lead
from sonobayes.core.scanner.survey import Survey
from sonobayes.core.settings import Settings


@dataclass(frozen=True, eq=False)
class Work:
    """A scan, and what each stage has found so far.

    Attributes
    ----------
    held
        The labels that the user fixed.
    prepared
        What was done to the scan. Its samples are in the survey's scene, and not kept here.
    labelling
        The chains of the labels. Until ``class_scores`` is filled, they are one guess, for the first picture.
    searched
        The labels that each chain's search ended at, numbered as its draws are.
    """

    scan: Scan
    settings: Settings
    held: Array | None
    prepared: PreparedScan
    psf: Psf
    survey: Survey
    labelling: Ensemble
    lead: Lead | None
    class_scores: dict[int, float] = field(default_factory=dict)
    searched: Array | None = None
    echogenicity: Echogenicity | None = None
    deconvolution: Deconvolution | None = None

    @property
    def classes(self) -> int:
        """The number of classes."""
        return self.labelling.target.classes
