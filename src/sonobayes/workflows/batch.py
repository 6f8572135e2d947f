"""Restores files: one frame to a file, or many to a folder or a series file."""

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.batch import restore_many
from sonobayes.core.scan import Scan
from sonobayes.io.read.scan_folder import distinct_names
from sonobayes.io.store.checkpoint import load_checkpoint, save_checkpoint
from sonobayes.io.store.series import is_series_file, load_series, other_size
from sonobayes.io.store.series_writing import has_waiting_frames, save_series
from sonobayes.io.writing import check_output, locked, make_folder
from sonobayes.workflows.outputs import Destination, FrameFiles, save_over
from sonobayes.workflows.planning import FrameJob, Planner, Recipe
from sonobayes.workflows.sources import InputFrame, Sources

Outcomes: TypeAlias = Iterator[tuple[FrameJob, Restoration]]

RUN_TIME_PER_WRITE_TIME = 10  # On a slow disk, checkpoints are spaced so that they cost a tenth at most.


class Listener(Protocol):
    """Who is told how a batch goes. A ``title`` names a file, or a frame of one."""

    def remark(self, sentence: str, /) -> None: ...
    def opened(self, file: Path, scan: Scan, /) -> None: ...
    def updated(self, title: str, so_far: Restoration) -> None: ...
    def saved(self, title: str, result: Restoration, files: list[Path]) -> None: ...
    def failed(self, title: str, error: InputError) -> None: ...


