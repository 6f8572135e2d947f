"""A study: a folder of scans that a user goes through one by one, while the next is restored."""

import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from sonobayes.core.errors import InputError, Note, kind_of
from sonobayes.core.marked import Marked, Track
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.request import seeded
from sonobayes.core.running.restore import restore
from sonobayes.core.scan import Scan, checked_image
from sonobayes.core.settings import Settings
from sonobayes.io.export.arrays import save_psf
from sonobayes.io.failures import FilePath, as_path
from sonobayes.io.read.psf_file import read_psf
from sonobayes.io.store.keeping import has_samples
from sonobayes.io.store.result import is_result_file, load_result, save_result
from sonobayes.io.writing import locked, make_folder
from sonobayes.workflows.reruns import run_difference, set_aside
from sonobayes.workflows.study_record import CHANGED, OUTPUT_NAME, RECORD_NAME, TEMPORARY, StudyRecord
from sonobayes.workflows.tables import stored_table

PSF_NAME = "study-psf.npz"
POLL_SECONDS = 0.05


class _Job:
    """A restoration under way, or waiting for the worker."""

    def __init__(self, index: int, worker: Executor, work: Callable[["_Job"], Restoration]) -> None:
        self.index, self.stop = index, threading.Event()
        self.so_far: Restoration | None = None
        self.outcome = worker.submit(work, self)

    def awaited(
        self, on_update: Callable[[Restoration], object] | None, stop: threading.Event | None
    ) -> Restoration:
        shown = None
        while not wait([self.outcome], POLL_SECONDS).done:
            if stop is not None and stop.is_set():
                self.stop.set()
            if on_update is not None and (so_far := self.so_far) is not None and so_far is not shown:
                on_update(shown := so_far)
        return self.outcome.result()


