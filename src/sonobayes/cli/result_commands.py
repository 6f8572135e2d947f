"""The commands that start from results."""

from pathlib import Path
from typing import Annotated

import sonobayes
from sonobayes.cli.declaring import Overwrite, command
from sonobayes.cli.terminal import DONE, UNUSABLE, show, tell
from sonobayes.core.errors import InputError
from sonobayes.workflows import options
from sonobayes.workflows.options import Given

NO_MARKS = "Point at the object with --inside, --box, --along or --caliper."
MARKS, GEOMETRY = {"Marks, in rows and lines from 0": options.MARKS}, {"Geometry": options.GEOMETRY}
MEASURING = GEOMETRY | {"Series": options.TIMING, "Tissue": options.REFERENCE}
Results = Annotated[list[Path], "Result or series files, or folders."]
SeriesPath = Annotated[Path, "A series file, or a folder of one scan's frames."]
TableFile = Annotated[Path | None, "A .csv or .tsv file. By default the table is printed."]
EXPORT_HELP = (
    "A .mat, .tif or .nrrd file, or a picture: .png, .pdf, .svg. Of a series: a movie (.gif, .mp4, .tif), its masks "
    "(.nrrd), its curves (a picture), or one file (.nc)."
)


@command(MARKS | GEOMETRY)
def outline(
    result: Annotated[Path, "A result file, or a series. It is changed."],
    /,
    given: Given,
    name: Annotated[str | None, "The object's name. Clicks mend an outline that has it."] = None,
    frame: Annotated[int | None, "The frame of a series, counted from 0."] = None,
    delete: Annotated[bool, "Delete the object of that name."] = False,
) -> None:
    """Outline the object that the marks point at, measure it, and add it to the result."""
    from sonobayes.cli.describing import show_objects
    from sonobayes.workflows.inputs import given_geometry, given_marks
    from sonobayes.workflows.marking import change_objects, mark

    marks, geometry = given_marks(given), given_geometry(given)
    series = geometry.of_series(sonobayes.load_series(result))
    frame = min(series) if frame is None and len(series) == 1 else frame
    if frame is None or frame not in series:
        raise InputError(f"{result} has the frames {min(series)} to {max(series)}. Choose one with --frame.")
    if delete:
        if marks or name is None:
            raise InputError("--delete takes the --name of the object, and no marks.")
        change_objects(result, frame, geometry, lambda stored: stored.without_objects(name))
        show(f"Deleted {name} from {result}")
        return
    before = series[frame]
    if marks:
        after = change_objects(result, frame, geometry, lambda now: now.with_objects(mark(now, marks, name)))
        show_objects(sonobayes.measure(after, after.objects[name or list(after.objects)[-1]]))
        show(f"{'Replaced it in' if name in before.objects else 'Added it to'} {result}")
    elif before.objects and name is None:
        show_objects(sonobayes.measure(before, before.objects))
    else:
        raise InputError(NO_MARKS)
    if before.scan.spacing_mm is None:
        tell("The result has no pixel size: for mm, give --spacing or --sector.")


@command(MARKS)
def follow(
    series: SeriesPath,
    /,
    given: Given,
    frame: Annotated[int | None, "The frame that the marks are in. By default the first."] = None,
    name: Annotated[str | None, "The track's name. Marks for one that exists correct it."] = None,
    delete: Annotated[bool, "Delete the track of that name."] = False,
    absent: Annotated[bool, "The object is not in this frame."] = False,
    output: Annotated[Path | None, "A new series file (.nc), in place of adding to SERIES."] = None,
    overwrite: Annotated[bool, "Start a track of this name anew, and replace the file of -o."] = False,
) -> None:
    """Follow an object from one frame through all the others, and add its track to the file."""
    from sonobayes.cli.describing import track_summary
    from sonobayes.workflows.inputs import given_marks
    from sonobayes.workflows.marking import delete_track, follow_in_file

    if delete:
        delete_track(series, name)
        show(f"Deleted {name} from {series}")
        return
    if not (marks := given_marks(given) | ({"absent": True} if absent else {})):
        raise InputError(NO_MARKS)
    track = follow_in_file(series, frame, marks, name, output, overwrite)
    for doubtful in track.doubtful:
        tell(f"Warning: frame {doubtful}: {' '.join(track.objects[doubtful].warnings)}")
    show(f"{track.name}: {track_summary(track)}. Wrote {output or series}")


