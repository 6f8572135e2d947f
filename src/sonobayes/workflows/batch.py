"""Restores the frames of a `BatchPlan`, and saves each as it ends."""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np

from sonobayes import plots
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.batch import restore_many
from sonobayes.core.scan import Scan
from sonobayes.io.export.figure_file import save_figure
from sonobayes.io.export.result import EXPORT_SUFFIXES, export_result
from sonobayes.io.store.checkpoint import load_checkpoint, save_checkpoint
from sonobayes.io.store.result import load_result, save_result
from sonobayes.io.store.series import load_series
from sonobayes.io.store.series_writing import has_waiting_frames, save_series
from sonobayes.io.writing import locked
from sonobayes.workflows.frames import SKIPPED, WAITING, FrameJob
from sonobayes.workflows.options import CHECKPOINT_SECONDS
from sonobayes.workflows.planning import BatchPlan
from sonobayes.workflows.reruns import save_over

Outcomes: TypeAlias = Iterator[tuple[FrameJob, Restoration]]

RUN_TIME_PER_WRITE_TIME = 10  # On a slow disk, checkpoints are spaced so that they cost a tenth at most.


def carry_out(plan: BatchPlan, stop: threading.Event) -> None:
    """Restore and save what is waiting, until ``stop`` is set."""
    groups: dict[object, list[FrameJob]] = {}
    for job in plan.jobs:
        if job.status == WAITING:  # One call of `restore_many` has one first frame, and one image of labels.
            groups.setdefault((job.shares_from, id(job.labels)), []).append(job)
    results = chain.from_iterable(_restored(plan, jobs, stop) for jobs in groups.values())
    if plan.series_file is None:
        done = (job for job in plan.jobs if job.status == SKIPPED and not all(map(Path.exists, job.files)))
        _save_separate_files(plan, chain(((job, load_result(job.output)) for job in done), results))
    elif plan.series_file == plan.frames.output:
        _save_series(plan, results, plan.series_file)
    else:
        _replace_series(plan, results, plan.series_file)


def is_stopped(plan: BatchPlan) -> bool:
    """Whether there is a frame to go on with."""
    return any(job.status in (WAITING, "stopped") for job in plan.jobs)


def _restored(plan: BatchPlan, jobs: list[FrameJob], stop: threading.Event) -> Outcomes:
    """Restore a group of frames. The frame that they share a PSF from, if any, is listed first but not restored."""
    first, due = jobs[0].shares_from, dict[int, float]()
    jobs, seconds = [first, *jobs] if first else jobs, plan.given.get("checkpoint_every", CHECKPOINT_SECONDS)

    def scan_of(job: FrameJob) -> Scan:
        try:
            return plan.frames.scan_of(job)
        except InputError as error:
            plan.fail(job, error)
            # `restore_many` refuses an empty scan, and the others keep their positions.
            return Scan(np.empty((0, 0)))

    def resumed(position: int) -> Restoration | None:
        if earlier := load_checkpoint(jobs[position].checkpoint) if jobs[position].resumes else None:
            plan.listener.remark(f"{jobs[position].title}: Resuming at sweep {earlier.sweeps}.")
        return earlier

    def on_update(position: int, so_far: Restoration) -> None:
        plan.listener.updated(jobs[position].title, so_far)
        if (now := time.monotonic()) >= due.setdefault(position, now + seconds):
            _save_checkpoint(plan, jobs[position], so_far)
            pause = max(seconds, RUN_TIME_PER_WRITE_TIME * (time.monotonic() - now))
            due[position] = time.monotonic() + pause

    for position, result in restore_many(
        map(scan_of, jobs),
        plan.psf,
        **plan.settings.arguments(),
        labels=jobs[-1].labels,
        share_psf=bool(first),
        skip=[0] if first else [],
        earlier=plan.kept_results(first),
        resume=resumed,
        scheduler=plan.given.get("scheduler"),
        stop=stop,
        on_update=on_update,
        on_error=lambda position, error: plan.fail(jobs[position], error),
    ):
        job = jobs[position]
        if result.status != "finished":
            _save_checkpoint(plan, job, result)
        recording = {"recording": job.recording} if job.recording and not first else {}
        yield job, replace(result, given=result.given | recording, state=None)


def _save_checkpoint(plan: BatchPlan, job: FrameJob, result: Restoration) -> None:
    """Save a checkpoint. If that fails, the run goes on with a warning."""
    try:
        save_checkpoint(result, job.checkpoint)
    except InputError as error:
        plan.listener.remark(f"Warning: no checkpoint. {error}")


def _save_separate_files(plan: BatchPlan, results: Outcomes) -> None:
    """Save each result before its exports, whose failure must not lose it. A skipped frame gets the files it lacks."""
    for job, result in results:
        try:
            for file in (file for file in job.files if job.status != SKIPPED or not file.exists()):
                if file == job.figure:
                    save_figure(plots.overview(result), file, job.may_replace)
                elif file in job.exports or file.suffix.lower() in EXPORT_SUFFIXES:
                    export_result(result, file, overwrite=job.may_replace)
                else:
                    save = partial(save_result, result, file, overwrite=job.may_replace)
                    result = save_over(file, save, plan.listener.remark)
        except InputError as error:
            plan.fail(job, error)
        if job.status == WAITING:
            _note_saved(plan, job, result)


def _save_series(plan: BatchPlan, results: Outcomes, file: Path) -> None:
    def frames() -> Iterator[tuple[int, Restoration]]:
        for job, result in results:
            yield job.index, result
            _note_saved(plan, job, result)

    # Even with no new frame, the waiting frames that a killed run left are merged into the file.
    if (first := next(remaining := frames(), None)) or has_waiting_frames(file):
        save_series(chain([first] if first else [], remaining), file, append=True)


def _replace_series(plan: BatchPlan, results: Outcomes, beside: Path) -> None:
    path, remark = plan.frames.output, plan.listener.remark
    with locked(beside):  # Two reruns at once would mix their frames.
        if not plan.resume:
            beside.unlink(missing_ok=True)
        _save_series(plan, results, beside)
        if is_stopped(plan):
            remark(f"{path} stays as it was until all new frames are in {beside}.")
        elif beside.exists():
            save_over(path, partial(save_series, load_series(beside), path, overwrite=True), remark)
            beside.unlink()


def _note_saved(plan: BatchPlan, job: FrameJob, result: Restoration) -> None:
    """Once a frame is on the disk, delete its checkpoint and tell the user."""
    if result.status == "finished":
        job.checkpoint.unlink(missing_ok=True)
    job.status = result.status
    plan.listener.saved(job.title, result, job.files)
