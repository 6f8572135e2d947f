"""The ``export`` command."""

import re
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from sonobayes import plots
from sonobayes.cli.geometry import Geometry
from sonobayes.cli.reference import ReferenceOptions
from sonobayes.cli.targets import RESULT_SUFFIX
from sonobayes.cli.terminal import show, warnings_told
from sonobayes.core.errors import InputError
from sonobayes.core.measures.series_table import measure_loop
from sonobayes.core.restoration import Restoration
from sonobayes.core.tissue.maps import MAPS, NEED_REFERENCE, tissue_maps
from sonobayes.core.tissue.reference import Reference
from sonobayes.io.export.masks import export_masks
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX, export_result
from sonobayes.io.figure_file import FIGURE_SUFFIXES, save_figure
from sonobayes.io.movie_file import MOVIE_SUFFIXES
from sonobayes.io.result_file import load_result
from sonobayes.io.series import Series
from sonobayes.io.series_file import is_series_file, load_series, save_series
from sonobayes.io.writing import check_output
from sonobayes.movies import save_movie
from sonobayes.plots.images import DPI_RANGE

NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))?\s*"


@dataclass(frozen=True)
class FigureOptions:
    """As they were typed."""

    panels: str | None
    outlines: bool
    crop: str | None
    db_range: str | None
    dpi: float | None

    @property
    def is_styled(self) -> bool:
        return any(value is not None and value is not False for value in astuple(self))

    def arguments(self) -> dict[str, Any]:
        """Those of `plots.overview`."""
        arguments: dict[str, Any] = {"outlines": self.outlines, "dpi": self.dpi}
        if self.panels is not None:
            arguments["panels"] = re.findall(r"[^,\s]+", self.panels.lower().replace("-", ""))
        if self.crop is not None:
            if not (ends := re.fullmatch(f"{NUMBER}:{NUMBER},{NUMBER}:{NUMBER}", self.crop)):
                raise InputError(
                    f"--crop takes TOP:BOTTOM,LEFT:RIGHT, such as 10:30,-5:5, not {self.crop!r}."
                )
            top, bottom, left, right = (None if end is None else float(end) for end in ends.groups())
            arguments["crop"] = (top, bottom), (left, right)
        if self.db_range is not None:
            ends = re.fullmatch(f"{NUMBER}[:,]{NUMBER}", self.db_range)
            if not (ends and all(ends.groups())):
                raise InputError(f"--db-range takes BLACK:WHITE, such as -50:0, not {self.db_range!r}.")
            arguments["db_range"] = float(ends[1]), float(ends[2])
        return arguments


def export_file(
    source: Path,
    frame: int | None,
    output: Path,
    options: FigureOptions,
    columns: str | None,
    geometry: Geometry,
    with_maps: bool,
    against: ReferenceOptions,
    overwrite: bool,
) -> None:
    is_series = source.is_dir() or is_series_file(source)
    series = geometry.of_series(load_series(source)) if is_series or frame is not None else None
    check_output(
        output, overwrite=overwrite, inputs=[*(series.files if series else [source]), *against.files]
    )
    is_curves = (
        is_series and frame is None and output.suffix.lower() in set(FIGURE_SUFFIXES) - {*MOVIE_SUFFIXES}
    )
    if columns is not None and not is_curves:
        raise InputError("--columns is for the curves of a series. Leave it out, or end the name in .png.")
    if isinstance(reference := against.load(geometry), str):
        raise InputError(
            "The reference of the maps is a phantom's scan. Give --reference-attenuation with it."
        )
    if (with_maps := with_maps or reference is not None) and is_series and frame is None:
        raise InputError("The tissue's maps are those of one frame. Choose it with --frame.")
    export = partial(_export_result, output, options, with_maps, reference, overwrite)
    with warnings_told():
        if series is None:
            export(geometry.of_result(load_result(source)))
        elif frame is not None:
            if frame not in series:
                raise InputError(f"{source} has no frame {frame}. `sonobayes info` lists its frames.")
            objects = [track.at(frame) for track in series.tracks if frame in track.objects]
            export(series[frame].with_objects(*objects))
        elif is_curves:
            _draw_curves(series, output, options, columns, overwrite)
        else:
            _export_series(series, output, options, overwrite)
    show(f"Wrote {output}")


def _draw_curves(
    series: Series, output: Path, options: FigureOptions, columns: str | None, overwrite: bool
) -> None:
    if replace(options, dpi=None).is_styled:
        raise InputError(
            "The picture of a series is its curves, which take --columns and --dpi. Or give --frame."
        )
    if options.dpi is not None and not DPI_RANGE[0] <= options.dpi <= DPI_RANGE[1]:
        raise InputError(f"--dpi must be from {DPI_RANGE[0]} to {DPI_RANGE[1]}, not {options.dpi:g}.")
    table = measure_loop(series, series.tracks or None)
    figure = plots.curves(table, None if columns is None else re.findall(r"[^,\s]+", columns))
    figure.set_dpi(options.dpi or figure.dpi)
    save_figure(figure, output, overwrite)


def _export_series(series: Series, output: Path, options: FigureOptions, overwrite: bool) -> None:
    if (suffix := output.suffix.lower()) in MOVIE_SUFFIXES:
        save_movie(series, output, overwrite=overwrite, **options.arguments())
    elif options.is_styled:
        raise InputError(f"{output} is no picture or movie. Leave out the options of the figure.")
    elif suffix == LABELS_SUFFIX:
        export_masks(series, output, overwrite=overwrite)
    elif suffix == RESULT_SUFFIX:
        save_series(series, output, tracks=series.tracks, view=series.view, overwrite=overwrite)
    else:
        raise InputError(
            f"A series cannot be exported to {output}. End the name in .gif, .mp4, .tif, .nrrd, .png or .nc, or "
            "choose one frame with --frame."
        )


def _export_result(
    output: Path,
    options: FigureOptions,
    with_maps: bool,
    reference: Reference | None,
    overwrite: bool,
    result: Restoration,
) -> None:
    suffix, is_styled = output.suffix.lower(), options.is_styled
    # A TIFF holds the data, unless an option of the figure says that a picture is meant.
    is_figure = suffix in FIGURE_SUFFIXES and (is_styled or suffix not in EXPORT_SUFFIXES)
    if not is_figure and suffix not in (*EXPORT_SUFFIXES, LABELS_SUFFIX):
        raise InputError(
            f"A result cannot be exported to {output}. End the name in .mat, .tif, .nrrd, .png, .pdf or .svg."
        )
    if is_styled and not is_figure:
        raise InputError(
            f"{output} is no picture. Leave out the options of the figure, or end the name in .png."
        )
    if is_figure:
        maps = [name for name in MAPS if reference or name not in NEED_REFERENCE]
        arguments = {"panels": ["bmode", *maps] if with_maps else None, **options.arguments()}
        save_figure(plots.overview(result, **arguments, reference=reference), output, overwrite)
    else:
        export_result(
            result,
            output,
            overwrite=overwrite,
            maps=tissue_maps(result, reference=reference) if with_maps else None,
        )
