"""Decides before the run what is to become of each frame: done already, resumed, or started."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from sonobayes import __version__
from sonobayes.cli.targets import Destination, Target
from sonobayes.cli.terminal import tell
from sonobayes.cli.work import Work
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.checkpoint import load_checkpoint


@dataclass(frozen=True)
class Job:
    """One frame of one file, at ``index`` in its series.

    ``may_replace`` allows its outputs to take the place of files that exist.
    """

    file: Path
    frame: int
    index: int
    title: str
    target: Target
    is_done: bool = False
    resumes: bool = False
    may_replace: bool = False
    given: dict[str, str] = field(default_factory=dict)

    def stamped(self, result: Restoration) -> Restoration:
        """The result with the record by which a rerun knows it."""
        return replace(result, given=self.given)


def frame_title(file: Path, scan: Scan, frame: int) -> str:
    return f"{file}, frame {frame}" if scan.frame_count > 1 else str(file)


@dataclass(frozen=True)
class Planner:
    work: Work
    destination: Destination
    protected: list[Path]
    is_batch: bool

    def plan(self, job: Job, scan: Scan) -> Job:
        """The job for a frame, with its outputs checked. A batch picks up its earlier work unasked."""
        target, overwrite = job.target, self.destination.overwrite
        picks_up = self.destination.resume or (self.is_batch and not overwrite)
        checkpoint = self._checkpoint(target, scan) if picks_up else None
        resumes = checkpoint is not None
        earlier = target.earlier() if picks_up else None
        status = earlier and self._status(earlier, target, scan, resumes)
        if earlier and status == "finished" and not resumes:
            if earlier.sonobayes_version != __version__:
                tell(f"Warning: {target} is kept, but it is from SonoBayes {earlier.sonobayes_version}.")
            return replace(job, is_done=True)
        # What a stopped run wrote is only a step on the way to this result.
        is_ours = status is not None or (resumes and not earlier and not self.is_batch)
        if not picks_up and target.checkpoint.exists():
            if target.result.exists() and not overwrite:
                raise InputError(f"{target} is from a stopped run. Go on with --resume, or set --overwrite.")
            tell(f"Starting anew; --resume would have gone on from {target.checkpoint}.")
        target.check(self.protected, overwrite or is_ours)
        if self.destination.resume and not resumes and not self.is_batch:
            tell(f"There is no {target.checkpoint}, so the run starts from the beginning.")
        given = checkpoint.given if checkpoint else self.work.given(scan.data.shape)
        return replace(job, resumes=resumes, may_replace=overwrite or is_ours, given=given)

    def _checkpoint(self, target: Target, scan: Scan) -> Restoration | None:
        if not target.checkpoint.exists():
            return None
        try:
            earlier = load_checkpoint(target.checkpoint)
        except InputError as error:
            raise InputError(f"{error} To start again, delete it.") from error
        if other := self.work.difference(earlier, scan, is_resuming=self.destination.resume):
            raise InputError(
                f"{target.checkpoint} is from a run with {other}. Repeat that run's input and options, or "
                "start again with --overwrite and without --resume."
            )
        return earlier

    def _status(self, earlier: Restoration, target: Target, scan: Scan, resumes: bool) -> str | None:
        """The status of the result that is there, if it is of this work."""
        is_resuming = self.destination.resume and (resumes or self.work.settings.iterations is None)
        other = self.work.difference(earlier, scan, is_resuming=is_resuming)
        if other is None and earlier.status != "finished" and not resumes:
            other = self.work.difference(earlier, scan, is_resuming=False)
        if other and not self.destination.overwrite:
            raise InputError(
                f"{target} is from a run with {other}. Choose another output, or set --overwrite."
            )
        return None if other else earlier.status
