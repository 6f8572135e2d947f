"""Restoring the frames of a loop, or many scans."""

import math
import threading
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.geometry.pixels import Window
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.driver import drive
from sonobayes.core.running.free_memory import free_bytes
from sonobayes.core.running.new_tissues import NewTissues
from sonobayes.core.running.request import RunRequest
from sonobayes.core.running.run import Run
from sonobayes.core.running.scheduling import Cluster, Compute, Local, StoppedError, computing
from sonobayes.core.scan import Scan, as_scan, checked_image
from sonobayes.core.settings import MAX_CLASSES, Settings

FrameReader: TypeAlias = Callable[[], Scan | ArrayLike]


def restore_many(
    scans: Scan | ArrayLike | Iterable[Scan | ArrayLike],
    psf: Psf | ArrayLike | None = None,
    *,
    share_psf: bool | None = None,
    skip: Container[int] = (),
    earlier: Iterable[Restoration] | None = None,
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

    Frames run side by side, and are read as cores become free, so memory does not grow with their number. Worker
    processes get whole frames, which come back without a ``state``. The arguments that are not listed are those of
    `restore`.

    Parameters
    ----------
    share_psf
        Treat the scans as one loop: all take the PSF, the gain and the scale of dB of the first, so their levels
        compare. Its classes keep their numbers, and each tissue that appears later gets one of its own. A frame
        that the PSF does not fit gets its own, with a warning. By default the frames of a stack share, and a list
        of scans does not. Without it, each gets the result that `restore` would give it.
    labels, initial_labels
        One image for all frames, or a dict of them by index.
    skip
        Indices to leave out, such as those that an earlier run has done.
    earlier
        The loop's frames that are done, in order, so that their tissues keep their numbers. By default those of
        ``skip``, if that is a series.
    on_error
        Called with the index and the error of a scan that cannot be used, and the others go on. Without it,
        the error is raised once the scans under way have been yielded.
    on_update
        Called with an index and the estimates so far. A worker gives them only once a minute.
    resume
        Gives for an index the restoration to go on from, or ``None``.
    """
    if unknown := set(settings) - {each.name for each in fields(Settings)}:
        raise TypeError(f"restore_many() got unexpected arguments: {', '.join(sorted(unknown))}")
    # A PSF that no frame could use is refused once, here.
    checked_psf = psf if psf is None or isinstance(psf, Psf) else Psf(checked_image(psf, "PSF"))
    given = {"labels": labels, "initial_labels": initial_labels}
    by_frame = {name: images for name, images in given.items() if isinstance(images, Mapping)}
    for_all: dict[str, Any] = {name: image for name, image in given.items() if name not in by_frame}
    asked = RunRequest(checked_psf, Settings(**settings), **for_all, region=region)
    frames, is_loop = _frames(scans)
    earlier = skip.values() if earlier is None and isinstance(skip, Mapping) else earlier
    batch = _Batch(
        asked, by_frame, skip, resume, on_error, stop, NewTissues(() if earlier is None else earlier)
    )
    return batch.results(
        frames, scheduler, on_update, is_loop=is_loop, shares=is_loop if share_psf is None else share_psf
    )


@dataclass
class _Batch:
    """A call of `restore_many` while it runs.

    Attributes
    ----------
    request
        What the frames have in common. ``by_frame`` has the labels that were given frame by frame.
    under_way
        For each frame that is not yielded yet, how many of its classes keep their numbers.
    frame_bytes
        The memory that the latest frame's run needs.
    """

    request: RunRequest
    by_frame: dict[str, Mapping[int, ArrayLike]]
    skip: Container[int]
    resume: Callable[[int], Restoration | None] | None
    on_error: Callable[[int, InputError], object] | None
    stop: threading.Event | None
    tissues: NewTissues
    under_way: dict[int, int] = field(default_factory=dict)
    unhandled: dict[int, InputError] = field(default_factory=dict)
    frame_bytes: int = 0

    def results(
        self,
        frames: Iterable[FrameReader],
        scheduler: Any,
        on_update: Callable[[int, Restoration], object] | None,
        *,
        is_loop: bool,
        shares: bool,
    ) -> Iterator[tuple[int, Restoration]]:
        done: dict[int, Restoration] = {}
        with computing(scheduler) as compute:
            starts = self._starts(frames, compute, is_loop=is_loop, shares=shares)
            has_room = partial(self._has_room, compute)
            for index, outcome in drive(starts, compute, on_update, self.stop, has_room):
                if isinstance(outcome, InputError):
                    self._refuse(index, outcome)
                else:
                    done[index] = outcome
                yield from self._in_turn(done)
        self.under_way = {index: self.under_way[index] for index in done}  # The others were stopped.
        yield from self._in_turn(done)
        if self.unhandled:
            first = min(self.unhandled)
            raise InputError(f"Scan {first}: {self.unhandled[first]}") from self.unhandled[first]

    def _in_turn(self, done: dict[int, Restoration]) -> Iterator[tuple[int, Restoration]]:
        """Yield the frames that are done. One with a new tissue waits for earlier ones, so its number is repeatable."""
        first = self.request.first_frame
        for index in sorted(done):
            if not first or len(done[index].class_std) <= first.levels.size or index == min(self.under_way):
                yield index, self.tissues.numbered(done.pop(index), self.under_way.pop(index))

    def _starts(
        self, frames: Iterable[FrameReader], compute: Compute, *, is_loop: bool, shares: bool
    ) -> Iterator[tuple[int, Task]]:
        is_stopped, needs_first = self.stop.is_set if self.stop else bool, shares or is_loop
        for index, read in enumerate(map(cache, frames)):
            if self.unhandled or is_stopped():
                return
            try:
                # The first frame is read even if it is skipped, so that a rerun shares what the first run did.
                if needs_first:
                    if shares:
                        sharing = partial(_sharing, self.request, self.request.first_task(read()))
                        [self.request] = compute([sharing], is_stopped)
                    given = self.request.given | {"recording": fingerprint(as_scan(read()).data)}
                    self.request, needs_first = replace(self.request, given=given), False
                if index not in self.skip:
                    yield index, self._start(index, read())
            except StoppedError:
                return
            except InputError as error:
                if index not in self.skip:
                    self._refuse(index, error)

    def _start(self, index: int, scan: Scan | ArrayLike) -> Task:
        own: dict[str, Any] = {name: images.get(index) for name, images in self.by_frame.items()}
        request = replace(self.request, **own)
        task = request.first_task(scan, self.resume(index) if self.resume else None)
        self.frame_bytes = request.needed_bytes(scan)
        painted = [np.max(image) for image in (request.labels, request.initial_labels) if image is not None]
        first = request.first_frame
        self.under_way[index] = int(max(first.levels.size, 0, *painted)) if first else MAX_CLASSES
        return task

    def _has_room(self, compute: Compute, count: int) -> bool:
        most = compute.threads
        # A cluster has a second frame at hand for each thread, so that none waits for the network.
        if isinstance(compute, Cluster):
            return count < 2 * most
        # Here a frame's chains fill some threads, and one more frame fills the gaps.
        if isinstance(compute, Local):
            most = min(math.ceil(most / self.request.settings.chains) + 1, most)
        return count < most and (count + 1) * self.frame_bytes < free_bytes()[0]

    def _refuse(self, index: int, error: InputError) -> None:
        self.under_way.pop(index, None)
        (self.on_error or self.unhandled.__setitem__)(index, error)


def _sharing(asked: RunRequest, start: Callable[[], Run]) -> RunRequest:
    """The request for a loop's frames: with the PSF, the gain and the classes of the frame that ``start`` begins."""
    run = start()
    first_frame = run.job.as_first_frame(run.job.search_task()(), shares_psf=asked.psf is None)
    psf = run.region.moved(run.job.psf, +1)
    given = {"first_frame": fingerprint(run.scan.data), "psf": run.given["psf"]}
    return replace(asked, psf=psf, first_frame=first_frame, given=given)


def _frames(scans: Any) -> tuple[Iterable[FrameReader], bool]:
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
    return map(lambda scan: lambda: scan, scans), False
