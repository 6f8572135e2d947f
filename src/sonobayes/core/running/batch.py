"""Restoring the frames of a loop, or many scans."""

import math
import threading
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

from numpy.typing import ArrayLike

from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.geometry.pixels import Window
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.driver import drive
from sonobayes.core.running.region import RegionRun
from sonobayes.core.running.request import RunRequest
from sonobayes.core.running.run import Run
from sonobayes.core.running.scheduling import Compute, StoppedError, computing
from sonobayes.core.scan import Scan, as_scan, checked_image
from sonobayes.core.settings import Settings


def restore_many(
    scans: Scan | ArrayLike | Iterable[Scan | ArrayLike],
    psf: Psf | ArrayLike | None = None,
    *,
    share_psf: bool | None = None,
    skip: Container[int] = (),
    on_error: Callable[[int, InputError], object] | None = None,
    on_update: Callable[[int, Restoration], object] | None = None,
    resume: Callable[[int], Restoration | None] | None = None,
    labels: ArrayLike | Mapping[int, ArrayLike] | None = None,
    initial_labels: ArrayLike | Mapping[int, ArrayLike] | None = None,
    region: Window | None = None,
    scheduler: Any = None,
    stop: threading.Event | None = None,
    **settings: Any,
) -> Iterator[tuple[int, Restoration]]:
    """Restore a stack ``(frame, depth, line)`` or several scans, and yield each with its index as it finishes.

    Frames are read as workers become free, so memory does not grow with their number. The arguments that are not
    listed are those of `restore`.

    Parameters
    ----------
    share_psf
        Treat the scans as one loop: all take the PSF, the gain and the scale of dB of the first, so their levels
        compare. Its classes keep their numbers, and a tissue that appears later gets the next. A frame that the
        PSF does not fit gets its own, with a warning. By default the frames of a stack share, and a list of scans
        does not. Without it, each gets the result that `restore` would give it.
    labels, initial_labels
        One image for all frames, or a dict of them by index.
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
    given = {"labels": labels, "initial_labels": initial_labels}
    by_frame = {name: images for name, images in given.items() if isinstance(images, Mapping)}
    for_all: dict[str, Any] = {name: image for name, image in given.items() if name not in by_frame}
    asked = RunRequest(checked_psf, Settings(**settings), **for_all, region=region)
    frames, is_loop = _frames(scans)
    shares = is_loop if share_psf is None else share_psf

    unhandled: dict[int, InputError] = {}
    refuse = unhandled.__setitem__ if on_error is None else on_error

    def requests(compute: Compute) -> Iterator[tuple[int, Task]]:
        common, is_open = asked, shares or is_loop
        for index, read in enumerate(map(cache, frames)):
            if unhandled or (stop is not None and stop.is_set()):
                return
            try:
                # The first frame is read even if it is skipped, so that a rerun shares what the first run did.
                if is_open:
                    common = _led_by(read(), asked, compute, stop) if shares else asked
                    recording = {"recording": fingerprint(as_scan(read()).data)}
                    common, is_open = replace(common, given=common.given | recording), False
                if index not in skip:
                    own: dict[str, Any] = {name: images.get(index) for name, images in by_frame.items()}
                    yield index, replace(common, **own).first_task(read(), resume(index) if resume else None)
            except StoppedError:
                return
            except InputError as error:
                if index not in skip:
                    refuse(index, error)

    def results() -> Iterator[tuple[int, Restoration]]:
        with computing(scheduler) as compute:
            # A loop's frames are brief, and much of each is one task. So a second frame keeps the other cores busy.
            width = math.ceil(compute.threads / asked.settings.chains) + (shares and compute.threads > 1)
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


def _led_by(
    scan: Scan | ArrayLike, asked: RunRequest, compute: Compute, stop: threading.Event | None
) -> RunRequest:
    """The request for the frames that share what is found in this one."""
    run: Run = compute([asked.first_task(scan)], stop)[0]
    [found] = compute(run.tasks(), stop)
    first_frame = compute.here(partial(run.job.as_first_frame, found, shares_psf=asked.psf is None))
    psf = run.region.moved(run.job.psf, +1) if isinstance(run, RegionRun) else run.job.psf
    given = {"first_frame": fingerprint(run.scan.data), "psf": run.given["psf"]}
    return replace(asked, psf=psf, first_frame=first_frame, given=given)


def _frames(scans: Any) -> tuple[Iterable[Callable[[], Scan | ArrayLike]], bool]:
    """For each frame, a function that reads it; and whether they are several of one stack."""
    if isinstance(scans, Scan) or hasattr(scans, "ndim"):
        stack = scans if isinstance(scans, Scan) else Scan(scans)
        if stack.data.ndim not in (2, 3):
            raise InputError(
                f"A stack must have 3 axes (frame, depth, line), but this has {stack.data.ndim}."
            )
        return (partial(stack.frame, index) for index in range(stack.frame_count)), stack.frame_count > 1
    if isinstance(scans, str | bytes | Mapping) or not isinstance(scans, Iterable):
        raise InputError(
            "Give a stack (frame, depth, line), or a list of scans. To open a file, use read_scan."
        )
    return (partial(_itself, scan) for scan in scans), False


def _itself(scan: Scan | ArrayLike) -> Scan | ArrayLike:
    return scan
