"""From a user's marks to objects and tracks, and into the files that hold them."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Track
from sonobayes.core.objects.calipers import caliper
from sonobayes.core.objects.following import follow
from sonobayes.core.objects.outlining import outline
from sonobayes.core.restoration import Restoration
from sonobayes.io.store.result import save_result
from sonobayes.io.store.series import Series, is_series_file, load_series, map_frames
from sonobayes.io.store.series_writing import named_tracks, save_series
from sonobayes.io.writing import check_output, locked
from sonobayes.workflows.inputs import AS_STORED, GivenGeometry

# The keyword arguments of `outline`, or those of `caliper`. `follow` takes both.
Marks: TypeAlias = dict[str, Any]

CLICKS = {"inside", "outside"}


def mended(earlier: Marks, marks: Marks) -> Marks:
    """Combine marks. Clicks alone add to an outline's earlier marks, and any other marks replace them."""
    if not set(marks) <= CLICKS <= set(earlier):
        return marks
    return earlier | {side: [*earlier[side], *clicks] for side, clicks in marks.items()}


def mark(result: Restoration, marks: Marks, name: str | None = None) -> Marked:
    """The object that the marks point at. They mend the result's object of that name, if it has one."""
    if "start" in marks:
        return caliper(result, name=name, **marks)
    earlier = result.objects.get(name or "")
    return outline(result, name=name, **mended(earlier.marks if earlier else {}, marks))


def follow_marks(
    results: Mapping[int, Restoration],
    frame: int,
    marks: Marks,
    name: str | None,
    earlier: Track | None = None,
) -> Track:
    """The track of what the marks point at in one frame, or an ``earlier`` track as they correct it there."""
    by_frame = earlier.corrections if earlier else {}
    by_frame[frame] = mended(by_frame.get(frame, {}), marks)
    first = next((at for at, given in by_frame.items() if not given.get("absent")), frame)
    return follow(results, frame=first, name=name, **by_frame.pop(first), corrections=by_frame)


def with_tracks(result: Restoration, tracks: Iterable[Track], frame: int) -> Restoration:
    """A frame with the tracks' objects among its own."""
    return result.with_objects(*(track.at(frame) for track in tracks if frame in track.objects))


def file_of(series: Series, frame: int) -> Path:
    """The file that holds a frame."""
    return series.files[list(series).index(frame) if len(series.files) > 1 else 0]


def change_objects(
    path: Path, frame: int, geometry: GivenGeometry, change: Callable[[Restoration], Restoration]
) -> Restoration:
    """Apply ``change`` to a stored result or frame, and save it. A ``geometry`` is saved in all frames."""
    with locked(file := file_of(load_series(path), frame)):
        series = geometry.of_series(load_series(path))
        result = change(series[frame])
        whole = map_frames(series, lambda index, own: result if index == frame else own)
        if not is_series_file(file):
            for index in [frame] if geometry == AS_STORED else whole:
                save_result(whole[index], file_of(series, index), overwrite=True)
        elif geometry == AS_STORED:
            save_series({frame: result}, file, append=True)
        else:
            save_series(whole, file, overwrite=True)
    return result


def delete_track(path: Path, name: str | None) -> None:
    series = load_series(path)
    if len(kept := [track for track in series.tracks if track.name != name]) == len(series.tracks):
        names = ", ".join(repr(track.name) for track in series.tracks) or "none"
        raise InputError(f"--delete takes the --name of a track. {path} has {names}.")
    save_series(series, path, tracks=kept, overwrite=True)


def follow_in_file(
    path: Path, frame: int | None, marks: Marks, name: str | None, output: Path | None, overwrite: bool
) -> Track:
    """Add a track to a series, or to a copy in ``output``. Without ``overwrite``, a track of that name is corrected."""
    series = load_series(path)
    if output:
        check_output(output, overwrite=overwrite, inputs=series.files)
    elif is_series_file(path):
        check_output(path, overwrite=True)
    else:
        raise InputError(f"{path} is no series file, so it cannot keep a track. Name a new one with -o.")
    seen = list(series.tracks)
    earlier = None if overwrite else next((track for track in seen if track.name == name), None)
    track = follow_marks(series, min(series) if frame is None else frame, marks, name, earlier)
    with locked(output or path):  # A track without a name takes one that is free now.
        tracks = named_tracks(seen if output else list(load_series(path).tracks), [track])
        track = next(each for each in tracks if each.objects is track.objects)
        if output:
            save_series(series, output, tracks=tracks, overwrite=overwrite)
        else:
            save_series({}, path, tracks=track, append=True, seen=seen)
    return track
