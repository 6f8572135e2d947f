"""The frames that a batch is asked to restore, and the files that they go to."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import Scan
from sonobayes.io.export.figure_file import FIGURE_SUFFIXES, check_figure_suffix
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX
from sonobayes.io.failures import as_path
from sonobayes.io.read.formats import SCAN_SUFFIXES, files_of
from sonobayes.io.read.scan_folder import distinct_names, scans_in
from sonobayes.io.read.truth_file import read_truth
from sonobayes.io.store.series import is_series_file, size_mismatch
from sonobayes.workflows.exporting import RESULT_SUFFIX
from sonobayes.workflows.inputs import given_geometry, given_span, only_options, scan_reader, words
from sonobayes.workflows.options import Given

WAITING, SKIPPED, FAILED, UNCHOSEN = "not started", "skipped as done already", "failed", "not chosen"
OTHER_SUFFIXES = {*SCAN_SUFFIXES, *FIGURE_SUFFIXES}  # A result or a folder with such a suffix would mislead.


@dataclass(eq=False)
class FrameJob:
    """One frame of a file, and what becomes of it. Its ``status`` ends as that of its result, if it gets one.

    Attributes
    ----------
    index
        The frame's number in the series. A single image has its file's position among the inputs.
    shares_from, recording
        The frame whose PSF and scale it shares, if any; and the fingerprint of that frame, or else of its loop's first.
    """

    file: Path
    frame: int
    index: int
    title: str
    status: str
    labels: Array | None
    output: Path
    is_in_series: bool
    exports: list[Path]
    figure: Path | None
    shares_from: "FrameJob | None" = None
    recording: str = ""
    resumes: bool = False
    may_replace: bool = False

    @property
    def place(self) -> str:
        return f"Frame {self.index} of {self.output}" if self.is_in_series else str(self.output)

    @property
    def checkpoint(self) -> Path:
        frame = f".frame{self.index:04}" if self.is_in_series else ""
        return self.output.with_name(f"{self.output.name}{frame}.checkpoint")

    @property
    def files(self) -> list[Path]:
        return [self.output, *self.exports, *filter(None, [self.figure])]


class BatchFrames:
    """The input files of a batch. A single frame goes to the file ``output``, and several to a series file or folder.

    ``protected`` is every file that is read, and ``open`` keeps one scan open at a time.
    """

    def __init__(self, inputs: list[Path], output: str, given: Given, tell: Callable[[str], object]) -> None:
        self.output, self._given = as_path(output), given
        self.open, self._labels = lru_cache(1)(scan_reader(given)), cache(self._read_labels)
        self.chosen = given_span(given.get("frame", ":"), "--frame")
        self._timing = given_geometry(given).timing
        self._exports = sorted({f".{kind.strip('.').lower()}" for kind in words(*given.get("export", ()))})
        self._first_image: tuple[int, tuple[int, ...]] | None = None

        side_files = {file.resolve() for file in only_options(given, ("psf", "labels")).values()}
        inside = partial(scans_in, is_raw="dtype" in given, others=side_files, tell=tell)
        found = (file for path in inputs for file in (inside(path) if path.is_dir() else [path]))
        self.files = list({file.resolve(): file for file in found}.values())
        self.protected = [part for file in (*self.files, *side_files) for part in files_of(file)]
        self._names = distinct_names(self.files)

        is_folder = output.endswith(("/", os.sep)) or os.path.isdir(self.output)  # noqa: PTH112 (never raises)
        suffix = "" if is_folder else self.output.suffix.lower()
        self.is_single_frame = not is_folder and inputs == self.files[:1] and self._has_single_frame()
        self.is_series = suffix == RESULT_SUFFIX and not self.is_single_frame
        self._check_names(suffix)

    def jobs_of(self, file: Path, position: int) -> list[FrameJob]:
        """A job for each frame, chosen or not, of the file at this position among the inputs."""
        scan, jobs = self.open(file), []
        count, shape = scan.frame_count, tuple(scan.data.shape[-2:])
        if not (chosen := range(count)[self.chosen]):
            raise InputError(f"{file}: --frame is out of range: choose from 0 to {count - 1}.")
        self._timing.require_frames(count if count > 1 else len(self.files))
        labels = self._labels(shape, scan.flips) if "labels" in self._given else None
        if self.is_series and len(self.files) > 1:
            self._require_frame_of_series(position, count, shape)
        for frame in range(count):
            index, title, name = position, str(file), self._names[file]
            if count > 1:
                index, title, name = frame, f"{file}, frame {frame}", f"{name}_frame{frame:04}"
            output = (
                self.output
                if self.is_single_frame or self.is_series
                else self.output / f"{name}{RESULT_SUFFIX}"
            )
            status = WAITING if frame in chosen else UNCHOSEN
            exports = [output.with_suffix(suffix) for suffix in self._exports]
            figure = self._figure_of(output) if "figure" in self._given else None
            jobs.append(
                FrameJob(file, frame, index, title, status, labels, output, self.is_series, exports, figure)
            )
        return jobs

    def scan_of(self, job: FrameJob) -> Scan:
        return self._timing.of_frame(self.open(job.file).frame(job.frame), job.index)

    def _check_names(self, suffix: str) -> None:
        if unknown := set(self._exports) - {*EXPORT_SUFFIXES, LABELS_SUFFIX}:
            raise InputError(f"--export takes mat or tif, or nrrd for the labels, not {min(unknown)[1:]!r}.")
        if self.is_single_frame:
            if suffix in OTHER_SUFFIXES - {*EXPORT_SUFFIXES, ".h5", ".hdf5", ".hdf"}:
                raise InputError(
                    f"A result cannot be named {self.output}. End the name in .nc, .mat or .tif."
                )
        elif self.is_series:
            if "figure" in self._given or self._exports:
                raise InputError("A series file takes no --figure or --export. Use `sonobayes export` on it.")
        elif suffix in OTHER_SUFFIXES or self.output.is_file():
            raise InputError(
                f"There are several files or frames, so -o must be a folder or end in .nc, which {self.output} "
                "does not. Or choose one frame of one file with --frame."
            )
        if "figure" in self._given:
            check_figure_suffix(self._figure_of(self.output / "scan.nc"))

    def _has_single_frame(self) -> bool:
        """Whether one frame is chosen, and the output is not already the series file of its loop."""
        count = self.open(self.files[0]).frame_count
        return len(range(count)[self.chosen]) <= 1 and not (count > 1 and is_series_file(self.output))

    def _figure_of(self, output: Path) -> Path:
        """A result's figure file. For several frames, only the format is taken, and each lies beside its result."""
        figure: Path = self._given["figure"]
        return (
            figure
            if self.is_single_frame and figure.suffix
            else output.with_suffix(f".{figure.name.split('.')[-1]}")
        )

    def _require_frame_of_series(self, position: int, count: int, shape: tuple[int, ...]) -> None:
        if count > 1:
            raise InputError(
                f"It has {count} frames, so it is a series of its own. Run it alone, or give a folder as -o."
            )
        self._first_image = self._first_image or (position, shape)
        if shape != self._first_image[1]:
            raise InputError(size_mismatch(position, shape, *self._first_image))

    def _read_labels(self, shape: tuple[int, ...], flips: tuple[str, ...]) -> Array:
        if (labels := read_truth(file := self._given["labels"], shape, flips).labels) is None:
            raise InputError(f"{file} holds no labels. Save whole numbers from 0 under that name.")
        return labels
