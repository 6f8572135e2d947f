"""Where a run's results go: each in a file of its own, or all in one series file."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import TypeVar

from sonobayes import plots
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.io.export.figure_file import FIGURE_SUFFIXES, check_figure_suffix, save_figure
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX, export_result
from sonobayes.io.read.formats import SCAN_SUFFIXES
from sonobayes.io.store.keeping import UnseenMarksError
from sonobayes.io.store.result import is_result_file, load_result, save_result
from sonobayes.io.writing import check_output, check_outputs, explaining, locked, make_folder
from sonobayes.workflows.exporting import RESULT_SUFFIX

Saved = TypeVar("Saved")

EARLIER_NAME = "earlier"


def set_aside(file: Path, *, is_copied: bool = False) -> Path:
    """Move or copy a file into the folder ``earlier`` beside it, under a name that is free."""
    make_folder(folder := file.parent / EARLIER_NAME)
    places = (folder / f"{file.stem}-{number}{file.suffix}" for number in count(1))
    with locked(file), explaining(file):
        place = next(place for place in places if not place.exists())
        (shutil.copy2 if is_copied else os.rename)(file, place)
    return place


def save_over(file: Path, save: Callable[[], Saved], remark: Callable[[str], object]) -> Saved:
    """If the file has marks that what replaces it cannot keep, as when they are of another scan, it is set aside."""
    try:
        return save()
    except UnseenMarksError:
        remark(f"Warning: not all marks in {file} fit the new result, so it is kept as {set_aside(file)}.")
        return save()


@dataclass(frozen=True)
class FrameFiles:
    """The files of one frame. With an ``index``, its result is that frame of a series file."""

    result: Path
    figure: Path | None = None
    exports: tuple[Path, ...] = ()
    index: int | None = None

    def __str__(self) -> str:
        return str(self.result) if self.index is None else f"Frame {self.index} of {self.result}"

    @property
    def checkpoint(self) -> Path:
        frame = "" if self.index is None else f".frame{self.index:04}"
        return self.result.with_name(f"{self.result.name}{frame}.checkpoint")

    @property
    def files(self) -> list[Path]:
        return [self.result, *self.exports, *([self.figure] if self.figure else [])]

    def earlier(self) -> Restoration | None:
        """The result that is there already."""
        return load_result(self.result) if is_result_file(self.result) else None

    def check(self, protected: list[Path], overwrite: bool) -> None:
        check_outputs(self.files if self.index is None else [], overwrite, protected)
        check_output(self.checkpoint, overwrite=True, inputs=protected)

    def write(self, result: Restoration, overwrite: bool, remark: Callable[[str], object]) -> None:
        """The result goes first, so that nothing else can cost it."""
        if self.result.suffix.lower() in EXPORT_SUFFIXES:
            export_result(result, self.result, overwrite=overwrite)
        else:
            save = partial(save_result, result, self.result, overwrite=overwrite)
            result = save_over(self.result, save, remark)
        self.write_extras(result, overwrite)

    def write_extras(self, result: Restoration, overwrite: bool) -> None:
        """The exports and the figure; without ``overwrite``, only those that are missing."""
        for file in self.exports:
            if overwrite or not file.exists():
                export_result(result, file, overwrite=overwrite)
        if self.figure and (overwrite or not self.figure.exists()):
            save_figure(plots.overview(result), self.figure, overwrite)


@dataclass(frozen=True)
class Destination:
    """What the user asks to have written. ``exports`` are suffixes, and for a folder only the figure's counts."""

    path: Path
    is_folder: bool
    figure: Path | None = None
    exports: tuple[str, ...] = ()
    overwrite: bool = False
    resume: bool = False

    def __post_init__(self) -> None:
        if unknown := set(self.exports) - {*EXPORT_SUFFIXES, LABELS_SUFFIX}:
            raise InputError(f"--export takes mat or tif, or nrrd for the labels, not {min(unknown)[1:]!r}.")

    @property
    def is_result_name(self) -> bool:
        return not self.is_folder and self.path.suffix.lower() == RESULT_SUFFIX

    def lone_files(self) -> FrameFiles:
        # A NetCDF-4 file under one of these names would mislead whoever opens it.
        misleading = {*SCAN_SUFFIXES, *FIGURE_SUFFIXES} - {*EXPORT_SUFFIXES, ".h5", ".hdf5", ".hdf"}
        if self.path.suffix.lower() in misleading:
            raise InputError(f"A result cannot be written to {self.path}. End the name in .nc, .mat or .tif.")
        return self._files(self.path, self.figure)

    def files_in_folder(self, name: str) -> FrameFiles:
        if not self.is_folder and (self.path.suffix.lower() in EXPORT_SUFFIXES or self.path.is_file()):
            raise InputError(
                f"There are several files or frames, so -o must be a folder or end in .nc, which {self.path} "
                "does not. Or choose one frame of one file with --frame."
            )
        figure = self.figure and self.path / f"{name}.{self.figure.name.split('.')[-1]}"
        return self._files(self.path / f"{name}{RESULT_SUFFIX}", figure)

    def _files(self, result: Path, figure: Path | None) -> FrameFiles:
        if figure:
            check_figure_suffix(figure)
        return FrameFiles(result, figure, tuple(result.with_suffix(suffix) for suffix in self.exports))
