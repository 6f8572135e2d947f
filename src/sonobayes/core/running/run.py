"""A run as a value: where it stands, which tasks come next, and where their results take it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import LENGTHENING
from sonobayes.core.chains.stages import Model, Stage, Task
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.paper.stages import PAPER
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.running.known_gain import KnownGain, take_out
from sonobayes.core.running.rounding import rounded
from sonobayes.core.scan import Scan
from sonobayes.core.scanner.lead import Lead
from sonobayes.core.scanner.stages import SCANNER
from sonobayes.core.settings import Settings

MODELS: dict[str, Model[Any]] = {"paper": PAPER, "scanner": SCANNER}


@dataclass(frozen=True, eq=False)
class Run:
    """A model's work so far. It goes on with the first of the model's stages that is due."""

    work: Any
    known_gain: KnownGain | None = None
    given: dict[str, str] = field(default_factory=dict)

    @property
    def scan(self) -> Scan:
        """The scan as it was given."""
        scan: Scan = (self.known_gain or self.work).scan
        return scan

    @property
    def is_done(self) -> bool:
        """Whether no task is left."""
        return not any(stage.is_due(self.work) for stage in self._model.stages)

    def tasks(self) -> list[Task]:
        """What can be done next, in any order and anywhere."""
        return self._stage.tasks(self.work)

    def after(self, results: list[Any]) -> "Run":
        """The run once its `tasks` have given ``results``."""
        return replace(self, work=self._stage.after(self.work, results))

    def restoration(self, status: Status) -> Restoration:
        """The estimates so far."""
        estimates: Restoration = self._model.restoration(self.work, status)
        if self.known_gain:
            estimates = self.known_gain.put_back(estimates)
        if status != "running":
            estimates = rounded(estimates)
        progress = 1.0 if self.is_done else estimates.progress
        return replace(estimates, state=self, progress=progress, given=self.given)

    def resumed(self, iterations: int | None) -> "Run":
        """The run, set to go on: to ``iterations`` if given, and further than it was meant to if it is done."""
        planned = self.work.settings.iterations
        if iterations in (None, planned):
            if not self.is_done:
                return self
            iterations = None if planned is None else math.ceil(LENGTHENING * planned)
        return replace(self, work=self._model.resumed(self.work, iterations))

    @property
    def _model(self) -> Model[Any]:
        return MODELS[self.work.settings.model]

    @property
    def _stage(self) -> Stage[Any]:
        return next(stage for stage in self._model.stages if stage.is_due(self.work))


def fingerprints(psf: Psf | None, held: Array | None, initial: Array | None) -> dict[str, str]:
    """`Restoration.given`."""
    of_psf = fingerprint(psf.kernels, psf.rows if len(psf.rows) > 1 else ()) if psf else ""
    return {"psf": of_psf, "labels": fingerprint(held), "initial_labels": fingerprint(initial)}


def begin(
    scan: Scan,
    psf: Psf | None,
    settings: Settings,
    held: Array | None,
    initial: Array | None,
    lead: Lead | None = None,
) -> Run:
    """Prepare the scan, estimate what is not given, and make a first picture."""
    given = fingerprints(psf, held, initial)
    levelled, known_gain = take_out(scan, settings)
    return Run(MODELS[settings.model].begin(levelled, psf, settings, held, initial, lead), known_gain, given)
