"""Writes a result or a series for another program, or draws it. The file's name says which."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import xarray as xr

from sonobayes import plots
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Track
from sonobayes.core.measure.frames import checked_frame
from sonobayes.core.measure.tissue.maps import MAPS, NEED_REFERENCE, tissue_maps
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.restoration import Restoration
from sonobayes.io.export.figure_file import FIGURE_SUFFIXES, save_figure
from sonobayes.io.export.masks import export_masks
from sonobayes.io.export.movie_file import MOVIE_SUFFIXES, write_movie
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX, export_result
from sonobayes.io.failures import FilePath
from sonobayes.io.store.series import each_frame, require_by_frame, tracks_of
from sonobayes.io.store.series_writing import save_series
from sonobayes.plots.canvas import with_dpi
from sonobayes.plots.movie import movie_pictures
from sonobayes.workflows.marking import with_tracks
from sonobayes.workflows.tables import measure_loop

RESULT_SUFFIX = ".nc"
DEFAULT_FPS = 10.0  # For a series without frame times.
MIN_FPS, MAX_FPS = 1.0, 50.0  # Players do not keep to a rate outside this range.


def export(
    results: Restoration | Mapping[int, Restoration],
    path: Path,
    *,
    tracks: Track | Iterable[Track] | None = None,
    frame: int | None = None,
    maps: bool | xr.Dataset | None = False,
    reference: Reference | None = None,
    columns: Sequence[str] | None = None,
    overwrite: bool = False,
    **style: Any,
) -> str:
    """Export a result, one ``frame`` or a series, as the suffix asks. Return what was written, such as "movie".

    Parameters
    ----------
    maps, reference
        Add the tissue's maps; ``maps`` may hold them ready-made. A reference phantom implies the maps.
    columns
        The table's columns to draw as a series' curves.
    style
        Arguments of `plots.overview`.
    """
    followed, suffix = tracks_of(results, tracks), path.suffix.lower()
    has_maps = isinstance(maps, xr.Dataset) or maps or reference
    if frame is not None and isinstance(results, Mapping):
        if frame not in results:
            raise InputError(f"There is no frame {frame}. `sonobayes info` lists the frames.")
        results = with_tracks(results[frame], followed, frame)
    if isinstance(results, Mapping) and has_maps:
        raise InputError("The tissue's maps are those of one frame. Choose it with `frame`.")
    kinds = _kinds(is_series=isinstance(results, Mapping))
    if (kind := kinds.get(suffix)) is None:
        cure = ", or choose one frame with `frame`" * isinstance(results, Mapping)
        raise InputError(
            f"This cannot be exported to {path}. End the name in one of {', '.join(kinds)}{cure}."
        )
    # A TIFF holds the data, unless an option of the figure says that a picture is meant.
    kind = "figure" if kind == "data" and style and suffix in FIGURE_SUFFIXES else kind
    if columns is not None and kind != "curves":
        raise InputError("--columns is for the curves of a series. Leave it out, or end the name in .png.")
    if style and kind not in ("figure", "movie", "curves"):
        raise InputError(f"{path} is no picture. Leave out the figure's options, or end the name in .png.")
    if kind == "curves" and set(style) - {"dpi"}:
        raise InputError("A series' picture is its curves, which take --columns and --dpi. Or give --frame.")

    if isinstance(results, Restoration) and kind == "figure":
        names = [name for name in MAPS if reference or name not in NEED_REFERENCE]
        style = {"panels": ["bmode", *names] if has_maps else None, **style}
        save_figure(plots.overview(results, **style, reference=reference), path, overwrite)
    elif isinstance(results, Restoration):
        if not isinstance(maps, xr.Dataset):
            maps = tissue_maps(results, reference=reference) if has_maps else None
        export_result(results, path, overwrite=overwrite, maps=maps)
    elif kind == "curves":
        figure = plots.curves(measure_loop(results, followed or None), columns)
        save_figure(with_dpi(figure, style.get("dpi")), path, overwrite)
    else:
        write: Any = {"movie": save_movie, "masks": export_masks, "series": save_series}[kind]
        write(results, path, tracks=followed, overwrite=overwrite, **style)
    return kind


def save_movie(
    results: Mapping[int, Restoration],
    path: FilePath,
    *,
    tracks: Track | Iterable[Track] | None = None,
    rate: float | None = None,
    overwrite: bool = False,
    **style: Any,
) -> None:
    """Write a series with its outlines as a ``.gif``, a ``.tif`` stack or, if ffmpeg is installed, an ``.mp4``.

    Parameters
    ----------
    tracks
        By default the series' own. A question mark follows the name of one in a frame where it is doubtful.
    rate
        Frames a second, from 1 to 50. By default the loop's own as far as that range allows, or else 10.
    style
        As for `plots.overview`, such as ``crop`` and ``dpi``. The ``panels`` are among the grey ones.
    """
    require_by_frame(results)
    if rate is not None and not (isinstance(rate, Real) and MIN_FPS <= rate <= MAX_FPS):
        raise InputError(
            f"A movie's rate must be from {MIN_FPS:g} to {MAX_FPS:g} frames a second, not {rate!r}."
        )
    pictures = movie_pictures(each_frame(results), tracks_of(results, tracks), **style)
    write_movie(pictures, path, rate or _own_rate(results), overwrite=overwrite)


def _kinds(*, is_series: bool) -> dict[str, str]:
    """What is written under each ending."""
    if is_series:
        pictures = dict.fromkeys(FIGURE_SUFFIXES, "curves") | dict.fromkeys(MOVIE_SUFFIXES, "movie")
        return pictures | {LABELS_SUFFIX: "masks", RESULT_SUFFIX: "series"}
    pictures = dict.fromkeys(FIGURE_SUFFIXES, "figure")
    return pictures | dict.fromkeys(EXPORT_SUFFIXES, "data") | {LABELS_SUFFIX: "masks"}


def _own_rate(results: Mapping[int, Restoration]) -> float:
    ends = sorted(results)[:: max(len(results) - 1, 1)]
    times = [time for frame in ends for time in checked_frame(results[frame]).scan.frame_times_s or ()]
    if len(times) < 2 or times[1] <= times[0]:
        return DEFAULT_FPS
    return min(max((len(results) - 1) / (times[1] - times[0]), MIN_FPS), MAX_FPS)
