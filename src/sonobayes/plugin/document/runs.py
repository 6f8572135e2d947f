"""What a press of Run asks for, and what the method has made of the scan."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, TypeAlias

from sonobayes import PreparationSteps, Psf, Restoration, Scan
from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import Window
from sonobayes.core.running.region import region_of

if TYPE_CHECKING:
    from sonobayes.plugin.document.document import Document


class Method(Enum):
    """What Run can run. The value follows the scan's name in its layers' names, so that methods can be compared."""

    SONOBAYES = ""
    HMC = " HMC"
    L2 = " ℓ2"
    L1 = " ℓ1"
    EM = " EM"

    @property
    def has_chains(self) -> bool:
        """Whether it runs chains and gives a `Restoration`. The others give a TRF alone."""
        return self in (Method.SONOBAYES, Method.HMC)


@dataclass(frozen=True, eq=False)
class Request:
    """The form's settings, as plain values.

    Attributes
    ----------
    scan, frames, region
        All the samples, perhaps lazy; the frames to restore; and the block of each, or ``None`` for all of it.
    is_loop
        Whether the frames take the PSF, the gain and the 0 dB of the scan's first.
    options
        Keyword arguments of the method's function.
    scan_code, psf_code
        Python expressions for ``scan`` and ``psf``.
    """

    method: Method
    scan: Scan
    frames: tuple[int, ...]
    is_loop: bool
    region: Window | None
    psf: Psf | None
    options: Mapping[str, Any]
    scan_code: str
    psf_code: str | None = None


def arguments_of(result: Restoration) -> dict[str, Any]:
    """The ``options``, ``region`` and ``psf`` that gave a result."""
    options = result.settings.arguments()
    if options["prepare"] == PreparationSteps():
        del options["prepare"]
    psf = result.psf if result.given.get("psf") else None
    return {"options": options, "region": region_of(result), "psf": psf}


@dataclass(frozen=True, eq=False)
class BaselineResult:
    """What a method without chains gives."""

    trf: Array
    bmode: Array
    status: str
    progress: float


Outcome: TypeAlias = Restoration | BaselineResult


@dataclass(eq=False)
class RunRecord:
    """``layer.metadata["sonobayes"].run``. Its mappings are replaced and never changed, so threads may read them.

    Attributes
    ----------
    frames, region
        The frames that it is meant to have a result for; and the block of each, or ``None`` for all of it.
    request
        ``None`` for what came from a file or a study.
    computed, stored
        By frame, the outcomes of the request; and those from a file or from the loop's earlier run, perhaps lazy.
    failures
        Why a frame of a loop could not be restored.
    resumptions
        The ``iterations`` of each press of Continue that changed where the run ends.
    """

    document: "Document"
    method: Method
    frames: tuple[int, ...]
    region: Window | None
    request: Request | None = None
    computed: Mapping[int, Outcome] = field(default_factory=dict)
    stored: Mapping[int, Outcome] = field(default_factory=dict)
    failures: Mapping[int, str] = field(default_factory=dict)
    resumptions: tuple[int | None, ...] = ()
    is_running: bool = False
    _next_resumption: tuple[int | None, ...] = ()  # It joins ``resumptions`` at the run's next update.

    @property
    def results(self) -> Mapping[int, Any]:
        """The outcomes by frame, without what the user has done to them."""
        if self.computed and self.stored:
            return ChainMap(self.computed, self.stored)  # type: ignore[arg-type]
        return self.computed or self.stored

    @property
    def result(self) -> Any:
        """The outcome, or the last frame's if there are several, with the user's objects and paint."""
        last = max(self.results)
        return self.document.frame(last, self) if self.method.has_chains else self.results[last]

    def frame_near(self, frame: int) -> int:
        """``frame`` if it has an outcome, and else the first frame that has one."""
        return frame if frame in self.results else min(self.results, default=self.frames[0])

    @property
    def is_loop(self) -> bool:
        """Whether it covers several frames."""
        return len(self.frames) > 1

    @property
    def requested(self) -> tuple[int, ...]:
        """The frames that it computes."""
        return self.request.frames if self.request else ()

    @property
    def progress(self) -> float:
        """The share of the work that is done."""
        shares = (1 if result.status == "finished" else result.progress for result in self.computed.values())
        return (sum(shares) + len(self.failures)) / max(len(self.requested), 1)

    @property
    def unfinished(self) -> set[int]:
        """The frames that were stopped, or never started."""
        done = {frame for frame, result in self.computed.items() if result.status == "finished"}
        return {*self.requested, *self.computed} - done - set(self.failures)

    @property
    def to_continue(self) -> set[int]:
        """The frames that Continue works on: the unfinished ones first, then those whose chains are kept."""
        resumable = {frame for frame, x in self.computed.items() if getattr(x, "state", None) is not None}
        return (self.unfinished or resumable) if self.request else set()

    def resume(self, sweeps: int) -> int | None:
        """Note a press of Continue, and give its ``iterations``: ``sweeps`` if that is more, and else ``None``."""
        is_single = self.method.has_chains and not self.is_loop
        is_raised = is_single and sweeps > (self.result.settings.iterations or self.result.sweeps)
        iterations = sweeps if is_raised else None
        self._next_resumption = (iterations,) if is_raised or not self.unfinished else ()
        return iterations

    def update(self, updates: Mapping[int, Outcome | str]) -> None:
        """Take newer outcomes, or failures, for some frames."""
        outcomes = {frame: item for frame, item in updates.items() if not isinstance(item, str)}
        failures = {frame: item for frame, item in updates.items() if isinstance(item, str)}
        self.computed, self.failures = {**self.computed, **outcomes}, {**self.failures, **failures}
        self.resumptions, self._next_resumption = self.resumptions + self._next_resumption, ()
        self.document.touch()

    def end(self) -> None:
        """Mark running frames as stopped. This run replaces the method's earlier one, unless it computed nothing."""
        self.computed = {
            frame: replace(result, status="stopped") if result.status == "running" else result
            for frame, result in self.computed.items()
        }
        self.is_running, runs = False, self.document.runs
        rivals = [run for run in runs if run.method is self.method and run is not self]
        self.document.runs = [run for run in runs if run not in (rivals if self.computed else [self])]
        self.document.changed.emit()
