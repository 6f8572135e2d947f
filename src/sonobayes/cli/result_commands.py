"""The commands that start from results. Each imports the code that does its work only when it runs."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import sonobayes
from sonobayes.cli import options
from sonobayes.cli.options import Marking, Placing, Referring, Stacking, Styling, in_panel
from sonobayes.cli.terminal import UNUSABLE, counted, show, tell, warnings_told
from sonobayes.core.errors import InputError
from sonobayes.io.failures import as_path

NO_MARKS = "Point at the object with --inside, --box, --along or --caliper."
Results = Annotated[list[Path], Argument(help="Result or series files, or folders.", metavar="RESULT")]
SeriesPath = Annotated[
    Path, Argument(help="A series file, or a folder of one scan's frames.", metavar="SERIES")
]


def outline(
    marking: Marking,
    placing: Placing,
    result: Annotated[Path, Argument(help="A result file, or a series. It is changed.", metavar="RESULT")],
    name: Annotated[str | None, Option(help="The object's name. Clicks mend an outline that has it.")] = None,
    frame: Annotated[int | None, Option(help="The frame of a series, counted from 0.")] = None,
    delete: Annotated[bool, Option("--delete", help="Delete the object of that name.")] = False,
) -> None:
    """Outline the object that the marks point at, measure it, and add it to the result."""
    from sonobayes.cli.describing import show_objects
    from sonobayes.cli.inputs import given_geometry
    from sonobayes.workflows.marking import change_objects, mark

    marks, path, geometry = marking.marks(), as_path(result), given_geometry(placing)
    if delete:
        if marks or name is None:
            raise InputError("--delete takes the --name of the object, and no marks.")
        change_objects(path, frame, geometry, lambda stored: stored.without_objects(name))
        show(f"Deleted {name} from {path}")
        return
    before = change_objects(path, frame, geometry, None)
    if marks:
        after = change_objects(path, frame, geometry, lambda now: now.with_objects(mark(now, marks, name)))
        show_objects(sonobayes.measure(after, after.objects[name or list(after.objects)[-1]]))
        show(f"{'Replaced it in' if name in before.objects else 'Added it to'} {path}")
    elif before.objects and name is None:
        show_objects(sonobayes.measure(before, before.objects))
    else:
        raise InputError(NO_MARKS)
    if before.scan.spacing_mm is None:
        tell("The result has no pixel size: for mm, give --spacing or --sector.")


def follow(
    marking: Marking,
    series: SeriesPath,
    frame: Annotated[
        int | None, Option(help="The frame that the marks are in. By default the first.")
    ] = None,
    name: Annotated[
        str | None, Option(help="The track's name. Marks for one that exists correct it.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A new series file (.nc), in place of adding to SERIES.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Start a track of this name anew, and replace the file of -o.")
    ] = False,
    absent: Annotated[bool, in_panel(options.MARKS, "The object is not in this frame.", "--absent")] = False,
) -> None:
    """Follow an object from one frame through all the others, and add its track to the file."""
    from sonobayes.cli.describing import track_summary
    from sonobayes.workflows.marking import follow_in_file

    if not (marks := marking.marks() | ({"absent": True} if absent else {})):
        raise InputError(NO_MARKS)
    track = follow_in_file(as_path(series), frame, marks, name, output, overwrite)
    for doubtful in track.doubtful:
        tell(f"Warning: frame {doubtful}: {' '.join(track.objects[doubtful].warnings)}")
    show(f"{track.name}: {track_summary(track)}. Wrote {output or series}")


def measure(
    placing: Placing,
    stacking: Stacking,
    referring: Referring,
    results: Results,
    output: options.TableFile = None,
    regions: Annotated[
        Path | None, Option(help="An image of your own regions, numbered from 1, to measure in each result.")
    ] = None,
    objects: Annotated[bool, Option("--objects", help="Only the named objects, and no regions.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write one table with the size and echo of each object and region, in each frame and file."""
    from sonobayes.cli.describing import table_writer, tell_caveats
    from sonobayes.cli.inputs import given_geometry, given_reference
    from sonobayes.io.read.masks import MaskFile
    from sonobayes.io.store.result_folder import result_files
    from sonobayes.workflows.tables import stored_table

    if objects and regions:
        raise InputError("--objects and --regions each say what to measure. Give one of them.")
    files, (reference, read) = result_files(map(as_path, results)), given_reference(referring, placing)
    write = table_writer(output, overwrite, [*files, *read, *filter(None, [regions])])
    errors: list[InputError] = []
    with warnings_told():
        table = stored_table(
            files,
            given_geometry(placing, stacking),
            regions=MaskFile(regions).regions if regions else not objects,
            reference=reference,
            on_error=errors.append,
        )
    for error in dict.fromkeys(map(str, errors)):
        tell(f"Error: {error}")
    if isinstance(reference, str) and "relative_level_db" not in table:
        names = ", ".join(map(repr, filter(None, table["name"].unique()))) or "none"
        raise InputError(f"No result has an outline {reference!r} to take for reference. They have {names}.")
    if len(table) or not errors:
        frames = counted(len(table.groupby(["file", "frame"])), "result")
        write(table, f"{counted(len(table), 'object' if objects else 'region')} of {frames}")
        tell_caveats(table)
    if errors:
        raise Exit(UNUSABLE)


