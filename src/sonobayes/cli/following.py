"""The ``follow`` and ``volume`` commands."""

from pathlib import Path
from typing import Any

from sonobayes.cli.describing import track_summary
from sonobayes.cli.geometry import Geometry
from sonobayes.cli.marks import NO_MARKS, mended
from sonobayes.cli.terminal import counted, show, tell
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Track, outline_tracks
from sonobayes.core.measures.series_table import measure_volume
from sonobayes.core.objects.following import follow
from sonobayes.io.series import Series
from sonobayes.io.series_file import is_series_file, load_series, named_tracks, save_series
from sonobayes.io.table_file import check_table_suffix, save_table, table_text
from sonobayes.io.writing import check_output


def follow_in_file(
    path: Path,
    frame: int | None,
    marks: dict[str, Any],
    name: str | None,
    output: Path | None,
    overwrite: bool,
) -> None:
    if not marks:
        raise InputError(NO_MARKS)
    series = load_series(path)
    if output:
        check_output(output, overwrite=overwrite, inputs=series.files)
    elif is_series_file(path):
        check_output(path, overwrite=True)
    else:
        raise InputError(f"{path} is no series file, so it cannot keep a track. Name a new one with -o.")
    earlier = None if overwrite else next((track for track in series.tracks if track.name == name), None)
    track = _followed(series, min(series) if frame is None else frame, marks, name, earlier)
    tracks = named_tracks(list(series.tracks), [track])
    track = next(each for each in tracks if each.objects is track.objects)
    if output:
        save_series(series, output, tracks=tracks, overwrite=overwrite, view=series.view)
    else:
        save_series({}, path, tracks=track, append=True, seen=series.tracks)
    for doubtful in track.doubtful:
        tell(f"Warning: frame {doubtful}: {' '.join(track.objects[doubtful].warnings)}")
    show(f"{track.name}: {track_summary(track)}. Wrote {output or path}")


def _followed(
    series: Series, frame: int, marks: dict[str, Any], name: str | None, earlier: Track | None
) -> Track:
    if earlier is None:
        return follow(series, frame=frame, name=name, **marks)
    by_frame = earlier.corrections
    by_frame[frame] = mended(by_frame.get(frame, {}), marks)
    first = next((at for at, given in by_frame.items() if not given.get("absent")), frame)
    return follow(series, frame=first, name=name, **by_frame.pop(first), corrections=by_frame)


def measure_volumes(path: Path, output: Path | None, geometry: Geometry, overwrite: bool) -> None:
    series = geometry.of_series(load_series(path))
    if output:
        check_table_suffix(output)
        check_output(output, overwrite=overwrite, inputs=series.files)
    if not (tracks := outline_tracks(series.tracks)):
        raise InputError(f"{path} has no track of an outline. Add one with `sonobayes follow`.")
    scan = series[min(series)].scan
    if scan.slice_mm is None or scan.spacing_mm is None:
        lacking = (
            "step between its slices. Give --slice-mm" if scan.spacing_mm else "pixel size. Give --spacing"
        )
        raise InputError(f"{path} does not tell the {lacking}.")
    table = measure_volume(series, tracks)
    table.insert(0, "file", str(path))
    tell("The slices are taken to be parallel and evenly spaced.")
    if output:
        save_table(table, output, overwrite=overwrite)
        show(f"Wrote {counted(len(table), 'volume')} to {output}")
    else:
        show("\n".join(table_text(table).splitlines()))
