"""The commands that work on a whole series or study, and their options."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sonobayes.cli import marks, options
from sonobayes.io.failures import as_path

SeriesPath = Annotated[
    Path, Argument(help="A series file, or a folder of one scan's frames.", metavar="SERIES")
]


def follow(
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
    inside: marks.Inside = None,
    outside: marks.Outside = None,
    box: marks.Box = None,
    along: marks.Along = None,
    ends: marks.Ends = None,
    snap: marks.Snap = True,
    absent: Annotated[
        bool, options.in_panel(marks.PANEL, "The object is not in this frame.", "--absent")
    ] = False,
) -> None:
    """Follow an object from one frame through all the others, and add its track to the file."""
    given = marks.parse_marks(inside, outside, box, along, ends, snap) | ({"absent": True} if absent else {})
    from sonobayes.cli.following import follow_in_file

    follow_in_file(as_path(series), frame, given, name, output, overwrite)


def volume(
    series: SeriesPath,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .csv or .tsv file. By default the table is printed.")
    ] = None,
    slice_mm: options.SliceStep = None,
    spacing: options.Spacing = None,
    sector: options.Fan = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Give the volume of each track in mm³, with its interval. The slices are taken to be parallel."""
    from sonobayes.cli.following import measure_volumes
    from sonobayes.cli.geometry import Geometry, parse_timing

    geometry = Geometry.parse(spacing, sector, parse_timing(None, None, slice_mm))
    measure_volumes(as_path(series), output, geometry, overwrite)


def methods(
    results: Annotated[list[Path], Argument(help="Result or series files, or folders.", metavar="RESULT")],
) -> None:
    """Print a paragraph on how results were made, with the version, the seed and the citation."""
    from sonobayes.cli.inspection import show_methods

    show_methods(list(map(as_path, results)))
