"""Decides before a run what is to become of each frame: done already, resumed, started or refused."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from sonobayes import __version__
from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.run import fingerprints
from sonobayes.core.scan import as_scan
from sonobayes.core.settings import Settings
from sonobayes.io.read.truth_file import read_truth
from sonobayes.io.store.checkpoint import load_checkpoint
from sonobayes.io.store.keeping import has_samples
from sonobayes.io.store.series import Series
from sonobayes.workflows.outputs import Destination, FrameFiles
from sonobayes.workflows.sources import InputFrame, Sources
from sonobayes.workflows.work import OTHER_SCAN, other_facts, other_work

ANEW = "Choose another output, or restore all frames with --overwrite."


@dataclass(frozen=True)
class Recipe:
    """How each frame is to be restored. With ``share_psf`` left open, the frames of a loop share."""

    settings: Settings
    psf: Psf | None = None
    labels_file: Path | None = None
    share_psf: bool | None = None

    def labels(self, frame: InputFrame) -> Array | None:
        if self.labels_file is None:
            return None
        if (labels := read_truth(self.labels_file, frame.shape, frame.flips).labels) is None:
            raise InputError(
                f"{self.labels_file} holds no labels. Save whole numbers from 0 under that name."
            )
        return labels


@dataclass(frozen=True)
class FrameJob:
    """``recording`` is the fingerprint of the frame that it ``shares_from``, or else of its loop's first."""

    frame: InputFrame
    files: FrameFiles
    shares_from: InputFrame | None = None
    recording: str = ""
    is_done: bool = False
    resumes: bool = False
    may_replace: bool = False