class Study:
    """The scans in a folder, each restored when its turn comes and saved with what the user marks on it.

    A study that is opened again keeps its results, its place, and whichever of these arguments are left out.

    Parameters
    ----------
    output
        The folder for the results. By default ``sonobayes-results``, among the scans.
    reading
        Arguments of `read_scan`, such as ``{"variable": "rf"}``.
    spacing_mm
        A pixel's size as (depth, line), in place of the files'. A new one corrects the saved results too.
    frame
        The frame that stands for a file with several. At first 0.
    psf, scheduler, settings
        As for `restore`. Without a seed, one is drawn for the whole study.
    """

    def __init__(
        self,
        folder: FilePath,
        output: FilePath | None = None,
        *,
        reading: Mapping[str, Any] | None = None,
        spacing_mm: tuple[float, float] | None = None,
        frame: int | None = None,
        psf: Psf | ArrayLike | None = None,
        scheduler: Any = None,
        **settings: Any,
    ) -> None:
        self.folder = as_path(folder).absolute()
        self.output = self.folder / OUTPUT_NAME if output is None else as_path(output).absolute()
        if self.output.resolve() == self.folder.resolve():
            raise InputError("A study's results need a folder of their own. Choose another output, or none.")
        spacing = None if spacing_mm is None else list(Scan(None).with_spacing(*spacing_mm).spacing_mm or ())
        asked: dict[str, Any] = {"reading": reading and dict(reading), "frame": frame, "spacing_mm": spacing}
        with locked(self.output / RECORD_NAME):
            stored = StudyRecord.read(self.output)
            given = {name: value for name, value in asked.items() if value is not None}
            record = replace(stored, **given, settings=seeded(replace(stored.settings, **settings)))
            self.files, self._record = record.with_scans_in(self.folder)
            make_folder(self.output)
            if psf is not None:
                checked = psf if isinstance(psf, Psf) else Psf(checked_image(psf, "PSF"))
                save_psf(checked, self.output / PSF_NAME, overwrite=True)
            if spacing and spacing != stored.spacing_mm:
                for file in filter(is_result_file, map(self._record.result_file, self.files)):
                    saved = load_result(file)
                    save_result(replace(saved, scan=saved.scan.with_spacing(*spacing)), file, overwrite=True)
            # A study that has begun can be read where nothing can be written.
            with suppress(InputError) if stored.names else nullcontext():
                if self._record != stored:
                    self._record.write()
        self._scheduler, self._lock, self._worker = scheduler, threading.RLock(), ThreadPoolExecutor(1)
        self._job: _Job | None = None
        # Results that were stopped, or finished when the disk was full.
        self._unsaved: dict[int, Restoration] = {}

    def __len__(self) -> int:
        return len(self.files)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def settings(self) -> Settings:
        """The settings for the scans that are not yet restored."""
        return self._record.settings

    @property
    def position(self) -> int:
        """The scan whose result was last asked for, now or when the study was last open."""
        return next((index for index, file in enumerate(self.files) if file.name == self._record.at), 0)

    def result_file(self, index: int) -> Path:
        """Where a scan's result is saved."""
        if not 0 <= index < len(self):
            raise InputError(f"There is no scan {index}: choose one from 0 to {len(self) - 1}.")
        return self._record.result_file(self.files[index])

    def is_done(self, index: int) -> bool:
        """Whether a scan has a saved result."""
        return self.result_file(index).exists()

    def has_changed(self, index: int) -> bool:
        """Whether a scan's file is no longer what its result was made from. `start_again` mends that."""
        return self.is_done(index) and CHANGED in self._saved(index).warnings

    def result(
        self,
        index: int,
        *,
        on_update: Callable[[Restoration], object] | None = None,
        stop: threading.Event | None = None,
    ) -> Restoration:
        """A scan's saved result, or else a new one, which is saved. The next is then restored in the background.

        ``on_update`` and ``stop`` are as for `restore`. A stopped run goes on when it is asked for again.
        """
        self.result_file(index)
        self._record = replace(self._record, at=self.files[index].name)
        # A full disk must not hide the results.
        with suppress(InputError), locked(self.output / RECORD_NAME):
            replace(StudyRecord.read(self.output), at=self._record.at).write()
        job = None if self.is_done(index) else self._start(index)
        result = self._saved(index) if job is None else job.awaited(on_update, stop)
        waiting = next((later for later in range(index + 1, len(self)) if not self.is_done(later)), None)
        # `close` sets the job's own event.
        is_stopped = (stop and stop.is_set()) or (job and job.stop.is_set())
        if waiting is not None and not is_stopped:
            self._start(waiting, only_if_idle=True)
        return result

    def save(
        self,
        index: int,
        result: Restoration,
        view: dict[str, Any] | None = None,
        *,
        seen: Iterable[Marked | Track] = (),
    ) -> None:
        """Keep a scan's result with its objects. ``view`` and ``seen`` are as for `save_result`.

        What another writer has marked meanwhile stays. The saved result is copied to ``earlier`` if this one has
        other settings, or was stopped short.
        """
        own = tuple(warning for warning in result.warnings if kind_of(warning) != TEMPORARY)
        with self._lock, locked(file := self.result_file(index)):
            saved = None
            with suppress(InputError):
                saved = load_result(file)
            if saved and has_samples(saved.scan, result.scan):
                source = {name: text for name, text in saved.given.items() if name.startswith("file_")}
                is_cut_short = saved.status == "finished" and result.status != "finished"
                if is_cut_short or run_difference(saved, result.settings, result.given):
                    set_aside(file, is_copied=True)
            else:
                scan, source = self._record.scan_in(self.files[index], self._record.frame)
                if not has_samples(scan, result.scan):
                    raise InputError(f"This result is not of {self.files[index]}. Give its own scan's index.")
                self.start_again(index)
            result = replace(result, warnings=own, given=result.given | source)
            save_result(result, file, overwrite=True, view=view, seen=seen)
            self._unsaved.pop(index, None)

    def start_again(self, index: int) -> None:
        """Move a scan's result to the folder ``earlier``, so that the scan is restored anew."""
        with self._lock:
            self._unsaved.pop(index, None)
            if self.is_done(index):
                set_aside(self.result_file(index))

    def table(self, *, reference: Reference | str | None = None) -> pd.DataFrame:
        """The saved objects of all scans, in the table of `measure_loop`.

        ``reference`` is a phantom, or the name of an object in the scans that have one. A result that cannot be read,
        or that the phantom does not fit, has one row, whose ``warnings`` say so.
        """
        done = map(self.result_file, filter(self.is_done, range(len(self))))
        return stored_table(done, record=self._record, reference=reference)

    def close(self) -> None:
        """Stop what is being restored in the background, and wait for it."""
        if job := self._job:
            job.stop.set()
            wait([job.outcome])

    def _saved(self, index: int) -> Restoration:
        return self._record.result_of(self.files[index])

    def _start(self, index: int, *, only_if_idle: bool = False) -> _Job:
        """One scan is restored at a time, and the one that the user waits for comes first."""
        with self._lock:
            if (earlier := self._job) and not earlier.outcome.done():
                if not earlier.stop.is_set() and (earlier.index == index or only_if_idle):
                    return earlier
                earlier.stop.set()
            self._job = _Job(index, self._worker, self._restore)
            return self._job

    def _restore(self, job: _Job) -> Restoration:
        if self.is_done(job.index):
            return self._saved(job.index)
        scan, source = self._record.scan_in(self.files[job.index], self._record.frame)
        result = self._unsaved.pop(job.index, None)
        result = result if result and has_samples(result.scan, scan) else None
        if result is None or result.status != "finished":
            try:
                result = restore(
                    scan,
                    read_psf(self.output / PSF_NAME) if (self.output / PSF_NAME).exists() else None,
                    **self.settings.arguments(),
                    scheduler=self._scheduler,
                    resume=result,
                    stop=job.stop,
                    on_update=lambda so_far: setattr(job, "so_far", so_far),
                )
            except InputError as error:
                raise InputError(f"{self.files[job.index]}: {error}") from error
            if source["file_frames"] != "1":
                note = (
                    f"Its file has {source['file_frames']} frames, and this is frame {source['file_frame']}."
                )
                result = replace(result, warnings=(*result.warnings, note))
        return self._save_new(job.index, replace(result, given=result.given | source))

    def _save_new(self, index: int, result: Restoration) -> Restoration:
        self._unsaved[index] = result
        try:
            with self._lock, locked(file := self.result_file(index)):
                # The user may have marked and saved the estimate so far, and their work comes first.
                if result.status == "finished" and not file.exists():
                    save_result(result, file)
                    self._unsaved.pop(index, None)
        except InputError as error:
            return replace(result, warnings=(Note(f"Not saved: {error}", TEMPORARY), *result.warnings))
        return result
