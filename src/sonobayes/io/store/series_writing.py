"""Writes the series file: NetCDF-4 with a group for each frame's result, and the tracks.

HDF5 leaves a broken file if it is killed. So frames are added to a copy, which then takes the file's place.
Copying a large file for each frame would be slow, so between two copies frames wait at the file's end.
"""

import json
import os
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from sonobayes import __version__
from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.marked import Marked, Track, listed_tracks, require_object
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.failures import FilePath
from sonobayes.io.limits import MAX_OBJECTS, check_count, check_frame_number
from sonobayes.io.store import keeping
from sonobayes.io.store.hdf5 import open_for_update
from sonobayes.io.store.layout import FORMAT_VERSION, SERIES_FORMAT, VIEW_ATTRIBUTE, as_dataset, result_groups
from sonobayes.io.store.netcdf import netcdf_bytes, set_attributes, store_groups
from sonobayes.io.store.objects import object_values, objects_text, track_facts
from sonobayes.io.store.reading import TRACKS, MarkedScan, StoredFile, group_name, waiting_header
from sonobayes.io.store.series import Series, SeriesSource, size_mismatch
from sonobayes.io.writing import check_output, explain_write_errors, locked, writing

Frame: TypeAlias = tuple[int, Restoration]
Frames: TypeAlias = Mapping[int, Restoration] | Iterable[Frame] | Iterable[Restoration]

NO_FRAME = "There is no frame to save. Give a result for each."
HEADING = {"format": SERIES_FORMAT, "format_version": FORMAT_VERSION, "sonobayes_version": __version__}
SMALL_FILE_BYTES = 2**22  # A file up to this size is copied for each new frame.
WORK_PER_SAVING = 10  # A larger file is copied again only after this many times the last copy's duration.


def save_series(
    results: Frames,
    path: FilePath,
    *,
    tracks: Track | Iterable[Track] | None = None,
    overwrite: bool = False,
    append: bool = False,
    view: dict[str, Any] | None = None,
    seen: Iterable[Marked | Track] = (),
) -> None:
    """Write the results of a loop or a volume to one file, a frame at a time.

    Objects and tracks in the file that ``results`` never had are kept. If they cannot be, since their frames are
    others or a name is taken, the write is refused.

    Parameters
    ----------
    results
        By frame, or as `restore_many` yields them. With ``append``, or if it is new, the file then grows as they
        come, and a kill loses none. Otherwise it is written whole or not at all.
    tracks
        Of `follow`. One without a name gets one. If they are left out, a `Series` keeps its own.
    append
        Add to the file if there is one. The frames must be of its recording. Each replaces the one of its index.
    view
        JSON, for `Series.view` to give back.
    seen
        Further objects and tracks of the file that may be replaced or dropped, such as ``series.tracks``.
    """
    target = check_output(path, overwrite=overwrite or append)
    is_growing = isinstance(results, Iterator) and (append or not target.exists())
    is_adding = append or is_growing
    writer = _Writer(target, overwrite or is_adding, is_adding, list(seen))
    own = None if tracks is None else _checked(tracks)
    if isinstance(results, Series):
        view, source = view or results.view, results.source
        if source and target.exists() and source.path.exists() and target.samefile(source.path):
            writer.source = source
        elif source and own is None:
            own = source.present_tracks()
    if is_growing:
        writer.write_as_they_come(_frames(results))
    if not is_growing or own or view or not target.exists():
        writer.write(() if is_growing else _frames(results), own, view)


def has_waiting_frames(path: Path) -> bool:
    """Whether a series has frames after its HDF5 data, where other programs do not see them."""
    with keeping.earlier_file(path) as stored:
        return bool(stored and stored.waiting)


def named_tracks(earlier: list[Track], added: list[Track]) -> list[Track]:
    """Merge two lists of tracks. An added one replaces one of its name, and one without a name gets a free one."""
    named = {track.name: track for track in earlier}
    taken = {*named, *(track.name for track in added)}
    free = (name for number in count(1) if (name := f"track {number}") not in taken)
    for track in added:
        name = track.name or next(free)
        named[name] = replace(track, name=name)
    return list(named.values())