@dataclass(frozen=True)
class Planner:
    """``series`` is what the series file has already. All but a lone frame pick up their earlier work unasked."""

    sources: Sources
    recipe: Recipe
    destination: Destination
    remark: Callable[[str], object]
    is_lone: bool = False
    series: Series | None = None

    def jobs(self, recording: list[tuple[InputFrame, FrameFiles]]) -> list[FrameJob]:
        """For the frames of one loop or volume, chosen or not, or for a single image."""
        frames, shares = [frame for frame, _ in recording], self.recipe.share_psf
        is_loop = len(frames) > 1 or any(files.index is not None for _, files in recording)
        if self.is_lone or not (shares or is_loop):
            return [FrameJob(*pair) for pair in recording]
        if shares is False:
            _, mark = next(self._usable(frames), (None, ""))
            return [FrameJob(*pair, recording=mark) for pair in recording]
        # Frames that join earlier ones share from the same frame as those.
        chosen = [frame for frame in frames if frame.is_chosen]
        is_anew = self.destination.overwrite and not self.destination.resume and chosen == frames
        earlier = "" if is_anew else self._first_frame_of(files for _, files in recording)
        named = (pair for pair in self._usable(frames if earlier else []) if pair[1] == earlier)
        first, mark = next(chain(named, self._usable(chosen)), (None, ""))
        return [FrameJob(*pair, first, mark) for pair in recording]

    def planned(self, job: FrameJob) -> FrameJob:
        """The job, with its outputs checked against what is there."""
        files, (overwrite, resume) = job.files, (self.destination.overwrite, self.destination.resume)
        picks_up = resume or not (self.is_lone or overwrite)
        resumes = picks_up and self._has_checkpoint(job)
        earlier = self._earlier(files) if picks_up else None
        is_same = earlier is not None and self._is_same(earlier, job, resumes)
        if earlier and is_same and earlier.status == "finished" and not resumes:
            if earlier.sonobayes_version != __version__:
                self.remark(f"Warning: {files} is kept, though from SonoBayes {earlier.sonobayes_version}.")
            files.write_extras(earlier, overwrite=False)
            return replace(job, is_done=True)
        if not picks_up and files.checkpoint.exists():
            if files.result.exists() and not overwrite:
                raise InputError(f"{files} is from a stopped run. Go on with --resume, or set --overwrite.")
            self.remark(f"Starting anew; --resume would have gone on from {files.checkpoint}.")
        # What a stopped run wrote is only a step on the way to this result.
        may_replace = overwrite or is_same or (resumes and not earlier and self.is_lone)
        files.check(self.sources.protected, may_replace)
        if resume and not resumes and self.is_lone:
            self.remark(f"There is no {files.checkpoint}, so the run starts from the beginning.")
        return replace(job, resumes=resumes, may_replace=may_replace)

    def require_one_series(self, jobs: list[FrameJob], file_count: int) -> None:
        """The series file must be of this recording, and the frames that stay in it of this work."""
        stored = [job for job in jobs if job.frame.index in (self.series or ())]
        # The frame of a file that cannot be read now stays.
        known = range(file_count) if file_count > 1 else {job.frame.index for job in jobs}
        if strangers := [index for index in self.series or () if index not in known]:
            raise InputError(
                f"{self.destination.path} has a frame {strangers[0]}, which this scan lacks. {ANEW}"
            )
        for job in (job for job in stored if job.frame.is_chosen and self.destination.overwrite):
            if (earlier := self._earlier(job.files)) and self._difference(earlier, job) == OTHER_SCAN:
                raise InputError(f"{job.files} is from a run with {OTHER_SCAN}. {ANEW}")
        for job in (job for job in stored if not job.frame.is_chosen):
            if earlier := self._earlier(job.files):
                if other := self._difference(earlier, job):
                    raise InputError(
                        f"The other frames of {job.files.result} are from a run with {other}. {ANEW}"
                    )
                return

    def results_of(self, jobs: Iterable[FrameJob]) -> Iterator[Restoration]:
        """Those that are there already, and that shared from the job's first frame."""
        for job in jobs:
            with suppress(InputError):
                if (found := self._earlier(job.files)) and found.given.get("first_frame") == job.recording:
                    yield found

    def _usable(self, frames: Iterable[InputFrame]) -> Iterator[tuple[InputFrame, str]]:
        """Those that can be restored, with their fingerprints."""
        for frame in frames:
            with suppress(InputError):
                yield frame, fingerprint(as_scan(self.sources.scan_of(frame)).data)

    def _first_frame_of(self, outputs: Iterable[FrameFiles]) -> str:
        for files in outputs:
            with suppress(InputError):
                earlier = self.series.get(files.index or 0) if self.series else files.earlier()
                if earlier or files.checkpoint.exists():
                    return (earlier or load_checkpoint(files.checkpoint)).given.get("first_frame", "")
        return ""

    def _earlier(self, files: FrameFiles) -> Restoration | None:
        if files.index is None:
            return files.earlier()
        try:
            return self.series.get(files.index) if self.series else None
        except InputError as error:
            self.remark(f"Warning: {error} The frame is restored again.")
            return None

    def _difference(self, earlier: Restoration, job: FrameJob, *, is_resuming: bool = False) -> str | None:
        scan = self.sources.scan_of(job.frame)
        if not has_samples(earlier.scan, scan):
            return OTHER_SCAN
        recipe, first_frame = self.recipe, job.recording if job.shares_from else ""
        given = fingerprints(recipe.psf, recipe.labels(job.frame), None) | {"first_frame": first_frame}
        keeps_facts = is_resuming and not self.sources.is_described
        other = None if keeps_facts else other_facts(earlier, scan)
        return other or other_work(earlier, recipe.settings, given, is_resuming=is_resuming)

    def _has_checkpoint(self, job: FrameJob) -> bool:
        if not (path := job.files.checkpoint).exists():
            return False
        try:
            earlier = load_checkpoint(path)
        except InputError as error:
            raise InputError(f"{error} To start again, delete it.") from error
        if other := self._difference(earlier, job, is_resuming=self.destination.resume):
            raise InputError(
                f"{path} is from a run with {other}. Repeat that run's input and options, or start again with "
                "--overwrite and without --resume."
            )
        return True

    def _is_same(self, earlier: Restoration, job: FrameJob, resumes: bool) -> bool:
        """Whether the result that is there is of this work. One that is not must be replaceable."""
        is_open_ended = earlier.status == "finished" and self.recipe.settings.iterations is None
        is_resuming = self.destination.resume and (resumes or is_open_ended)
        other = self._difference(earlier, job, is_resuming=is_resuming)
        if other and not self.destination.overwrite:
            raise InputError(
                f"{job.files} is from a run with {other}. Choose another output, or set --overwrite."
            )
        return not other