def volume(
    placing: Placing,
    series: SeriesPath,
    output: options.TableFile = None,
    slice_mm: options.SliceStep = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Give the volume of each track in mm³, with its interval. The slices are taken to be parallel."""
    from sonobayes.cli.describing import table_writer
    from sonobayes.cli.inputs import given_geometry
    from sonobayes.core.marked import outline_tracks

    slices = given_geometry(placing, Stacking(slice_mm=slice_mm)).of_series(sonobayes.load_series(series))
    write = table_writer(output, overwrite, slices.files)
    if not (tracks := outline_tracks(slices.tracks)):
        raise InputError(f"{series} has no track of an outline. Add one with `sonobayes follow`.")
    if not (scan := slices[min(slices)].scan).spacing_mm:
        raise InputError(f"{series} does not tell the pixel size. Give --spacing.")
    if not scan.slice_mm:
        raise InputError(f"{series} does not tell the step between its slices. Give --slice-mm.")
    table = sonobayes.measure_volume(slices, tracks).assign(file=str(as_path(series).absolute()))
    tell("The slices are taken to be parallel and evenly spaced.")
    write(table, counted(len(table), "volume"))


def export(
    styling: Styling,
    placing: Placing,
    stacking: Stacking,
    referring: Referring,
    result: Annotated[
        Path, Argument(help="A result file, a series file, or a folder of frames.", metavar="RESULT")
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            help="A .mat, .tif or .nrrd file, or a picture: .png, .pdf, .svg. Of a series: a movie (.gif, .mp4, "
            ".tif), its masks (.nrrd), its curves (a picture), or one file (.nc).",
        ),
    ],
    frame: Annotated[int | None, Option(help="Only this frame of a series, counted from 0.")] = None,
    columns: Annotated[
        str | None, in_panel("Series", "The columns of measure to draw as curves, such as area_mm2,level_db.")
    ] = None,
    maps: Annotated[
        bool, in_panel("Tissue", "Add the tissue's maps to the file or the figure.", "--maps")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a result for MATLAB, ImageJ or 3D Slicer, or draw its figure; or a series' movie, masks or curves."""
    from sonobayes.cli.inputs import given_geometry, given_reference
    from sonobayes.io.writing import check_output
    from sonobayes.workflows import exporting

    series = given_geometry(placing, stacking).of_series(sonobayes.load_series(result))
    reference, read = given_reference(referring, placing)
    if isinstance(reference, str):
        raise InputError(
            "The reference of the maps is a phantom's scan. Give --reference-attenuation with it."
        )
    is_lone = frame is None and not (series.source or as_path(result).is_dir())
    with warnings_told():
        exporting.export(
            series,
            check_output(output, overwrite=overwrite, inputs=[*series.files, *read]),
            frame=min(series) if is_lone else frame,
            maps=maps,
            reference=reference,
            columns=None if columns is None else re.findall(r"[^,\s]+", columns),
            overwrite=overwrite,
            **styling.arguments(),
        )
    show(f"Wrote {output}")


def metrics(
    results: Results,
    truth: Annotated[Path | None, Option(help="A file with the true trf, labels or level_db.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print a JSON object, or for several a list.")] = False,
) -> None:
    """Print the scores of results, against the truth if it is known."""
    from sonobayes.cli.describing import show_metrics

    raise Exit(show_metrics(list(map(as_path, results)), truth, as_json))


def methods(results: Results) -> None:
    """Print a paragraph on how results were made, with the version, the seed and the citation."""
    from sonobayes.workflows.methods import stored_methods

    show(stored_methods(map(as_path, results)))


COMMANDS = (outline, follow, measure, volume, export, metrics, methods)
