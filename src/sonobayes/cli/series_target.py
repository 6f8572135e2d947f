"""One series file as the output of a run."""

from dataclasses import dataclass
from pathlib import Path

from sonobayes.cli.targets import Destination, Target
from sonobayes.cli.terminal import tell
from sonobayes.cli.work import Work
from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.restoration import Restoration
from sonobayes.io.series import Series
from sonobayes.io.series_file import is_series_file, load_series, save_series
from sonobayes.io.writing import check_output


@dataclass
class SeriesOutput:
    """``earlier`` is what the file held. If it ``is_replaced``, that happens once the first new frame is there."""

    path: Path
    earlier: Series | None
    is_replaced: bool

    @classmethod
    def of(cls, destination: Destination, protected: list[Path], *, is_whole: bool) -> "SeriesOutput":
        if destination.figure or destination.exports:
            raise InputError(
                "--figure and --export write beside each frame, so they need a folder as -o. For a series file, "
                "use `sonobayes export` afterwards."
            )
        path = destination.path
        is_kept = is_series_file(path) and not (destination.overwrite and is_whole and not destination.resume)
        is_kept = is_kept or (is_series_file(path) and _is_marked(load_series(path)))
        check_output(path, overwrite=destination.overwrite or is_kept, inputs=protected)
        return cls(path, load_series(path) if is_kept else None, path.exists() and not is_kept)

    def target(self, index: int) -> Target:
        return _FrameTarget(self.path, output=self, index=index)

    def require_same_work(self, work: Work, planned: set[int]) -> None:
        """The frames that this run leaves alone must belong with those that it adds."""
        for index in sorted(set(self.earlier or ()) - planned)[:1]:
            assert self.earlier
            if other := work.difference(self.earlier[index], None, is_resuming=False):
                raise InputError(
                    f"The other frames of {self.path} are from a run with {other}. Choose another output, or "
                    "restore all frames with --overwrite."
                )


def _is_marked(series: Series) -> bool:
    return bool(series.tracks) or any(result.objects for result in series.values())


@dataclass(frozen=True, kw_only=True)
class _FrameTarget(Target):
    output: SeriesOutput
    index: int

    def __str__(self) -> str:
        return f"Frame {self.index} of {self.result}"

    @property
    def checkpoint(self) -> Path:
        return self.result.with_name(f"{self.result.name}.frame{self.index:04}.checkpoint")

    def earlier(self) -> Restoration | None:
        try:
            return self.output.earlier.get(self.index) if self.output.earlier else None
        except InputError as error:
            tell(f"Warning: {error} The frame is restored again.")
            return None

    def check(self, protected: list[Path], overwrite: bool) -> None:
        check_output(self.checkpoint, overwrite=True, inputs=protected)

    def write(self, result: Restoration, overwrite: bool) -> None:
        is_replaced = self.output.is_replaced
        if (earlier := self.earlier()) and fingerprint(earlier.scan.data) == fingerprint(result.scan.data):
            result = result.with_objects(*earlier.objects.values())
        save_series({self.index: result}, self.result, overwrite=is_replaced, append=not is_replaced)
        self.output.is_replaced = False
