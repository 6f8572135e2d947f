"""The result files of a study, in order: loop by loop, and frame by frame."""

import re
from collections.abc import Iterable
from pathlib import Path

from sonobayes.core.errors import InputError
from sonobayes.io.store.result import is_result_file, saved_view

FRAME_NAME = re.compile(r"(.+)_frame(\d+)")  # As `sonobayes run` names them.


def result_files(paths: Iterable[Path]) -> list[Path]:
    """Each file once, and the results directly inside each folder."""
    found = (file for path in paths for file in (_results_in(path) if path.is_dir() else [path]))
    return list({file.resolve(): file for file in found}.values())


def loops(files: Iterable[Path]) -> dict[Path, dict[int, Path]]:
    """The files, grouped by their scan and then by frame. A single image is frame 0."""
    grouped: dict[Path, dict[int, Path]] = {}
    for file in files:
        name, frame = _scan_and_frame(file)
        scan = file.with_name(name)
        if frame in grouped.get(scan, {}):  # Such as a.nc beside a_frame0000.nc.
            scan = file
        grouped.setdefault(scan, {})[frame] = file
    return {scan: dict(sorted(frames.items())) for scan, frames in grouped.items()}


def frame_files(files: list[Path]) -> dict[int, Path]:
    """The files of one loop by frame. If none tells its frame, they count from 0 as they are listed."""
    grouped = loops(files)
    if len(grouped) == 1:
        return next(iter(grouped.values()))
    if files and all(list(frames) == [0] for frames in grouped.values()):
        return dict(enumerate(files))
    raise InputError(
        f"A series is the frames of one scan, but these are of {len(grouped)}: "
        f"{', '.join(scan.name for scan in grouped) or 'none'}. Give the files of one."
    )


def files_in(folder: Path) -> list[Path]:
    """The files directly inside a folder that are not hidden, in their `natural_order`."""
    try:
        files = [file for file in folder.iterdir() if not (file.name.startswith(".") or file.is_dir())]
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be read ({error.strerror}).") from error
    return sorted(files, key=natural_order)


def natural_order(file: Path) -> str:
    """A sort key that puts frame2 before frame10, and z0.25 before z0.5."""
    return re.sub(
        r"(\d+)(?:\.(\d+))?", lambda number: number[1].zfill(20) + (number[2] or "").ljust(20, "0"), file.name
    )


def _scan_and_frame(file: Path) -> tuple[str, int]:
    if match := FRAME_NAME.fullmatch(file.stem):
        return match[1], int(match[2])
    try:
        frame = saved_view(file).get("frame") if is_result_file(file) else None
    except InputError:  # It is reported when the file is loaded.
        frame = None
    return (file.stem.removesuffix(f"-{frame:04d}"), frame) if isinstance(frame, int) else (file.stem, 0)


def _results_in(folder: Path) -> list[Path]:
    # A damaged .nc file is kept, so that it is reported and not silently missing from the table.
    if not (files := [it for it in files_in(folder) if it.suffix.lower() == ".nc" or is_result_file(it)]):
        raise InputError(f"The folder {folder} holds no result file. Write some with `sonobayes run`.")
    return files