@command(GEOMETRY | {"Series": {"slice_mm": options.TIMING["slice_mm"]}})
def volume(
    series: SeriesPath, /, given: Given, output: TableFile = None, overwrite: Overwrite = False
) -> None:
    """Give the volume of each track in mm³, with its interval. The slices are taken to be parallel."""
    from sonobayes.cli.describing import check_table, put_table
    from sonobayes.core.marked import outline_tracks
    from sonobayes.workflows.inputs import given_geometry

    slices = given_geometry(given).of_series(sonobayes.load_series(series))
    check_table(output, overwrite, slices.files)
    if not (tracks := outline_tracks(slices.tracks)):
        raise InputError(f"{series} has no track of an outline. Add one with `sonobayes follow`.")
    if not (scan := slices[min(slices)].scan).spacing_mm:
        raise InputError(f"{series} does not tell the pixel size. Give --spacing.")
    if not scan.slice_mm:
        raise InputError(f"{series} does not tell the step between its slices. Give --slice-mm.")
    table = sonobayes.measure_volume(slices, tracks).assign(file=str(series.absolute()))
    tell("The slices are taken to be parallel and evenly spaced.")
    put_table(table, output, overwrite)


@command(MEASURING)
def measure(
    result_files: Results,
    /,
    given: Given,
    output: TableFile = None,
    regions: Annotated[Path | None, "An image of your own regions, numbered from 1, to measure."] = None,
    objects: Annotated[bool, "Only the named objects, and no regions."] = False,
    overwrite: Overwrite = False,
) -> int:
    """Write one table with the size and echo of each object and region, in each frame and file."""
    from sonobayes.cli.describing import check_table, put_table, tell_caveats
    from sonobayes.io.read.masks import MaskFile
    from sonobayes.io.store import result_folder
    from sonobayes.workflows.inputs import given_geometry, given_reference
    from sonobayes.workflows.tables import stored_table

    if objects and regions:
        raise InputError("--objects and --regions each say what to measure. Give one of them.")
    files, (reference, read) = result_folder.result_files(result_files), given_reference(given)
    check_table(output, overwrite, [*files, *read, *filter(None, [regions])])
    errors: list[InputError] = []
    own = MaskFile(regions).regions if regions else not objects
    table = stored_table(
        files, given_geometry(given), regions=own, reference=reference, on_error=errors.append
    )
    for error in dict.fromkeys(map(str, errors)):
        tell(f"Error: {error}")
    if isinstance(reference, str) and "relative_level_db" not in table:
        names = ", ".join(map(repr, filter(None, table["name"].unique()))) or "none"
        raise InputError(f"No result has an outline {reference!r} to take for reference. They have {names}.")
    if len(table) or not errors:
        put_table(table, output, overwrite)
        tell_caveats(table)
    return UNUSABLE if errors else DONE


@command({"Figure": options.FIGURE} | MEASURING)
def export(
    result: Annotated[Path, "A result file, a series file, or a folder of frames."],
    /,
    given: Given,
    output: Annotated[Path, EXPORT_HELP],
    frame: Annotated[int | None, "Only this frame of a series, counted from 0."] = None,
    columns: Annotated[str | None, "Those of measure to draw as curves, such as area_mm2,level_db."] = None,
    maps: Annotated[bool, "Add the tissue's maps to the file or the figure."] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a result for MATLAB, ImageJ or 3D Slicer, or draw its figure; or a series' movie, masks or curves."""
    from sonobayes.io.writing import check_output
    from sonobayes.workflows import exporting
    from sonobayes.workflows.inputs import given_geometry, given_reference, given_style, words

    series = given_geometry(given).of_series(sonobayes.load_series(result))
    reference, read = given_reference(given)
    if isinstance(reference, str):
        raise InputError("The maps' reference is a phantom's scan. Give --reference-attenuation with it.")
    is_single_frame = frame is None and not (series.source or result.is_dir())
    kind = exporting.export(
        series,
        check_output(output, overwrite=overwrite, inputs=[*series.files, *read]),
        frame=min(series) if is_single_frame else frame,
        maps=maps,
        reference=reference,
        columns=None if columns is None else words(columns),
        overwrite=overwrite,
        **given_style(given),
    )
    show(f"Wrote the {kind} to {output}")


@command({})
def metrics(
    result_files: Results,
    /,
    truth: Annotated[Path | None, "A file with the true trf, labels or level_db."] = None,
    json: Annotated[bool, "Print a JSON object, or for several a list."] = False,
) -> int:
    """Print the scores of results, against the truth if it is known."""
    from sonobayes.cli.describing import show_metrics

    return show_metrics(result_files, truth, json)


@command({})
def methods(result_files: Results, /) -> None:
    """Print a paragraph on how results were made, with the version, the seed and the citation."""
    from sonobayes.workflows.methods import stored_methods

    show(stored_methods(result_files))
