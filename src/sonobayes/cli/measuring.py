"""The ``measure`` command."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from sonobayes.cli.geometry import Geometry
from sonobayes.cli.terminal import DONE, UNUSABLE, counted, show, tell
from sonobayes.core.errors import InputError
from sonobayes.core.measures.connected import Tracker, regions
from sonobayes.core.measures.region_table import measure
from sonobayes.io.regions_file import read_regions
from sonobayes.io.result_file import load_result
from sonobayes.io.result_folder import loops, of_file, result_files
from sonobayes.io.table_file import check_table_suffix, save_table, table_text
from sonobayes.io.writing import check_output


def measure_files(
    inputs: list[Path],
    output: Path | None,
    regions_file: Path | None,
    geometry: Geometry,
    overwrite: bool,
    only_objects: bool = False,
) -> int:
    """A file that cannot be measured is reported, and the others go on."""
    if only_objects and regions_file:
        raise InputError("--objects and --regions each say what to measure. Give one of them.")
    files = result_files(inputs)
    if output:
        check_table_suffix(output)
        check_output(output, overwrite=overwrite, inputs=[*files, *filter(None, [regions_file])])
    tables = [
        table
        for scan, frames in loops(files).items()
        for table in _measure_loop(scan.name, frames, regions_file, geometry, only_objects)
    ]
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
    return DONE if len(tables) == len(files) else UNUSABLE


def _measure_loop(
    scan: str, frames: dict[int, Path], regions_file: Path | None, geometry: Geometry, only_objects: bool
) -> Iterator[pd.DataFrame]:
    tracker = Tracker()
    for frame, file in frames.items():
        try:
            result = geometry.of_result(load_result(file))
            if regions_file:
                table = measure(result, read_regions(regions_file, result.scan))
            else:
                parts = [measure(result, result.objects)] if only_objects or result.objects else []
                parts += [] if only_objects else [measure(result, tracker.follow(regions(result)))]
                table = pd.concat(parts, ignore_index=True)
        except InputError as error:
            tell(f"Error: {error}" if str(file) in str(error) else f"Error: {file}: {error}")
            continue
        if not result.converged:
            tell(f"Warning: {file} did not converge, so its intervals are provisional.")
        yield of_file(table, str(file), scan, frame)
