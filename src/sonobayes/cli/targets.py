"""Names the files of each frame's result, checks them before the run, and writes them after it."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sonobayes import plots
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX, export_result
from sonobayes.io.failures import as_path
from sonobayes.io.figure_file import FIGURE_SUFFIXES, check_figure_suffix, save_figure
from sonobayes.io.formats import SCAN_SUFFIXES
from sonobayes.io.result_file import is_result_file, load_result, save_result
from sonobayes.io.writing import check_output

RESULT_SUFFIX = ".nc"
# A NetCDF-4 file under one of these names would mislead whoever opens it.
MISLEADING_SUFFIXES = frozenset(
    {*SCAN_SUFFIXES, *FIGURE_SUFFIXES} - {*EXPORT_SUFFIXES, ".h5", ".hdf5", ".hdf"}
)


@dataclass(frozen=True)
class Target:
    """The files of one frame."""

    result: Path
    figure: Path | None = None
    exports: tuple[Path, ...] = ()

    def __str__(self) -> str:
        return str(self.result)

    def earlier(self) -> Restoration | None:
        """The result that is there already."""
        return load_result(self.result) if is_result_file(self.result) else None

    @property
    def checkpoint(self) -> Path:
        return self.result.with_name(f"{self.result.name}.checkpoint")

    @property
    def files(self) -> list[Path]:
        return [self.result, *self.exports, *([self.figure] if self.figure else [])]

    def check(self, protected: list[Path], overwrite: bool) -> None:
        if len({file.resolve() for file in self.files}) < len(self.files):
            raise InputError(
                f"Two outputs have one name among {', '.join(map(str, self.files))}. Rename one."
            )
        for file in self.files:
            check_output(file, overwrite=overwrite, inputs=protected)
        check_output(self.checkpoint, overwrite=True, inputs=protected)

    def write(self, result: Restoration, overwrite: bool) -> None:
        """The result goes first, so that nothing else can cost it."""
        result = self._with_earlier_objects(result)
        is_export = self.result.suffix.lower() in EXPORT_SUFFIXES
        (export_result if is_export else save_result)(result, self.result, overwrite=overwrite)
        self.write_extras(result, overwrite)

    def _with_earlier_objects(self, result: Restoration) -> Restoration:
        """What the user has marked on these samples outlasts a new run."""
        with suppress(InputError):
            if is_result_file(self.result) and (earlier := load_result(self.result)).objects:
                is_same = np.array_equal(earlier.scan.data, result.scan.data.astype(earlier.scan.data.dtype))
                return result.with_objects(*earlier.objects.values()) if is_same else result
        return result

    def write_extras(self, result: Restoration, overwrite: bool) -> None:
        """The exports and the figure; without ``overwrite``, only those that are missing."""
        for file in self.exports:
            if overwrite or not file.exists():
                export_result(result, file, overwrite=overwrite)
        if self.figure and (overwrite or not self.figure.exists()):
            save_figure(plots.overview(result), self.figure, overwrite)


@dataclass(frozen=True)
class Destination:
    """The output options as they were typed."""

    output: str
    figure: Path | None
    exports: list[str]
    overwrite: bool
    resume: bool
    checkpoint_seconds: float

    @property
    def path(self) -> Path:
        return as_path(self.output)

    @property
    def is_folder(self) -> bool:
        return self.output.endswith(("/", os.sep)) or os.path.isdir(self.path)  # noqa: PTH112 (never raises)

    @property
    def is_result_name(self) -> bool:
        return not self.is_folder and self.path.suffix.lower() == RESULT_SUFFIX

    def single_target(self) -> Target:
        if self.path.suffix.lower() in MISLEADING_SUFFIXES:
            raise InputError(f"A result cannot be written to {self.path}. End the name in .nc, .mat or .tif.")
        if self.figure:
            check_figure_suffix(self.figure)
        return self._target(self.path, self.figure)

    def check_folder(self) -> None:
        """Raise `InputError` unless the output can be a folder, and the other options suit one."""
        is_file_name = self.path.suffix.lower() in EXPORT_SUFFIXES
        if not self.is_folder and (is_file_name or os.path.lexists(self.path)):
            raise InputError(
                f"There are several files or frames, so -o must be a folder or end in .nc, which {self.path} "
                "does not. Or choose one frame of one file with --frame."
            )
        self.target_in_folder("scan")

    def target_in_folder(self, name: str) -> Target:
        figure = None
        if self.figure:
            figure = self.path / f"{name}.{self.figure.name.split('.')[-1]}"
            check_figure_suffix(figure)
        return self._target(self.path / f"{name}{RESULT_SUFFIX}", figure)

    def _target(self, result: Path, figure: Path | None) -> Target:
        suffixes = {f".{kind.strip('. ').lower()}" for text in self.exports for kind in text.split(",")}
        if unknown := suffixes - {*EXPORT_SUFFIXES, LABELS_SUFFIX}:
            raise InputError(f"--export takes mat or tif, or nrrd for the labels, not {min(unknown)[1:]!r}.")
        return Target(result, figure, tuple(result.with_suffix(suffix) for suffix in sorted(suffixes)))
