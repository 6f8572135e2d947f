"""A run: what was asked for, and what has come of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, TypeAlias

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measures.regions import Window
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan


class Method(Enum):
    """The value goes between the scan's name and a layer's role, so that methods can be compared."""

    SONOBAYES = ""
    HMC = " HMC"
    L2 = " ℓ2"
    L1 = " ℓ1"
    EM = " EM"

    @property
    def samples(self) -> bool:
        """Whether it runs chains and gives a `Restoration`. The others give a TRF alone."""
        return self in (Method.SONOBAYES, Method.HMC)


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """What a method without chains gives."""

    trf: Array
    bmode: Array
    status: str = "finished"
    progress: float = 1.0


Outcome: TypeAlias = Restoration | Deconvolution

# News of a run comes by frame. Under this key comes the scan itself, to show until there is an estimate.
PREVIEW = -1


@dataclass(frozen=True, eq=False)
class Request:
    """The widget's settings at a press of Run, as plain values.

    Attributes
    ----------
    scan, frames, window
        All the samples, perhaps lazy; the index of each frame to restore; and the block within a frame.
    psf
        With its rows counted from the top of the scan, not of the window.
    options
        Keyword arguments of the method's function.
    remove_offsets
        Whether each line's mean is taken off first, for a method that prepares nothing itself.
    scan_code, psf_code
        Python expressions for ``scan`` and ``psf``.
    """

    method: Method
    scan: Scan
    frames: tuple[tuple[int, ...], ...]
    window: Window
    psf: Psf | None
    options: Mapping[str, Any]
    remove_offsets: bool
    scan_code: str
    psf_code: str | None

    @property
    def origin(self) -> tuple[int, ...]:
        """The index in the scan of the first sample that is restored."""
        return (*self.frames[0], self.window[0].start, self.window[1].start)

    def read(self, position: int) -> Scan:
        """The window of one of the frames, in memory."""
        return replace(self.scan, data=np.asarray(self.scan.data[(*self.frames[position], *self.window)]))

    def window_psf(self) -> Psf | None:
        """The PSF with its rows counted from the top of the window."""
        top = self.window[0].start
        return self.psf and Psf(self.psf.kernels, tuple(row - top for row in self.psf.rows))


@dataclass(frozen=True, eq=False)
class Run:
    """``layer.metadata["sonobayes"].run``.

    Attributes
    ----------
    request
        ``None`` for a result that was read from a file.
    results
        By position in ``request.frames``.
    failures
        Why a frame of a stack could not be restored.
    resumptions
        The ``iterations`` of each press of Continue that changed where the run ends.
    """

    request: Request | None
    results: Mapping[int, Outcome] = field(default_factory=dict)
    failures: Mapping[int, str] = field(default_factory=dict)
    resumptions: tuple[int | None, ...] = ()
    is_running: bool = False

    @property
    def result(self) -> Outcome:
        """The result, or the last frame's if there are several."""
        return self.results[max(self.results)]

    @property
    def frame_count(self) -> int:
        """How many frames were asked for."""
        return len(self.request.frames) if self.request else 1

    @property
    def progress(self) -> float:
        """The share of the work that is done."""
        shares = (1 if result.status == "finished" else result.progress for result in self.results.values())
        return (sum(shares) + len(self.failures)) / self.frame_count

    @property
    def unfinished(self) -> set[int]:
        """The frames that were stopped, or never started."""
        done = {at for at, result in self.results.items() if result.status == "finished"}
        return set(range(self.frame_count)) - done - set(self.failures)

    @property
    def to_continue(self) -> set[int]:
        """The frames that Continue works on: the unfinished ones first, then those whose chains are kept."""
        kept = {at for at, result in self.results.items() if getattr(result, "state", None) is not None}
        return (self.unfinished or kept) if self.request else set()

    def updated(self, news: Mapping[int, Outcome | str]) -> "Run":
        """With newer results, or failures, for some frames."""
        results = {at: item for at, item in news.items() if not isinstance(item, str)}
        failures = {at: item for at, item in news.items() if isinstance(item, str)}
        return replace(self, results={**self.results, **results}, failures={**self.failures, **failures})

    def ended(self) -> "Run":
        """With each frame that was still running marked as stopped."""
        results = {
            at: replace(result, status="stopped") if result.status == "running" else result
            for at, result in self.results.items()
        }
        return replace(self, results=results, is_running=False)
