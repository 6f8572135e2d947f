"""The ``run`` command: one frame to a file, or many to a folder or a series file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from sonobayes.cli.describing import summary
from sonobayes.cli.jobs import Job, Planner, frame_title
from sonobayes.cli.series_target import SeriesOutput
from sonobayes.cli.sources import Sources, load_scan, tell_notes
from sonobayes.cli.targets import Destination
from sonobayes.cli.terminal import DONE, INTERRUPTED, UNUSABLE, counted, show, tell
from sonobayes.cli.watching import Watch, try_checkpoint, watching
from sonobayes.cli.work import Work
from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.batch import restore_many
from sonobayes.core.running.restore import restore
from sonobayes.core.scan import Scan
from sonobayes.io.checkpoint import load_checkpoint
from sonobayes.io.result_file import load_result
from sonobayes.io.scan_folder import distinct_names
from sonobayes.io.series import other_size
from sonobayes.io.series_file import is_series_file
from sonobayes.io.writing import make_folder


def restore_inputs(sources: Sources, work: Work, destination: Destination) -> int:
    """Restore every frame that was asked for, and return the exit status."""
    if sources.is_one_file:
        (file,) = sources.files
        scan = load_scan(file, sources.reading)
        frames = sources.frames_of(file, scan)
        is_added = scan.frame_count > 1 and destination.is_result_name and is_series_file(destination.path)
        if len(frames) == 1 and not destination.is_folder and not is_added:
            planner = Planner(work, destination, sources.protected, is_batch=False)
            (index,) = frames
            job = Job(file, index, index, frame_title(file, scan, index), destination.single_target())
            job = planner.plan(job, frame := sources.frame_of(scan, index, index))
            tell_notes(file, scan)
            return _restore_one(job, frame, work, destination)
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
            on_update=lambda so_far: watch.update(job.title, job.stamped(so_far), job.target.checkpoint),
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
    result = job.stamped(result)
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
    series: SeriesOutput | None = None

    def run(self) -> int:
        if self.destination.is_result_name:
            is_whole = self.sources.frame is None
            self.series = SeriesOutput.of(self.destination, self.sources.protected, is_whole=is_whole)
        else:
            self.destination.check_folder()
        for position, (file, name) in enumerate(distinct_names(self.sources.files).items()):
            try:
                self._plan_file(file, name, position)
            except InputError as error:
                self._fail(str(file), error)
        if self.series:
            self.series.require_same_work(self.work, {job.index for job in self.jobs})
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

    def _plan_file(self, file: Path, name: str, position: int) -> None:
        scan = load_scan(file, self.sources.reading)
        frames, shape = self.sources.frames_of(file, scan), scan.data.shape[-2:]
        self.work.arguments(shape)  # Labels that do not fit are this file's failure.
        if self.series:
            self._require_fit(scan, position)
        else:
            make_folder(self.destination.path)
        self.shapes[file] = shape
        tell_notes(file, scan)
        for frame in frames:
            index = frame if scan.frame_count > 1 else position
            name_of_frame = f"{name}_frame{frame:04}" if scan.frame_count > 1 else name
            target = (
                self.series.target(index) if self.series else self.destination.target_in_folder(name_of_frame)
            )
            job = Job(file, frame, index, frame_title(file, scan, frame), target)
            try:
                job = self._planned(job, self.sources.frame_of(scan, frame, index))
            except InputError as error:
                self._fail(job.title, error)
            self.jobs.append(job)

    def _require_fit(self, scan: Scan, position: int) -> None:
        """Several files make one series if each is a frame of it."""
        if scan.frame_count > 1 and len(self.sources.files) > 1:
            raise InputError(
                f"It has {scan.frame_count} frames, so it is a series of its own. Run it alone, or give a folder as -o."
            )
        for first, shape in list(self.shapes.items())[:1]:
            if shape != scan.data.shape[-2:]:
                raise InputError(
                    other_size(position, scan.data.shape[-2:], self.sources.files.index(first), shape)
                )

    def _planned(self, job: Job, scan: Scan) -> Job:
        if self.work.share_psf is None:
            self.work = replace(
                self.work,
                share_psf=bool(self.series) or (self.sources.is_one_file and job.title != str(job.file)),
            )
        if self.work.share_psf and not self.work.first_frame:
            self.work = replace(self.work, first_frame=fingerprint(scan.data))
        job = Planner(self.work, self.destination, self.sources.protected, is_batch=True).plan(job, scan)
        if job.is_done and not all(path.exists() for path in job.target.files):
            job.target.write_extras(load_result(job.target.result), overwrite=False)
        return job

    def _restore(self, watch: Watch, shape: tuple[int, ...] | None) -> None:
        """The frames of this shape, or all."""

        def is_due(job: Job) -> bool:
            return (
                not job.is_done and job.title not in self.failures and shape in (None, self.shapes[job.file])
            )

        def on_update(index: int, so_far: Restoration) -> None:
            job = self.jobs[index]
            watch.update(job.title, job.stamped(so_far), job.target.checkpoint)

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
                    frame = self.sources.frame_of(scan, job.frame, job.index)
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
