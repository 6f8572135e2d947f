"""The ``run`` command: one frame to a file, or many to a folder."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from sonobayes.cli.describing import summary
from sonobayes.cli.jobs import Job, Planner, frame_title
from sonobayes.cli.sources import Sources, load_scan, tell_notes
from sonobayes.cli.targets import Destination
from sonobayes.cli.terminal import DONE, INTERRUPTED, UNUSABLE, counted, show, tell
from sonobayes.cli.watching import Watch, try_checkpoint, watching
from sonobayes.cli.work import Work
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.batch import restore_many
from sonobayes.core.running.restore import restore
from sonobayes.core.scan import Scan
from sonobayes.io.checkpoint import load_checkpoint
from sonobayes.io.result_file import load_result
from sonobayes.io.scan_folder import distinct_names
from sonobayes.io.writing import make_folder


def restore_inputs(sources: Sources, work: Work, destination: Destination) -> int:
    """Restore every frame that was asked for, and return the exit status."""
    if sources.is_one_file:
        (file,) = sources.files
        scan = load_scan(file, sources.reading)
        frames = sources.frames_of(file, scan)
        if len(frames) == 1 and not destination.is_folder:
            planner = Planner(work, destination, sources.protected, is_batch=False)
            job = planner.plan(file, scan, frames[0], destination.single_target())
            tell_notes(file, scan)
            return _restore_one(job, scan.frame(job.frame), work, destination)
    return _Batch(sources, work, destination).run()


def _restore_one(job: Job, scan: Scan, work: Work, destination: Destination) -> int:
    if job.is_done:
        job.target.write_extras(load_result(job.target.result), overwrite=False)
        show(f"{job.target.result} is finished already.")
        return DONE
    arguments = work.arguments(scan.data.shape)
    with watching(1, destination.checkpoint_seconds) as watch:
        watch.begin(job.title)
        result = restore(
            scan,
            work.psf,
            **arguments,
            resume=_checkpoint_of(job),
            stop=watch.stop,
            on_update=lambda so_far: watch.update(job.title, so_far, job.target.checkpoint),
        )
        _save(job, result)
    if result.status == "finished":
        return DONE
    tell("To go on, repeat the command with --resume.")
    return INTERRUPTED


def _checkpoint_of(job: Job) -> Restoration | None:
    if not job.resumes:
        return None
    earlier = load_checkpoint(job.target.checkpoint)
    tell(f"{job.title}: Resuming at sweep {earlier.sweeps}.")
    return earlier


def _save(job: Job, result: Restoration) -> None:
    if result.status != "finished":
        try_checkpoint(result, job.target.checkpoint)
    job.target.write(result, job.may_replace)
    if result.status == "finished":
        job.target.checkpoint.unlink(missing_ok=True)
    for warning in result.warnings:
        tell(f"Warning: {job.title}: {warning}")
    show(f"{job.title}: {summary(result)}. Wrote {', '.join(map(str, job.target.files))}")


@dataclass
class _Batch:
    """Many frames. One that fails is reported, and the others go on."""

    sources: Sources
    work: Work
    destination: Destination
    jobs: list[Job] = field(default_factory=list)
    shapes: dict[Path, tuple[int, ...]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    statuses: Counter[str] = field(default_factory=Counter)

    def run(self) -> int:
        self.destination.check_folder()
        planner = Planner(self.work, self.destination, self.sources.protected, is_batch=True)
        for file, name in distinct_names(self.sources.files).items():
            try:
                self._plan_file(planner, file, name)
            except InputError as error:
                self._fail(str(file), error)
        waiting = [job for job in self.jobs if not job.is_done and job.title not in self.failures]
        is_stopped = False
        if waiting:
            with watching(len(waiting), self.destination.checkpoint_seconds) as watch:
                # Labels are read to fit a shape, so they need a round for each.
                shapes = dict.fromkeys(self.shapes[job.file] for job in waiting)
                for shape in shapes if self.work.labels_file else [None]:
                    self._restore(watch, shape)
            is_stopped = watch.stop.is_set() and self.statuses["finished"] < len(waiting)
        return self._report(is_stopped)

    def _plan_file(self, planner: Planner, file: Path, name: str) -> None:
        scan = load_scan(file, self.sources.reading)
        frames = self.sources.frames_of(file, scan)
        self.work.arguments(scan.data.shape[-2:])  # Labels that do not fit are this file's failure.
        self.shapes[file] = scan.data.shape[-2:]
        make_folder(self.destination.path)
        tell_notes(file, scan)
        for frame in frames:
            target = self.destination.target_in_folder(
                f"{name}_frame{frame:04}" if scan.frame_count > 1 else name
            )
            try:
                job = planner.plan(file, scan, frame, target)
                if job.is_done and not all(path.exists() for path in target.files):
                    target.write_extras(load_result(target.result), overwrite=False)
            except InputError as error:
                job = Job(file, frame, frame_title(file, scan, frame), target)
                self._fail(job.title, error)
            self.jobs.append(job)

    def _restore(self, watch: Watch, shape: tuple[int, ...] | None) -> None:
        """The frames of this shape, or all."""

        def is_due(job: Job) -> bool:
            return (
                not job.is_done and job.title not in self.failures and shape in (None, self.shapes[job.file])
            )

        def on_update(index: int, so_far: Restoration) -> None:
            watch.update(self.jobs[index].title, so_far, self.jobs[index].target.checkpoint)

        def on_error(index: int, error: InputError) -> None:
            self._fail(self.jobs[index].title, error)
            watch.end(self.jobs[index].title)

        results = restore_many(
            self._frames(),
            self.work.psf,
            **self.work.arguments(shape or ()),
            share_psf=self.work.share_psf,
            skip={index for index, job in enumerate(self.jobs) if not is_due(job)},
            resume=lambda index: _checkpoint_of(self.jobs[index]),
            stop=watch.stop,
            on_update=on_update,
            on_error=on_error,
        )
        for index, result in results:
            try:
                _save(self.jobs[index], result)
            except InputError as error:
                on_error(index, error)
            else:
                self.statuses[result.status] += 1
                watch.end(self.jobs[index].title)

    def _frames(self) -> Iterator[Scan]:
        """A frame for every job, with one file open at a time."""
        for file, jobs in groupby(self.jobs, lambda job: job.file):
            scan = None
            for job in jobs:
                try:
                    scan = scan or load_scan(file, self.sources.reading)
                    frame = scan.frame(job.frame)
                except InputError as error:
                    self._fail(job.title, error)
                    # It is refused in its turn, and keeps the others' indices.
                    frame = Scan(np.empty((0, 0)))
                yield frame

    def _fail(self, title: str, error: InputError) -> None:
        if title not in self.failures:
            self.failures[title] = str(error) if str(error).startswith(title) else f"{title}: {error}"
            tell(f"Error: {self.failures[title]}")

    def _report(self, is_stopped: bool) -> int:
        done_count = sum(job.is_done for job in self.jobs)
        handled = done_count + self.statuses.total() + sum(job.title in self.failures for job in self.jobs)
        counts = {
            "skipped as done already": done_count,
            "stopped": self.statuses["stopped"],
            "not started": len(self.jobs) - handled,
            "failed": len(self.failures),
        }
        rest = "".join(f", {count} {what}" for what, count in counts.items() if count > 0)
        show(f"{counted(self.statuses['finished'], 'frame')} restored{rest}.")
        for title in self.failures:
            show(f"Failed: {title}")
        if is_stopped:
            tell("To go on, repeat the command" + (" with --resume." if self.destination.overwrite else "."))
            return INTERRUPTED
        return UNUSABLE if self.failures else DONE
