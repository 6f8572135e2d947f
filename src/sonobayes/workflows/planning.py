"""Decides before a run what is to become of each frame: done already, resumed, started or refused."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Protocol

from sonobayes import __version__
from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.run import fingerprints
from sonobayes.core.scan import Scan, as_scan
from sonobayes.io.store.checkpoint import load_checkpoint
from sonobayes.io.store.result import is_result_file, load_result
from sonobayes.io.store.series import is_series_file, load_series
from sonobayes.io.writing import check_output, check_outputs, make_folder
from sonobayes.workflows import options
from sonobayes.workflows.frames import FAILED, SKIPPED, UNCHOSEN, WAITING, BatchFrames, FrameJob
from sonobayes.workflows.inputs import given_psf, given_settings, only_options
from sonobayes.workflows.reruns import OTHER_SCAN, SCAN_DIFFERENCES, run_difference, scan_difference

ANEW = "Choose another output, or restore all frames anew with --overwrite."


class Listener(Protocol):
    """Receives a batch's progress. A ``title`` names a file, or a frame of one."""

    def remark(self, sentence: str, /) -> None: ...
    def opened(self, file: Path, scan: Scan, /) -> None: ...
    def updated(self, title: str, so_far: Restoration) -> None: ...
    def saved(self, title: str, result: Restoration, files: list[Path]) -> None: ...
    def failed(self, title: str, error: InputError) -> None: ...


