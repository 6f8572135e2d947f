"""The ``measure`` command."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from sonobayes.cli.geometry import Geometry
from sonobayes.cli.reference import ReferenceOptions
from sonobayes.cli.terminal import DONE, UNUSABLE, counted, show, tell, warnings_told
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Track
from sonobayes.core.measures.connected import Tracker, regions
from sonobayes.core.measures.region_table import measure
from sonobayes.core.restoration import Restoration
from sonobayes.core.tissue.reference import Reference
from sonobayes.io.read.masks import read_regions
from sonobayes.io.result_file import load_result
from sonobayes.io.result_folder import loops, of_file, result_files, with_settings
from sonobayes.io.series import Series
from sonobayes.io.series_file import is_series_file, load_series
from sonobayes.io.table_file import check_table_suffix, save_table, table_text
from sonobayes.io.writing import check_output


def measure_files(
    inputs: list[Path],
    output: Path | None,
    regions_file: Path | None,
    geometry: Geometry,
    against: ReferenceOptions,
    overwrite: bool,
    only_objects: bool = False,
) -> int:
    """A file that cannot be measured is reported, and the others go on."""
    if only_objects and regions_file:
        raise InputError("--objects and --regions each say what to measure. Give one of them.")
    files = result_files(inputs)
    if output:
        check_table_suffix(output)
        check_output(
            output, overwrite=overwrite, inputs=[*files, *against.files, *filter(None, [regions_file])]
        )
    reference = against.load(geometry)
    with warnings_told():
        measured = [
            table
            for scan, frames in loops(files).items()
            for table in _measure_loop(scan.name, frames, regions_file, geometry, reference, only_objects)
        ]
    tables = [table for table in measured if table is not None]
    if tables:
        study = pd.concat(tables, ignore_index=True)
        if output:
            save_table(study, output, overwrite=overwrite)
            rows = counted(len(study), "object" if only_objects else "region")
            show(f"Wrote {rows} of {counted(len(tables), 'result')} to {output}")
        else:
            show("\n".join(table_text(study).splitlines()))
        if unsized := study.loc[study["depth_mm"].isna(), "file"].nunique():
            tell(f"{counted(unsized, 'result')} without a pixel size: for mm, give --spacing or --sector.")
    return DONE if len(tables) == len(measured) else UNUSABLE


def _measure_loop(
    scan: str,
    files: dict[int, Path],
    regions_file: Path | None,
    geometry: Geometry,
    reference: Reference | str | None,
    only_objects: bool,
) -> Iterator[pd.DataFrame | None]:
    """A table for each frame, or ``None`` once its failure is told."""
    tracker = Tracker()
    for file, frame, read in _frames(files):
        try:
            result, tracks = read()
            result = geometry.of_result(result, frame)
            measured = partial(
                measure, result.with_objects(*(track.at(frame) for track in tracks)), reference=reference
            )
            if regions_file:
                table = measured(read_regions(regions_file, result.scan))
            else:
                objects = [*(track.at(frame) for track in tracks), *result.objects.values()]
                parts = [measured(objects)] if only_objects or objects else []
                parts += [] if only_objects else [measured(tracker.follow(regions(result)))]
                table = pd.concat(parts, ignore_index=True)
        except InputError as error:
            tell(f"Error: {error}" if str(file) in str(error) else f"Error: {file}: {error}")
            yield None
            continue
        if not result.converged:
            place = f"Frame {frame} of {file}" if is_series_file(file) else file
            tell(f"Warning: {place} did not converge, so its intervals are provisional.")
        if tracks:
            table["doubtful"] = table["name"].isin(
                [track.name for track in tracks if frame in track.doubtful]
            )
        if times := result.scan.frame_times_s:
            table["time_s"] = times[0]
        yield of_file(with_settings(table, result) if only_objects else table, str(file), scan, frame)


def _frames(
    files: dict[int, Path],
) -> Iterator[tuple[Path, int, Callable[[], tuple[Restoration, list[Track]]]]]:
    """Each frame's file and index, and what reads its result and the tracks that pass through it."""

    def read(series: Series, frame: int) -> tuple[Restoration, list[Track]]:
        return series[frame], [track for track in series.tracks if frame in track.objects]

    for index, file in files.items():
        try:
            series = load_series(file) if is_series_file(file) else None
        except InputError:
            series = None
        if series is None:
            yield file, index, partial(lambda path: (load_result(path), []), file)
        else:
            yield from ((file, frame, partial(read, series, frame)) for frame in series)
