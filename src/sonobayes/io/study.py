"""A study: a folder of scans that a user goes through one by one, while the next is restored."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from sonobayes.core.errors import InputError
from sonobayes.core.measures.region_table import COLUMNS, fitting_reference, measure
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.request import seeded
from sonobayes.core.running.restore import restore
from sonobayes.core.scan import Scan, checked_image
from sonobayes.core.settings import Settings
from sonobayes.core.tissue.reference import Reference
from sonobayes.io.failures import FilePath, as_path
from sonobayes.io.psf_file import read_psf, save_psf
from sonobayes.io.result_file import load_result, save_with_view
from sonobayes.io.result_folder import natural_order, of_file, with_settings
from sonobayes.io.scan_file import read_scan
from sonobayes.io.scan_folder import distinct_names, scans_in
from sonobayes.io.study_record import StudyRecord, has_changed, stamp_of
from sonobayes.io.writing import explaining, make_folder

OUTPUT_NAME, PSF_NAME, EARLIER_NAME = "sonobayes-results", "study-psf.npz", "earlier"
POLL_SECONDS = 0.05
CHANGED = (
    "Its file has changed or gone since it was restored. This result and its objects are of the earlier scan."
)


@dataclass
class _Job:
    """A restoration under way."""

    index: int
    stop: threading.Event = field(default_factory=threading.Event)
    outcome: Future[Restoration] = field(default_factory=Future)
    so_far: Restoration | None = None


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
        A pixel's size as (depth, line), in place of the files'.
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
        record = self._record = StudyRecord.read(self.output)
        record.settings = seeded(replace(record.settings, **settings))
        record.reading = record.reading if reading is None else dict(reading)
        record.frame = record.frame if frame is None else frame
        if spacing_mm is not None:
            record.spacing_mm = list(Scan(None).with_spacing(*spacing_mm).spacing_mm or ())
        self.files = self._find_files()
        make_folder(self.output)
        if psf is not None:
            given = psf if isinstance(psf, Psf) else Psf(checked_image(psf, "PSF"))
            save_psf(given, self.output / PSF_NAME, overwrite=True)
        record.write(self.output)
        self._scheduler, self._lock = scheduler, threading.RLock()
        self._job: _Job | None = None
        self._unsaved: dict[int, Restoration] = {}  # Stopped, or finished when the disk was full.

    def __len__(self) -> int:
        return len(self.files)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def settings(self) -> Settings:
        """With which the scans that are not yet done will be restored."""
        return self._record.settings

    @property
    def position(self) -> int:
        """The scan whose result was last asked for, now or when the study was last open."""
        return next((index for index, file in enumerate(self.files) if file.name == self._record.at), 0)

    def result_file(self, index: int) -> Path:
        """Where a scan's result is saved."""
        if not 0 <= index < len(self):
            raise InputError(f"There is no scan {index}: choose one from 0 to {len(self) - 1}.")
        return self.output / f"{self._record.names[self.files[index].name]}.nc"

    def is_done(self, index: int) -> bool:
        """Whether a scan has a saved result."""
        return self.result_file(index).exists()

    def has_changed(self, index: int) -> bool:
        """Whether a scan's file is no longer what its result was made from. `start_again` mends that."""
        stamp = self.is_done(index) and self._record.stamps.get(self.files[index].name)
        return bool(stamp and has_changed(self.files[index], stamp))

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
        with self._lock, suppress(InputError):  # A full disk must not keep the user from their results.
            self._record.at = self.files[index].name
            self._record.write(self.output)
        job = None if self.is_done(index) else self._start(index)
        result = self._saved(index) if job is None else _awaited(job, on_update, stop)
        waiting = next((later for later in range(index + 1, len(self)) if not self.is_done(later)), None)
        is_stopped = any(
            event.is_set() for event in (stop, job and job.stop) if event
        )  # The second by `close`.
        if waiting is not None and not is_stopped:
            self._start(waiting, only_if_idle=True)
        return result

    def save(self, index: int, result: Restoration, view: dict[str, Any] | None = None) -> None:
        """Keep a scan's result with its objects, in place of the saved one. ``view`` is the viewer's note."""
        own = tuple(warning for warning in result.warnings if not warning.startswith((CHANGED, "Not saved")))
        with self._lock:
            save_with_view(replace(result, warnings=own), self.result_file(index), view, overwrite=True)
            self._unsaved.pop(index, None)

    def start_again(self, index: int) -> None:
        """Move a scan's result to the folder ``earlier``, so that the scan is restored anew."""
        with self._lock, explaining(file := self.result_file(index)):
            self._unsaved.pop(index, None)
            if file.exists():
                make_folder(earlier := self.output / EARLIER_NAME)
                places = (earlier / f"{file.stem}-{number}.nc" for number in count(1))
                file.rename(next(place for place in places if not place.exists()))

    def table(self, *, reference: Reference | str | None = None) -> pd.DataFrame:
        """`measure` of each saved object, with its file, its settings and its result's ``warnings``.

        ``reference`` is a phantom, or the name of an object in the scans that have one. A result that cannot be read,
        or that the phantom does not fit, has one row, which says so.
        """
        tables = []
        for index in filter(self.is_done, range(len(self))):
            file = self.files[index]
            try:
                result = self._saved(index)
                own = fitting_reference(reference, result)
                table = with_settings(measure(result, list(result.objects.values()), reference=own), result)
            except InputError as error:
                table = pd.DataFrame({"name": [""], "warnings": [str(error)]})
            frame = self._record.stamps.get(file.name, {}).get("frame", 0)
            tables.append(of_file(table, str(file), self._record.names[file.name], frame))
        filled = [table for table in tables if len(table)] or tables
        if not filled:
            return of_file(pd.DataFrame(columns=[*COLUMNS, "warnings"]), "", "", 0)
        return pd.concat(filled, ignore_index=True)[list(max(filled, key=lambda table: table.shape[1]))]

    def close(self) -> None:
        """Stop what is being restored in the background, and wait for it."""
        if job := self._job:
            job.stop.set()
            wait([job.outcome])

    def _find_files(self) -> list[Path]:
        """The scans that are there, and those that have gone but left a result."""
        names = self._record.names
        done = [self.folder / file for file, name in names.items() if (self.output / f"{name}.nc").exists()]
        try:
            found = scans_in(self.folder, is_raw=bool(self._record.reading.get("layout")))
        except InputError:
            if not (found := done):
                raise
        new = distinct_names([file for file in found if file.name not in names], names.values())
        names.update({file.name: name for file, name in new.items()})
        return sorted({*found, *done}, key=lambda file: (natural_order(file), file.name))

    def _saved(self, index: int) -> Restoration:
        result = load_result(self.result_file(index))
        return replace(result, warnings=(CHANGED, *result.warnings)) if self.has_changed(index) else result

    def _start(self, index: int, *, only_if_idle: bool = False) -> _Job:
        """One scan is restored at a time, and the one that the user waits for comes first."""
        with self._lock:
            if (earlier := self._job) and not earlier.outcome.done():
                if not earlier.stop.is_set() and (earlier.index == index or only_if_idle):
                    return earlier
                earlier.stop.set()
            job = self._job = _Job(index)
        threading.Thread(target=self._work, args=(job, earlier), daemon=True).start()
        return job

    def _work(self, job: _Job, earlier: _Job | None) -> None:
        try:
            wait([earlier.outcome] if earlier else [])
            job.outcome.set_result(self._saved(job.index) if self.is_done(job.index) else self._restore(job))
        except BaseException as error:
            job.outcome.set_exception(error)

    def _restore(self, job: _Job) -> Restoration:
        file, record = self.files[job.index], self._record
        stamp, result = stamp_of(file), self._unsaved.pop(job.index, None)
        if result is not None and stamp["sha256"] != record.stamps[file.name]["sha256"]:
            result = None
        scan = read_scan(file, **record.reading)
        frame, frames = record.frame if scan.frame_count > 1 else 0, scan.frame_count
        with self._lock:
            record.stamps[file.name] = stamp | {"frame": frame}
        if result is None or result.status != "finished":
            try:
                result = restore(
                    (scan.with_spacing(*record.spacing_mm) if record.spacing_mm else scan).frame(frame),
                    read_psf(self.output / PSF_NAME) if (self.output / PSF_NAME).exists() else None,
                    **self.settings.arguments(),
                    scheduler=self._scheduler,
                    resume=result,
                    stop=job.stop,
                    on_update=lambda so_far: setattr(job, "so_far", so_far),
                )
            except InputError as error:
                raise InputError(f"{file}: {error}") from error
            if frames > 1:
                note = f"Its file has {frames} frames, and this is frame {frame}."
                result = replace(result, warnings=(*result.warnings, note))
        return self._kept(job.index, result)

    def _kept(self, index: int, result: Restoration) -> Restoration:
        with self._lock:
            self._unsaved[index] = result
            try:
                self._record.write(self.output)
                # The user may have marked and saved the estimate so far, and their work comes first.
                if result.status == "finished" and not self.is_done(index):
                    self.save(index, result)
            except InputError as error:
                return replace(result, warnings=(f"Not saved: {error}", *result.warnings))
        return result


def _awaited(
    job: _Job, on_update: Callable[[Restoration], object] | None, stop: threading.Event | None
) -> Restoration:
    shown = None
    while not wait([job.outcome], POLL_SECONDS).done:
        if stop is not None and stop.is_set():
            job.stop.set()
        if on_update is not None and (so_far := job.so_far) is not None and so_far is not shown:
            on_update(shown := so_far)
    return job.outcome.result()