class BatchPlan:
    """Reads the inputs and checks the outputs, so that what is wrong is refused before any work.

    ``given`` has the options of `sonobayes run`. ``failed`` has the titles of the files and frames that failed, and
    ``series_file`` is where a series grows.
    """

    def __init__(self, inputs: list[Path], output: str, given: options.Given, listener: Listener) -> None:
        self.given, self.listener = given, listener
        self.settings, self.psf = given_settings(given), given_psf(given)
        self.overwrite, self.resume = given.get("overwrite", False), given.get("resume", False)
        self.frames = frames = BatchFrames(inputs, output, given, listener.remark)
        self.failed: list[str] = []
        self.series_file = file = self._series_to_write() if frames.is_series else None
        is_kept = file and is_series_file(file) and (file == frames.output or self.resume)
        self._series = load_series(file) if file and is_kept else dict[int, Restoration]()

        self.jobs: list[FrameJob] = []
        recordings: Iterable[list[FrameJob]] = self._jobs_by_file()
        if frames.is_series or given.get("share_psf"):
            recordings = [list(chain(*recordings))]
        for jobs in recordings:
            self.jobs += jobs
            self._choose_first(jobs)
            self._require_own_series(jobs)
            for job in (job for job in jobs if job.status == WAITING):
                try:
                    self._decide(job)
                except InputError as error:
                    # New frames must not be added to the series of a different run.
                    if job.index in self._series:
                        raise
                    self.fail(job, error)

    def fail(self, job: FrameJob | Path, error: InputError) -> None:
        """Report a frame or a file that failed, so that the others go on. A single frame's error is raised."""
        if self.frames.is_single_frame:
            raise error
        if isinstance(job, FrameJob):
            job.status = FAILED
        if (title := job.title if isinstance(job, FrameJob) else str(job)) not in self.failed:
            self.failed.append(title)
            self.listener.failed(title, error)

    def kept_results(self, first: FrameJob | None) -> Iterator[Restoration]:
        """The earlier results that are kept, and that share the PSF of the frame ``first``."""
        for job in self.jobs:
            if first and job.shares_from is first and job.status in (SKIPPED, UNCHOSEN):
                with suppress(InputError):
                    if (found := self._earlier(job)) and found.given.get("first_frame") == job.recording:
                        yield found

    def _earlier(self, job: FrameJob) -> Restoration | None:
        """The result that is there already."""
        if not job.is_in_series:
            return load_result(job.output) if is_result_file(job.output) else None
        try:
            return self._series.get(job.index)
        except InputError as error:
            self.listener.remark(f"Warning: {error} The frame is restored again.")
            return None

    def _series_to_write(self) -> Path:
        """The series file to write. A replacement grows beside the old file, which stays until the new one is whole."""
        path, protected = self.frames.output, self.frames.protected
        is_series, beside = is_series_file(path), path.with_name(f"{path.name}.unfinished")
        check_output(path, overwrite=self.overwrite or is_series, inputs=protected)
        replaces_all = self.overwrite and self.frames.chosen == slice(None)
        goes_on_in_place = self.resume and not beside.exists()
        if not path.exists() or (is_series and (goes_on_in_place or not replaces_all)):
            return path
        return check_output(beside, overwrite=is_series_file(beside), inputs=protected)

    def _jobs_by_file(self) -> Iterator[list[FrameJob]]:
        for position, file in enumerate(self.frames.files):
            try:
                jobs = self.frames.jobs_of(file, position)
                if jobs[0].output != self.frames.output:
                    make_folder(self.frames.output)
            except InputError as error:
                self.fail(file, error)
                continue
            self.listener.opened(file, self.frames.open(file))
            yield jobs

    def _choose_first(self, jobs: list[FrameJob]) -> None:
        """Choose the frame whose PSF the others share: the one that an earlier run used, or else the first chosen."""
        shares, chosen = self.given.get("share_psf"), [job for job in jobs if job.status == WAITING]
        if self.frames.is_single_frame or not (shares or len(jobs) > 1 or self.frames.is_series):
            return
        if shares is False:  # They still note their recording, so that a series can refuse another's frame.
            first, (_, recording) = None, next(self._usable(jobs), (None, ""))
        else:
            is_anew = self.overwrite and not self.resume and chosen == jobs
            earlier = "" if is_anew else self._earlier_first(jobs)
            as_before = (pair for pair in self._usable(jobs if earlier else []) if pair[1] == earlier)
            first, recording = next(chain(as_before, self._usable(chosen)), (None, ""))
        for job in jobs:
            job.shares_from, job.recording = first, recording

    def _earlier_first(self, jobs: list[FrameJob]) -> str:
        """The fingerprint of the frame whose PSF an earlier run shared."""
        for job in jobs:
            with suppress(InputError):  # Most have no checkpoint.
                return (self._earlier(job) or load_checkpoint(job.checkpoint)).given.get("first_frame", "")
        return ""

    def _usable(self, jobs: list[FrameJob]) -> Iterator[tuple[FrameJob, str]]:
        """The jobs whose scans can be restored, with their fingerprints."""
        for job in jobs:
            with suppress(InputError):
                yield job, fingerprint(as_scan(self.frames.scan_of(job)).data)

    def _require_own_series(self, jobs: list[FrameJob]) -> None:
        """Refuse a series file of another recording, or one whose kept frames are from a different run."""
        # Count the files too: one that cannot be read now has no job, but its earlier frame stays.
        count = max(len(self.frames.files), len(jobs))
        if extra := [index for index in self._series if index >= count]:
            raise InputError(f"{self.frames.output} has a frame {extra[0]}, which this scan lacks. {ANEW}")
        for job in jobs:
            if job.status == UNCHOSEN and job.is_in_series and (earlier := self._earlier(job)):
                if other := self._difference(earlier, job):
                    raise InputError(f"The other frames of {job.output} are from a run with {other}. {ANEW}")
                return

    def _decide(self, job: FrameJob) -> None:
        """Skip, resume or start a frame. A batch picks up earlier work unasked; a single frame needs --resume."""
        is_single_frame, remark = self.frames.is_single_frame, self.listener.remark
        picks_up = self.resume or not (is_single_frame or self.overwrite)
        job.resumes = picks_up and self._has_checkpoint(job)
        earlier = self._earlier(job) if picks_up or job.is_in_series else None
        is_same = earlier is not None and self._is_same(earlier, job) and picks_up
        if earlier and is_same and earlier.status == "finished" and not job.resumes:
            if earlier.sonobayes_version != __version__:
                remark(f"Warning: {job.place} is kept, though from SonoBayes {earlier.sonobayes_version}.")
            job.status = SKIPPED
            return
        if not picks_up and job.checkpoint.exists():
            if job.output.exists() and not self.overwrite:
                raise InputError(
                    f"{job.place} is from a stopped run. Go on with --resume, or set --overwrite."
                )
            remark(f"Starting anew; --resume would have gone on from {job.checkpoint}.")
        # The output of a stopped run with the same inputs may be replaced.
        job.may_replace = self.overwrite or is_same or (job.resumes and not earlier and is_single_frame)
        check_outputs([] if job.is_in_series else job.files, job.may_replace, self.frames.protected)
        check_output(job.checkpoint, overwrite=True, inputs=self.frames.protected)
        if self.resume and not job.resumes and is_single_frame:
            remark(f"There is no {job.checkpoint}, so the run starts from the beginning.")

    def _has_checkpoint(self, job: FrameJob) -> bool:
        if not job.checkpoint.exists():
            return False
        try:
            earlier = load_checkpoint(job.checkpoint)
        except InputError as error:
            raise InputError(f"{error} To start again, delete it.") from error
        if other := self._difference(earlier, job, is_resuming=self.resume):
            raise InputError(
                f"{job.checkpoint} is from a run with {other}. Repeat that run's input and options, or start again "
                "with --overwrite and without --resume."
            )
        return True

    def _is_same(self, earlier: Restoration, job: FrameJob) -> bool:
        """Whether an earlier result is from the same run. If not, it is refused unless it may be overwritten."""
        is_open_ended = earlier.status == "finished" and self.settings.iterations is None
        other = self._difference(earlier, job, is_resuming=self.resume and (job.resumes or is_open_ended))
        if other and (not self.overwrite or (job.is_in_series and other == OTHER_SCAN)):
            cure = ANEW if job.is_in_series else "Choose another output, or set --overwrite."
            raise InputError(f"{job.place} is from a run with {other}. {cure}")
        return not other

    def _difference(self, earlier: Restoration, job: FrameJob, *, is_resuming: bool = False) -> str | None:
        """Words for how an earlier run differs from this one. To resume, the scan's options may be left out."""
        is_described = only_options(self.given, options.FACTS | options.GEOMETRY | options.TIMING)
        given = fingerprints(self.psf, job.labels, None) | {
            "first_frame": job.recording if job.shares_from else ""
        }
        other = scan_difference(
            earlier, self.frames.scan_of(job), SCAN_DIFFERENCES if is_described or not is_resuming else ()
        )
        return other or run_difference(earlier, self.settings, given, is_resuming=is_resuming)
