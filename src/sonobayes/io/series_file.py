"""The series file: NetCDF-4 with a group for each frame's result, and the tracks. See docs/result-file.md."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import xarray as xr

from sonobayes import __version__
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Track, listed_tracks, require_object
from sonobayes.core.restoration import Restoration
from sonobayes.io.failures import FilePath, as_path, reading
from sonobayes.io.netcdf import attributes, netcdf_bytes, set_attributes, store_groups, stored_groups
from sonobayes.io.result_file import (
    FORMAT_VERSION,
    SERIES_FORMAT_NAME,
    load_result,
    require_known_version,
    result_from,
    result_groups,
    saved_view,
)
from sonobayes.io.result_folder import frame_files, result_files
from sonobayes.io.result_geometry import VIEW_ATTRIBUTE
from sonobayes.io.result_objects import OBJECT_VARIABLES, object_values, objects_text, stored_objects
from sonobayes.io.series import Series, Tracks, other_size
from sonobayes.io.transaction import extending, transaction, viewing
from sonobayes.io.writing import check_output, explaining, writing

Frames: TypeAlias = Mapping[int, Restoration] | Iterable[tuple[int, Restoration]] | Iterable[Restoration]

TRACKS, FRAME_GROUP = "tracks", re.compile(r"frame_(\d+)")
NO_FRAME = "There is no frame to save. Give a result for each."
# Empty, but told from a caller's (), so that a series that is saved again keeps its tracks.
OWN_TRACKS = Tracks()


def save_series(
    results: Frames,
    path: FilePath,
    *,
    tracks: Track | Iterable[Track] = OWN_TRACKS,
    overwrite: bool = False,
    append: bool = False,
    view: dict[str, Any] | None = None,
) -> None:
    """Write the results of a loop or a volume to one file, a frame at a time.

    Parameters
    ----------
    results
        By frame, or as `restore_many` yields them. A new file then grows as they come, and a kill leaves it whole,
        with the frames so far. Otherwise the file is written whole or not at all.
    tracks
        Of `follow`. One without a name gets one. If they are left out, a `Series` keeps its own.
    append
        Add to the file if there is one. A frame replaces the one of its index, and a track the one of its name.
    view
        JSON, for `Series.view` to give back.
    """
    if isinstance(results, Series):
        tracks, view = results.tracks if tracks is OWN_TRACKS else tracks, view or results.view
    tracks, target = _checked(tracks), check_output(path, overwrite=overwrite or append)
    if append or (isinstance(results, Iterator) and not target.exists()):
        for frame, result in _frames(results):
            if not _begun_with(frame, result, target):
                with _changing(target) as file:
                    _store_frame(file, frame, result)
        if not target.exists():
            raise InputError(NO_FRAME)
        if tracks or view:
            with _changing(target) as file:
                _store_tracks(file, named_tracks(_stored_tracks(file), tracks), view)
        return
    with writing(target, overwrite=overwrite) as scratch:
        scratch.write_bytes(_empty_file())
        for frame, result in _frames(results):
            with extending(scratch) as file:
                _store_frame(file, frame, result)
        with extending(scratch) as file:
            if not _indices(file):
                raise InputError(NO_FRAME)
            _store_tracks(file, named_tracks([], tracks), view)


def load_series(path: FilePath | Iterable[FilePath]) -> Series:
    """Open a file of `save_series`, or a folder or a list of result files that are the frames of one scan."""
    files = result_files(map(as_path, [path] if isinstance(path, str | PathLike) else path))
    if len(files) == 1:
        with reading(files[0]) as file, viewing(file) as stored:
            if (facts := attributes(stored)).get("format") == SERIES_FORMAT_NAME:
                require_known_version(facts["format_version"])
                view = json.loads(facts.get(VIEW_ATTRIBUTE, "{}"))
                file = file.absolute()
                return Series(
                    _indices(stored), partial(_read_frame, file), partial(_read_tracks, file), [file], view
                )
        load_result(files[0])  # It says what else the file is.
    frames, view = {frame: file.absolute() for frame, file in frame_files(files).items()}, {}
    with suppress(InputError):  # It is reported when that frame is asked for.
        view = {name: value for name, value in saved_view(frames[min(frames)]).items() if name != "frame"}
    return Series(frames, lambda frame: load_result(frames[frame]), tuple, frames.values(), view)


def stored_results(file: Path) -> Iterable[Restoration]:
    """The result in a file, or each frame of a series in turn."""
    return load_series(file).values() if is_series_file(file) else [load_result(file)]


def is_series_file(path: FilePath) -> bool:
    """Whether ``path`` is a series file, of this format version or another."""
    try:
        with reading(path) as file, viewing(file) as stored:
            return attributes(stored).get("format") == SERIES_FORMAT_NAME
    except InputError:
        return False


def _group(frame: int) -> str:
    return f"frame_{frame:04}"


def _indices(group: h5py.Group) -> list[int]:
    return sorted(int(match[1]) for name in group if (match := FRAME_GROUP.fullmatch(name)))


def _empty_file() -> memoryview:
    facts = {"format": SERIES_FORMAT_NAME, "format_version": FORMAT_VERSION, "sonobayes_version": __version__}
    return netcdf_bytes({"": xr.Dataset(attrs=facts)})


def _begun_with(frame: int, result: Restoration, path: Path) -> bool:
    """Whether there was no file, and there now is one with this frame."""
    if path.exists():
        return False
    try:
        save_series({frame: result}, path)
    except InputError:
        if path.exists():  # Another writer was quicker.
            return False
        raise
    return True


@contextmanager
def _changing(path: Path) -> Iterator[h5py.File]:
    if not is_series_file(path):
        raise InputError(f"{path} is not a series file, so nothing can be added to it. Choose another name.")
    with explaining(path), transaction(path) as file:
        require_known_version(file.attrs["format_version"])
        yield file


def _frames(results: Any) -> Iterator[tuple[int, Restoration]]:
    is_usable = isinstance(results, Iterable)
    items = results.items() if isinstance(results, Mapping) else results if is_usable else [None]
    for position, item in enumerate(items):
        frame, result = item if isinstance(item, tuple) and len(item) == 2 else (position, item)
        if not (isinstance(frame, Integral) and int(frame) >= 0 and isinstance(result, Restoration)):
            raise InputError("A series maps frames, counted from 0, to results: dict(restore_many(stack)).")
        yield int(frame), result


def _store_frame(file: h5py.File, frame: int, result: Restoration) -> None:
    if _group(frame) in file:
        del file[_group(frame)]
    for other in _indices(file)[:1]:
        if (shape := file[_group(other)]["labels"].shape) != result.labels.shape:
            warnings.warn(
                f"{other_size(frame, result.labels.shape, other, shape)} Both are saved.", stacklevel=3
            )
    store_groups(file.create_group(_group(frame), track_order=True), result_groups(result))


def _read_frame(path: Path, frame: int) -> Restoration:
    try:
        with reading(path) as file:
            with viewing(file) as stored:
                if _group(frame) not in stored:
                    raise InputError("The file has changed, and no longer has the frame. Open it again.")
                groups = stored_groups(stored[_group(frame)])
            return result_from(groups)
    except InputError as error:
        raise InputError(f"Frame {frame} of {error}") from error


def _checked(tracks: Any) -> list[Track]:
    listed = listed_tracks(() if tracks is None else tracks)
    names = [track.name for track in listed if track.name]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two tracks have the name {twice[0]!r}. Rename one.")
    return listed


def named_tracks(earlier: list[Track], added: list[Track]) -> list[Track]:
    """Both together. A track replaces one of its name, and one without a name gets a free one."""
    named = {track.name: track for track in earlier}
    taken = {*named, *(track.name for track in added)}
    free = (
        name for number in range(1, len(taken) + len(added) + 1) if (name := f"track {number}") not in taken
    )
    for track in added:
        name = track.name or next(free)
        named[name] = replace(track, name=name)
    return list(named.values())


def _store_tracks(file: h5py.File, tracks: list[Track], view: dict[str, Any] | None) -> None:
    """A group for each frame holds the tracks' objects there, as a result holds its own."""
    set_attributes(file, {VIEW_ATTRIBUTE: json.dumps(view)} if view else {})
    if TRACKS in file:
        del file[TRACKS]
    group = file.create_group(TRACKS, track_order=True)
    facts = [
        {field.name: getattr(track, field.name) for field in fields(Track)} | {"objects": track.frames}
        for track in tracks
    ]
    set_attributes(group, {TRACKS: json.dumps(facts, default=int)})
    for frame in sorted({frame for track in tracks for frame in track.frames}):
        objects = [track.objects[frame] for track in tracks if frame in track.objects]
        if _group(frame) not in file:
            raise InputError(
                f"A track has an object in frame {frame}, which the series lacks. Follow it in this one."
            )
        for found in objects:
            require_object(found, file[_group(frame)]["labels"].shape)
        variables = {}
        for name, values in object_values(objects).items():
            axes, units, description = OBJECT_VARIABLES[name]
            variables[name] = (axes, values, {"units": units, "long_name": description})
        store_groups(group, {_group(frame): xr.Dataset(variables, attrs={"objects": objects_text(objects)})})


def _read_tracks(path: Path) -> list[Track]:
    with reading(path) as file, viewing(file) as stored:
        return _stored_tracks(stored)


def _stored_tracks(file: h5py.File) -> list[Track]:
    if TRACKS not in file:
        return []
    objects: dict[int, Iterator[Marked]] = {}
    for frame in _indices(file[TRACKS]):
        dataset = stored_groups(file[TRACKS][_group(frame)])[""]
        objects[frame] = iter(stored_objects(dataset.attrs["objects"], dataset))
    tracks = []
    for stored in json.loads(attributes(file[TRACKS])[TRACKS]):
        facts: dict[str, Any] = {
            name: tuple(it) if isinstance(it, list) else it for name, it in stored.items()
        }
        facts["objects"] = {frame: next(objects[frame]) for frame in facts["objects"]}
        tracks.append(Track(**facts))
    return tracks