@dataclass
class Batch:
    """`plan` it, then `run` it. A frame that fails is told, and the others go on; a lone frame's error is raised.

    Attributes
    ----------
    jobs, failed, statuses
        The chosen frames, the titles of the files and frames that failed, and how the others' runs ended.
    """

    sources: Sources
    recipe: Recipe
    destination: Destination
    listener: Listener
    checkpoint_seconds: float = math.inf
    is_lone: bool = False
    jobs: list[FrameJob] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    statuses: Counter[str] = field(default_factory=Counter)
    _series_file: Path | None = None
    _planner: Planner = field(init=False)
    _unchosen: list[FrameJob] = field(default_factory=list)

    @property
    def waiting(self) -> list[FrameJob]:
        return [job for job in self.jobs if not job.is_done and job.frame.title not in self.failed]

    @property
    def is_stopped(self) -> bool:
        """Whether there is a frame to go on with."""
        return self.statuses["finished"] < len(self.waiting)

    def plan(self) -> None:
        """Read the inputs and check the outputs, so that what is wrong is refused before any work."""
        self.is_lone, series = self._has_lone_frame(), None
        if not self.is_lone and self.destination.is_result_name:
            self._series_file = self._series_to_write()
            is_kept = self._series_file == self.destination.path or self.destination.resume
            series = load_series(self._series_file) if is_kept and is_series_file(self._series_file) else None
        elif not self.is_lone:
            self.destination.files_in_folder("scan")
        remark = self.listener.remark
        planner = self._planner = Planner(
            self.sources, self.recipe, self.destination, remark, self.is_lone, series
        )
        recordings: Any = self._recordings()
        if self._series_file or self.recipe.share_psf:
            recordings = [[pair for recording in recordings for pair in recording]]
        for jobs in map(planner.jobs, recordings):
            planner.require_one_series(jobs, len(self.sources.files))
            self._unchosen += (job for job in jobs if not job.frame.is_chosen)
            for job in (job for job in jobs if job.frame.is_chosen):
                try:
                    self.jobs.append(planner.planned(job))
                except InputError as error:
                    if series and job.frame.index in series:  # No frame may join those of other work.
                        raise
                    self.jobs.append(job)
                    self._fail(job.frame.title, error)

    def run(self, stop: threading.Event | None = None, scheduler: Any = None) -> None:
        """Restore and save what is waiting, until ``stop`` is set."""
        results = self._results(stop, scheduler)
        if self._series_file is None:
            self._save_apart(results)
        elif self._series_file == self.destination.path:
            self._save_series(results, self._series_file)
        else:
            with locked(self._series_file):  # Two reruns at once would mix their frames.
                self._replace_series(results, self._series_file)

    def _has_lone_frame(self) -> bool:
        sources, destination = self.sources, self.destination
        if destination.is_folder or len(sources.inputs) > 1 or sources.inputs[0].is_dir():
            return False
        frames = sources.frames_of(sources.inputs[0], "", 0)
        is_added = len(frames) > 1 and destination.is_result_name and is_series_file(destination.path)
        return sum(frame.is_chosen for frame in frames) == 1 and not is_added

    def _series_to_write(self) -> Path:
        """A series that replaces a file grows beside it, so that the file stays as it is until that is whole."""
        destination, path = self.destination, self.destination.path
        if destination.figure or destination.exports:
            raise InputError(
                "--figure and --export write beside each frame, so they need a folder as -o. For a series file, "
                "use `sonobayes export` afterwards."
            )
        is_series, beside = is_series_file(path), path.with_name(f"{path.name}.unfinished")
        check_output(path, overwrite=destination.overwrite or is_series, inputs=self.sources.protected)
        is_anew = destination.overwrite and self.sources.chosen == slice(None)
        if not path.exists() or (is_series and (not is_anew or (destination.resume and not beside.exists()))):
            return path
        check_output(beside, overwrite=is_series_file(beside), inputs=self.sources.protected)
        return beside

    def _recordings(self) -> Iterator[list[tuple[InputFrame, FrameFiles]]]:
        """The frames of each file that can be used, with their outputs."""
        first = None
        for position, (file, name) in enumerate(distinct_names(self.sources.files).items()):
            try:
                frames = self.sources.frames_of(file, name, position)
                self.recipe.labels(frames[0])  # Labels that do not fit are this file's failure.
                if self._series_file:
                    self._require_fit(frames, first)
                outputs = [self._files_of(frame) for frame in frames]
                if not (self._series_file or self.is_lone):
                    make_folder(self.destination.path)
            except InputError as error:
                self._fail(str(file), error)
                continue
            first = first or frames[0]
            self.listener.opened(file, self.sources.opened(file))
            yield list(zip(frames, outputs, strict=True))

    def _require_fit(self, frames: list[InputFrame], first: InputFrame | None) -> None:
        """Several files make one series if each is a frame of it."""
        if len(frames) > 1 and len(self.sources.files) > 1:
            raise InputError(
                f"It has {len(frames)} frames, so it is a series of its own. Run it alone, or give a folder as -o."
            )
        if first and first.shape != frames[0].shape:
            raise InputError(other_size(frames[0].index, frames[0].shape, first.index, first.shape))

    def _files_of(self, frame: InputFrame) -> FrameFiles:
        if self._series_file:
            return FrameFiles(self.destination.path, index=frame.index)
        return self.destination.lone_files() if self.is_lone else self.destination.files_in_folder(frame.name)

    def _results(self, stop: threading.Event | None, scheduler: Any) -> Outcomes:
        rounds: dict[object, list[FrameJob]] = {}
        for job in self.waiting:  # Labels are read to fit a grid, so they need a round for each.
            grid = self.recipe.labels_file and (job.frame.shape, job.frame.flips)
            rounds.setdefault((job.shares_from, grid), []).append(job)
        for jobs in rounds.values():
            yield from self._round(jobs, stop, scheduler)

    def _round(self, jobs: list[FrameJob], stop: threading.Event | None, scheduler: Any) -> Outcomes:
        """Frames that share nothing, or share from one, which then comes first and is not restored."""
        first, due = jobs[0].shares_from, dict[int, float]()
        by_position = dict(enumerate(jobs, bool(first)))
        kept = [*self._unchosen, *(job for job in self.jobs if job.is_done)]
        of_loop = sorted(
            (job for job in kept if first and job.shares_from == first), key=lambda job: job.frame.index
        )

        def on_update(position: int, so_far: Restoration) -> None:
            job, now = by_position[position], time.monotonic()
            self.listener.updated(job.frame.title, so_far)
            if now >= due.setdefault(position, now + self.checkpoint_seconds):
                self._checkpoint(job, so_far)
                pause = max(self.checkpoint_seconds, RUN_TIME_PER_WRITE_TIME * (time.monotonic() - now))
                due[position] = time.monotonic() + pause

        for position, result in restore_many(
            map(self._scan_of, [*([first] if first else []), *(job.frame for job in jobs)]),
            self.recipe.psf,
            **self.recipe.settings.arguments(),
            labels=self.recipe.labels(jobs[0].frame),
            share_psf=bool(first),
            skip=range(bool(first)),
            earlier=self._planner.results_of(of_loop),
            resume=lambda position: self._resumed(by_position[position]),
            scheduler=scheduler,
            stop=stop,
            on_update=on_update,
            on_error=lambda position, error: self._fail(by_position[position].frame.title, error),
        ):
            job = by_position[position]
            if result.status != "finished":
                self._checkpoint(job, result)
            recording = {"recording": job.recording} if job.recording and not first else {}
            yield job, replace(result, given=result.given | recording, state=None)

    def _scan_of(self, frame: InputFrame) -> Scan:
        try:
            return self.sources.scan_of(frame)
        except InputError as error:
            self._fail(frame.title, error)
            return Scan(np.empty((0, 0)))  # It is refused in its turn, and the others keep their places.

    def _resumed(self, job: FrameJob) -> Restoration | None:
        if not job.resumes:
            return None
        earlier = load_checkpoint(job.files.checkpoint)
        self.listener.remark(f"{job.frame.title}: Resuming at sweep {earlier.sweeps}.")
        return earlier

    def _checkpoint(self, job: FrameJob, result: Restoration) -> None:
        """The run is worth more than a checkpoint, so it goes on if none can be written."""
        try:
            save_checkpoint(result, job.files.checkpoint)
        except InputError as error:
            self.listener.remark(f"Warning: no checkpoint. {error}")

    def _save_apart(self, results: Outcomes) -> None:
        for job, result in results:
            try:
                job.files.write(result, job.may_replace, self.listener.remark)
            except InputError as error:
                self._fail(job.frame.title, error)
                continue
            self._note_saved(job, result)

    def _save_series(self, results: Outcomes, file: Path) -> None:
        def frames() -> Iterator[tuple[int, Restoration]]:
            for job, result in results:
                yield job.frame.index, result
                self._note_saved(job, result)

        # With no new frame, those that a kill left at the file's end are still taken in.
        if (first := next(remaining := frames(), None)) or has_waiting_frames(file):
            save_series(chain([first] if first else [], remaining), file, append=True)

    def _replace_series(self, results: Outcomes, beside: Path) -> None:
        path = self.destination.path
        if not self.destination.resume:
            beside.unlink(missing_ok=True)
        self._save_series(results, beside)
        if self.is_stopped:
            self.listener.remark(f"{path} stays as it was until all new frames are in {beside}.")
        elif beside.exists():
            save_over(
                path, partial(save_series, load_series(beside), path, overwrite=True), self.listener.remark
            )
            beside.unlink()

    def _note_saved(self, job: FrameJob, result: Restoration) -> None:
        """Only once the frame is on the disk may its checkpoint go, and the user be told."""
        if result.status == "finished":
            job.files.checkpoint.unlink(missing_ok=True)
        self.statuses[result.status] += 1
        self.listener.saved(job.frame.title, result, job.files.files)

    def _fail(self, title: str, error: InputError) -> None:
        if self.is_lone:
            raise error
        if title not in self.failed:
            self.failed.append(title)
            self.listener.failed(title, error)
