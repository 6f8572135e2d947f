"""What one method has made of a scan."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from sonobayes import Restoration
from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import Window
from sonobayes.plugin.document.request import Method, Request

if TYPE_CHECKING:
    from sonobayes.plugin.document.document import Document


@dataclass(frozen=True, eq=False)
class Sharpened:
    """What a method without chains gives."""

    trf: Array
    bmode: Array
    status: str
    progress: float


Outcome: TypeAlias = Restoration | Sharpened


@dataclass(eq=False)
class RunRecord:
    """``layer.metadata["sonobayes"].run``. Its mappings are replaced and never changed, so threads may read them.

    Attributes
    ----------
    frames, region
        Those that it is meant to have a result for; and the block of each, or ``None`` for all of it.
    request
        ``None`` for what came from a file or a study.
    made, kept
        The outcomes of the request; and those of a file, or of the loop's other frames, which may be lazy.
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
    made: Mapping[int, Outcome] = field(default_factory=dict)
    kept: Mapping[int, Outcome] = field(default_factory=dict)
    failures: Mapping[int, str] = field(default_factory=dict)
    resumptions: tuple[int | None, ...] = ()
    is_running: bool = False

    @property
    def results(self) -> Mapping[int, Any]:
        """The outcomes by frame, without what the user has done to them."""
        return ChainMap(self.made, self.kept) if self.made and self.kept else self.made or self.kept  # type: ignore[arg-type]

    @property
    def result(self) -> Any:
        """The outcome, or the last frame's if there are several, with the user's objects and paint."""
        last = max(self.results)
        return self.document.frame(last, self) if self.method.samples else self.results[last]

    @property
    def is_loop(self) -> bool:
        """Whether it covers several frames."""
        return len(self.frames) > 1

    @property
    def asked(self) -> tuple[int, ...]:
        """The frames that it computes."""
        return self.request.frames if self.request else ()

    @property
    def progress(self) -> float:
        """The share of the work that is done."""
        shares = (1 if result.status == "finished" else result.progress for result in self.made.values())
        return (sum(shares) + len(self.failures)) / max(len(self.asked), 1)

    @property
    def unfinished(self) -> set[int]:
        """The frames that were stopped, or never started."""
        done = {frame for frame, result in self.made.items() if result.status == "finished"}
        return {*self.asked, *self.made} - done - set(self.failures)

    @property
    def to_continue(self) -> set[int]:
        """The frames that Continue works on: the unfinished ones first, then those whose chains are kept."""
        resumable = {frame for frame, x in self.made.items() if getattr(x, "state", None) is not None}
        return (self.unfinished or resumable) if self.request else set()

    def update(self, news: Mapping[int, Outcome | str]) -> None:
        """Take newer outcomes, or failures, for some frames."""
        self.made = {**self.made, **{at: item for at, item in news.items() if not isinstance(item, str)}}
        self.failures = {**self.failures, **{at: item for at, item in news.items() if isinstance(item, str)}}
        self.document.touch()

    def end(self) -> None:
        """Mark what was still running as stopped. The method's earlier run gives way, unless nothing came of this."""
        self.made = {
            frame: replace(result, status="stopped") if result.status == "running" else result
            for frame, result in self.made.items()
        }
        self.is_running, runs = False, self.document.runs
        rivals = [run for run in runs if run.method is self.method and run is not self]
        self.document.runs = [run for run in runs if run not in (rivals if self.made else [self])]
        self.document.changed.emit()
