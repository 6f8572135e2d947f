"""A run as a value: where it stands, which tasks come next, and where their results take it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sonobayes.core.arrays import Array
from sonobayes.core.chains.drawing import then_drawing
from sonobayes.core.chains.ensemble import LENGTHENING
from sonobayes.core.chains.stages import Stage, Task
from sonobayes.core.classes.first_frame import FirstFrame
from sonobayes.core.classes.job import RestorationJob
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.paper import stages as paper
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.running.known_gain import KnownGain, take_out
from sonobayes.core.running.region import Region
from sonobayes.core.running.rounding import rounded
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.scanner import job as scanner_job
from sonobayes.core.scanner import stages as scanner
from sonobayes.core.settings import Settings

# For each model, what makes its job, and its first stage.
MODELS: dict[str, tuple[Callable[..., RestorationJob], Callable[..., Stage]]] = {
    "paper": (paper.surveyed, paper.PaperSearch),
    "scanner": (scanner_job.surveyed, scanner.Searching),
}
UNLIKE_FIRST_FRAME = (
    "This frame's spectrum is unlike the first frame's, so it got its own PSF, gain and scale of dB. "
    "Its levels and class numbers do not compare with the other frames'."
)


@dataclass(frozen=True, eq=False)
class Run:
    """A model's work so far on a ``region`` of the ``scan``, which is as it was given."""

    stage: Stage
    scan: Scan
    region: Region
    known_gain: KnownGain | None
    given: dict[str, str]

    @property
    def job(self) -> RestorationJob:
        """The scan, its settings and its survey, which every stage has."""
        job: RestorationJob = self.stage.job
        return job

    @property
    def is_done(self) -> bool:
        """Whether no task is left."""
        return not self.stage.tasks()

    def tasks(self) -> list[Task]:
        """What can be done next, in any order and anywhere."""
        return self.stage.tasks()

    def after(self, results: list[Any]) -> "Run":
        """The run once its `tasks` have given ``results``."""
        return replace(self, stage=then_drawing(self.stage.after(results)))

    def restoration(self, status: Status) -> Restoration:
        """The estimates so far."""
        estimates: Restoration = self.stage.restoration(status)
        if self.known_gain:
            estimates = self.known_gain.put_back(estimates)
        if status != "running":
            estimates = rounded(estimates)
        progress = 1.0 if self.is_done else estimates.progress
        return replace(
            self.region.placed(estimates, self.scan), state=self, progress=progress, given=self.given
        )

    def resumed(self, iterations: int | None) -> "Run":
        """The run, set to go on: to ``iterations`` if given, and further than it was meant to if it is done."""
        planned = self.job.settings.iterations
        if iterations in (None, planned):
            if not self.is_done:
                return self
            iterations = None if planned is None else math.ceil(LENGTHENING * planned)
        return replace(self, stage=self.stage.resumed(iterations))


def fingerprints(psf: Psf | None, held: Array | None, initial: Array | None) -> dict[str, str]:
    """The hashes of what the user gave, for `Restoration.given`."""
    of_psf = fingerprint(psf.kernels, psf.rows if len(psf.rows) > 1 else ()) if psf else ""
    return {"psf": of_psf, "labels": fingerprint(held), "initial_labels": fingerprint(initial)}


def begin(
    scan: Scan,
    region: Region,
    psf: Psf | None,
    settings: Settings,
    held: Array | None,
    initial: Array | None,
    first_frame: FirstFrame | None,
    given: dict[str, str],
) -> Run:
    """Prepare the scan, estimate what is not given, and make a first picture."""
    is_estimate = first_frame is not None and first_frame.spectra is not None
    given = fingerprints(None if is_estimate else psf, held, initial) | given
    without_gain, known_gain = take_out(region.scan(scan), settings)
    warnings: tuple[str, ...] = ()
    if first_frame and not first_frame.fits(as_floats(without_gain.data)):
        psf, first_frame, warnings = None, None, (UNLIKE_FIRST_FRAME,)
    if first_frame and first_frame.shape != without_gain.data.shape:
        first_frame = replace(first_frame, gain=None)
    shared = ("psf", *["gain"] * (first_frame.gain is not None), "scale") if first_frame else ()
    surveyed, first_stage = MODELS[settings.model]
    job = surveyed(without_gain, psf, replace(settings, shared=shared), held, initial, first_frame)
    return Run(first_stage(replace(job, warnings=warnings + job.warnings)), scan, region, known_gain, given)