@dataclass
class _Writer:
    """One call of `save_series`. ``source`` is set if the frames come from the very file that is written."""

    path: Path
    may_replace: bool
    is_adding: bool
    seen: list[Marked | Track]
    source: SeriesSource | None = None
    # For each frame so far, whether the file had it with these samples.
    had_samples: dict[int, bool] = field(default_factory=dict)
    first: tuple[int, Scan] | None = None

    def write_as_they_come(self, frames: Iterator[Frame]) -> None:
        """Save frames so that each is on the disk before the next is asked for."""
        due = 0.0
        try:
            for frame, result in frames:
                if time.monotonic() < due and self.path.exists():
                    self._add_at_end(frame, result)
                    continue
                copying_seconds = self.write([(frame, result)])
                if self.path.stat().st_size > SMALL_FILE_BYTES:
                    due = time.monotonic() + WORK_PER_SAVING * copying_seconds
        finally:
            if has_waiting_frames(self.path):  # This includes those of an earlier run that was killed.
                self.write(())

    def write(
        self, frames: Iterable[Frame], tracks: list[Track] | None = None, view: dict[str, Any] | None = None
    ) -> float:
        """Save the frames and tracks, and return the seconds that it took to copy the file."""
        path, written = self.path, set()
        with writing(path, overwrite=self.may_replace) as scratch, keeping.earlier_file(path) as stored:
            started = time.monotonic()
            if self.is_adding and path.exists():
                self._required_series(stored).copy_to(scratch)
            else:
                scratch.write_bytes(netcdf_bytes({"": xr.Dataset(attrs=HEADING)}))
            copying_seconds = time.monotonic() - started
            for frame, result in self._with_later_frames(frames, stored):
                _store_frame(scratch, frame, self._to_store(frame, result, stored))
                written.add(frame)
            if stored and self.is_adding:
                for frame, result in _results_waiting(stored, written):
                    _store_frame(scratch, frame, result)
            elif written:
                keeping.require_nothing_left(stored, written, self.seen)
            else:
                raise InputError(NO_FRAME)
            named = self._store_tracks(scratch, tracks, stored) if tracks or not self.is_adding else []
            with open_for_update(scratch) as file:
                set_attributes(file, HEADING | ({VIEW_ATTRIBUTE: json.dumps(view)} if view else {}))
        if self.source:
            self.source.note_saved(named)
        return copying_seconds

    def _add_at_end(self, frame: int, result: Restoration) -> None:
        """Append a waiting frame. Its header is written last, so that it is absent until it is whole."""
        with explain_write_errors(self.path), locked(self.path):
            with keeping.earlier_file(self.path) as stored:
                end = self._required_series(stored).end
                groups = result_groups(self._to_store(frame, result, stored))
            content = netcdf_bytes(groups, is_packed=False)  # Compressing is slow, and the next copy does it.
            header = waiting_header(frame, len(content))
            with self.path.open("rb+") as file:
                file.truncate(end)
                for place, part in ((end + len(header), content), (end, header)):
                    file.seek(place)
                    file.write(part)
                    file.flush()
                    os.fsync(file.fileno())

    def _required_series(self, stored: StoredFile | None) -> StoredFile:
        if stored and stored.format == SERIES_FORMAT:
            return stored
        raise InputError(f"{self.path} is not a series file, so nothing can be added. Choose another name.")

    def _with_later_frames(self, frames: Iterable[Frame], stored: StoredFile | None) -> Iterator[Frame]:
        """A series that is saved over its own file keeps the frames that a run has added to that since."""
        yield from frames
        if stored and self.source and not self.is_adding:
            for frame in sorted(set(stored.frames()) - set(self.source.frames)):
                yield frame, self.source.result(frame)

    def _to_store(self, frame: int, result: Restoration, stored: StoredFile | None) -> Restoration:
        earlier = keeping.readable_scan(stored, frame)
        if stored and self.is_adding and (other := self._difference_from_file(result, earlier, stored)):
            raise InputError(
                f"Frame {frame} does not belong in {self.path}: it has {other}. Choose another file, or save all "
                "frames anew with `overwrite`."
            )
        # A damaged frame counts as the same scan, so that its tracks survive the run that mends it.
        is_damaged = stored is not None and stored.has(frame)
        self.had_samples[frame] = keeping.has_samples(earlier.scan, result.scan) if earlier else is_damaged
        self.first = self.first or (frame, result.scan)
        (first, scan), shape = self.first, result.labels.shape
        if other := keeping.geometry_difference(result.scan, scan):
            message = f"Frame {frame} has {other} than frame {first}."
            if shape != scan.data.shape:
                message = size_mismatch(frame, shape, first, scan.data.shape)
            warnings.warn(f"{message} Both are saved.", stacklevel=4)
        return keeping.with_unseen(result, earlier, self.seen)

    def _difference_from_file(
        self, result: Restoration, earlier: MarkedScan | None, stored: StoredFile
    ) -> str | None:
        """Words for how a frame differs from those that the file had before this call, or ``None`` if it fits."""
        if earlier:
            is_same = keeping.has_samples(earlier.scan, result.scan)
            return keeping.geometry_difference(result.scan, earlier.scan) if is_same else "other samples"
        for frame in stored.frames():
            if self.had_samples.get(frame, True) and (other := keeping.readable_scan(stored, frame)):
                # A recording is known by its first frame's fingerprint, which older files may not tell.
                recording = other.recording or (fingerprint(other.scan.data) if frame == 0 else "")
                if recording and result.given.get("recording", recording) != recording:
                    return "another recording"
                return keeping.geometry_difference(result.scan, other.scan)
        return None

    def _store_tracks(
        self, scratch: Path, given: list[Track] | None, stored: StoredFile | None
    ) -> list[Track]:
        """Store the given tracks and those that must be kept. Return the given ones, each with its name."""
        earlier, seen = keeping.readable_tracks(stored), list(self.seen)
        if self.source and stored and given is None:
            seen = []  # A series keeps its own.
        elif self.source and stored:
            self.source.seen += earlier if stored.stamp == self.source.stamp else []
            seen += self.source.seen
        added = named_tracks(earlier if self.is_adding else [], given or [])
        own = {str(track.name): track for track in added if not any(track is it for it in earlier)}
        kept = keeping.unseen(earlier, own, seen, self.path)
        if not self.is_adding:
            lost = (track for track in kept if not all(map(self.had_samples.get, track.frames)))
            keeping.refuse_to_lose(lost, self.path)
            added = [*kept, *added]
        check_count(len(added), MAX_OBJECTS, "tracks")
        with open_for_update(scratch) as file:
            file.pop(TRACKS, None)
            group = file.create_group(TRACKS, track_order=True)
            set_attributes(group, {TRACKS: json.dumps([track_facts(track) for track in added])})
            for frame in sorted({frame for track in added for frame in track.frames}):
                if group_name(frame) not in file:
                    raise InputError(
                        f"A track has an object in frame {frame}, which the series lacks. Follow it in this one."
                    )
                objects = [track.objects[frame] for track in added if frame in track.objects]
                for found in objects:
                    require_object(found, file[group_name(frame)]["labels"].shape)
                dataset = as_dataset(object_values(objects), {"objects": objects_text(objects)})
                store_groups(group, {group_name(frame): dataset})
        return list(own.values())


def _results_waiting(stored: StoredFile, replaced: set[int]) -> Iterator[Frame]:
    for frame in sorted(stored.waiting.keys() - replaced):
        with keeping.unless_damaged(stored.path):
            yield frame, stored.result(frame)


def _store_frame(scratch: Path, frame: int, result: Restoration) -> None:
    with open_for_update(scratch) as file:
        file.pop(group_name(frame), None)
        store_groups(file.create_group(group_name(frame), track_order=True), result_groups(result))


def _frames(results: Any) -> Iterator[Frame]:
    is_usable = isinstance(results, Iterable)
    items = results.items() if isinstance(results, Mapping) else results if is_usable else [None]
    for position, item in enumerate(items):
        frame, result = item if isinstance(item, tuple) and len(item) == 2 else (position, item)
        if not (isinstance(frame, Integral) and int(frame) >= 0 and isinstance(result, Restoration)):
            raise InputError("A series maps frames, counted from 0, to results: dict(restore_many(stack)).")
        check_frame_number(int(frame))
        yield int(frame), result


def _checked(tracks: Any) -> list[Track]:
    listed = listed_tracks(tracks)
    names = Counter(track.name for track in listed if track.name)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"Two tracks have the name {twice[0]!r}. Rename one.")
    return listed
