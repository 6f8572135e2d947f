"""Restoring the frames of a loop, or many scans."""

import math
import threading
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.driver import drive
from sonobayes.core.running.request import first_task
from sonobayes.core.running.run import Run
from sonobayes.core.running.scheduling import Compute, StoppedError, computing
from sonobayes.core.scan import Scan, checked_image
from sonobayes.core.settings import Settings
from sonobayes.core.survey.lead import Lead


def restore_many(
    scans: Scan | ArrayLike | Iterable[Scan | ArrayLike],
    psf: Psf | ArrayLike | None = None,
    *,
    share_psf: bool = False,
    skip: Container[int] = (),
    on_error: Callable[[int, InputError], object] | None = None,
    on_update: Callable[[int, Restoration], object] | None = None,
    resume: Callable[[int], Restoration | None] | None = None,
    labels: ArrayLike | None = None,
    initial_labels: ArrayLike | None = None,
    scheduler: Any = None,
    stop: threading.Event | None = None,
    **settings: Any,
) -> Iterator[tuple[int, Restoration]]:
    """Restore a stack ``(frame, depth, line)`` or several scans, and yield each with its index as it finishes.

    Frames are read as workers become free, so memory does not grow with their number. Unless they ``share_psf``,
    each gets the result that `restore` would give it. The arguments that are not listed are those of `restore`.

    Parameters
    ----------
    share_psf
        Treat the scans as one loop: all take the PSF, the gain and the scale of dB of the first, so their levels
        compare. Its classes keep their numbers, and a tissue that appears later gets the next. A frame that the
        PSF does not fit gets its own, with a warning.
    skip
        Indices to leave out, such as those that an earlier run has done.
    on_error
        Called with the index and the error of a scan that cannot be used, and the others go on. Without it,
        the error is raised once the scans under way have been yielded.
    on_update
        Called with an index and the estimates so far.
    resume
        Gives for an index the restoration to go on from, or ``None``.
    """
    if unknown := set(settings) - {field.name for field in fields(Settings)}:
        raise TypeError(f"restore_many() got unexpected arguments: {', '.join(sorted(unknown))}")
    # A PSF that no frame could use is refused once, here.
    checked_psf = psf if psf is None or isinstance(psf, Psf) else Psf(checked_image(psf, "PSF"))
    shared = _Shared(checked_psf, Settings(**settings), labels, initial_labels)
    frames = _frames(scans)

    unhandled: dict[int, InputError] = {}
    refuse = unhandled.__setitem__ if on_error is None else on_error

    def requests(compute: Compute) -> Iterator[tuple[int, Task]]:
        common, is_open = shared, share_psf
        for index, read in enumerate(frames):
            if unhandled or (stop is not None and stop.is_set()):
                return
            try:
                # The first frame is read even if it is skipped, so that a rerun shares what the first run did.
                if is_open:
                    common, is_open = shared.as_found_in(read(), compute, stop), False
                if index not in skip:
                    yield index, common.task(read(), resume(index) if resume else None)
            except StoppedError:
                return
            except InputError as error:
                if index not in skip:
                    refuse(index, error)

    def results() -> Iterator[tuple[int, Restoration]]:
        with computing(scheduler) as compute:
            # A loop's frames are brief, and much of each is one task. So a second frame keeps the other cores busy.
            width = math.ceil(compute.threads / shared.settings.chains) + (share_psf and compute.threads > 1)
            for index, result in drive(
                requests(compute), compute, width=width, on_update=on_update, stop=stop
            ):
                if isinstance(result, InputError):
                    refuse(index, result)
                else:
                    yield index, result
        if unhandled:
            first = min(unhandled)
            raise InputError(f"Scan {first}: {unhandled[first]}") from unhandled[first]

    return results()


@dataclass(frozen=True, eq=False)
class _Shared:
    """What every frame is restored with."""

    psf: Psf | None
    settings: Settings
    labels: ArrayLike | None
    initial_labels: ArrayLike | None
    lead: Lead | None = None

    def task(self, scan: Scan | ArrayLike, resume: Restoration | None) -> Task:
        return first_task(scan, self.psf, self.settings, self.labels, self.initial_labels, resume, self.lead)

    def as_found_in(
        self, scan: Scan | ArrayLike, compute: Compute, stop: threading.Event | None
    ) -> "_Shared":
        run: Run = compute([self.task(scan, None)], stop)[0]
        [found] = compute(run.tasks(), stop)
        lead = compute.here(partial(run.job.lead_of, found, shares_psf=self.psf is None))
        return replace(self, psf=run.job.psf, lead=lead)


def _frames(scans: Any) -> Iterable[Callable[[], Scan | ArrayLike]]:
    """For each frame, a function that reads it."""
    if isinstance(scans, Scan) or hasattr(scans, "ndim"):
        stack = scans if isinstance(scans, Scan) else Scan(scans)
        if stack.data.ndim not in (2, 3):
            raise InputError(
                f"A stack must have 3 axes (frame, depth, line), but this has {stack.data.ndim}."
            )
        return (partial(stack.frame, index) for index in range(stack.frame_count))
    if isinstance(scans, str | bytes | Mapping) or not isinstance(scans, Iterable):
        raise InputError(
            "Give a stack (frame, depth, line), or a list of scans. To open a file, use read_scan."
        )
    return (partial(_itself, scan) for scan in scans)


def _itself(scan: Scan | ArrayLike) -> Scan | ArrayLike:
    return scan
