"""The one reader of result and series files. A result file is read like a series' frame."""

import json
import os
import re
import shutil
import struct
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Track
from sonobayes.core.measure.edits import UNPAINTED
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io import limits
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.store import migrations
from sonobayes.io.store.hdf5 import PatchedFile
from sonobayes.io.store.layout import RESULT_FORMAT, SERIES_FORMAT, VIEW_ATTRIBUTE, result_from, scan_from
from sonobayes.io.store.netcdf import attributes, member, stored_variables
from sonobayes.io.store.objects import as_tuples, stored_objects

MARKED_SCAN = {"scan", "frame_time_s", "outline_probability", "outline_painted", *Scan.__annotations__}
TRACKS, FRAME_GROUP = "tracks", re.compile(r"frame_(\d+)")
# "Waiting" frames were appended since a series was last rewritten. They follow its HDF5 data, where other programs
# do not look. Each is a whole result file, after a header of this mark, its index and its length.
WAITING_HEADER, WAITING_MARK = struct.Struct("<16sQQ"), b"sonobayes frame\n"


@dataclass(frozen=True)
class MarkedScan:
    """What a writer must know of a stored result. It can be read even if the result's images are damaged.

    ``place`` names it in a message. ``paint`` is as `paint_of` gives it, and ``classes`` is their number.
    """

    place: str
    scan: Scan
    objects: list[Marked]
    recording: str
    paint: Array
    classes: int = 0


class StoredFile:
    """An open file. A frame of ``None`` stands for the one result of a result file.

    ``waiting`` has the offset and length of each frame after the HDF5 data, and ``end`` is where the last ends.
    """

    def __init__(self, path: Path, raw: BinaryIO, top: h5py.File) -> None:
        self.path, self._raw, self._top = path, raw, top
        self.format = str(attributes(top, path, "format").get("format", ""))
        status = os.fstat(raw.fileno())
        self.stamp = status.st_ino, status.st_size, status.st_mtime_ns  # Each write changes it.
        self.waiting, self.end = _waiting_frames(raw) if self.format == SERIES_FORMAT else ({}, 0)

    def require_known_version(self) -> None:
        migrations.require_known_version(attributes(self._top, self.path, "format_version"))

    def frames(self) -> list[int]:
        limits.check_count(len(self._top), limits.MAX_FRAMES + 1, "groups")
        grouped = (int(match[1]) for name in self._top if (match := FRAME_GROUP.fullmatch(name)))
        frames = sorted({*grouped, *self.waiting})
        limits.check_frame_number(max(frames, default=0))
        return frames

    def has(self, frame: int | None) -> bool:
        if frame is None:
            return self.format == RESULT_FORMAT
        return frame in self.waiting or group_name(frame) in self._top

    def view(self) -> dict[str, Any]:
        view = dict(json.loads(attributes(self._top, self.path, VIEW_ATTRIBUTE).get(VIEW_ATTRIBUTE) or "{}"))
        limits.check_count(view.get("frame_count") or 0, limits.MAX_FRAMES, "frames")
        return view

    def result(self, frame: int | None) -> Restoration:
        dataset, group = self._dataset(own := self._group(frame)), member(own, "trace")
        trace = stored_variables(group, migrations.trace_axes).assign_attrs(attributes(group, self.path))
        result = result_from(dataset, migrations.upgraded_trace(trace))
        return migrations.upgraded_result(result, dataset)

    def marked_scan(self, frame: int | None) -> MarkedScan:
        dataset = self._dataset(self._group(frame), MARKED_SCAN)
        recording = json.loads(dataset.attrs["given"]).get("recording", "")
        place, scan = f"{self.path}" if frame is None else f"Frame {frame} of {self.path}", scan_from(dataset)
        unpainted = np.full(scan.data.shape, UNPAINTED, np.int8)
        return MarkedScan(place, scan, stored_objects(dataset), recording, unpainted)

    def with_paint(self, marked: MarkedScan, frame: int | None) -> MarkedScan:
        if "edited" not in (group := self._group(frame)):
            return marked
        stored = stored_variables(group, migrations.variable_axes, ("edited", "labels", "class_std"))
        paint = np.where(stored["edited"], stored["labels"].astype(np.int8), UNPAINTED)
        return replace(marked, paint=paint, classes=stored["class_std"].size)

    def tracks(self) -> list[Track]:
        """Read the tracks. A group for each frame holds their objects there, as a result holds its own."""
        if (group := member(self._top, TRACKS)) is None:
            return []
        listed = json.loads(attributes(group, self.path)[TRACKS])
        limits.check_count(len(listed), limits.MAX_OBJECTS, "tracks")
        numbers = (
            max(facts[key], default=0) for facts in listed for key in ("objects", "marked", "doubtful")
        )
        limits.check_frame_number(max(numbers, default=0))
        objects = {}
        for frame in {frame for facts in listed for frame in facts["objects"]}:
            own = member(group, group_name(frame))
            dataset = stored_variables(own, migrations.variable_axes)
            objects[frame] = iter(stored_objects(dataset.assign_attrs(attributes(own, self.path))))
        return [
            Track(
                {frame: next(objects[frame]) for frame in facts["objects"]},
                *(as_tuples(facts[key]) for key in ("name", "marked", "doubtful")),
            )
            for facts in listed
        ]

    def copy_to(self, scratch: Path) -> None:
        with shutil.copyfile(self.path, scratch).open("rb+") as copy:
            for place, change in migrations.recorded_changes(self._raw):
                copy.seek(place)
                copy.write(change)
            copy.flush()
            os.fsync(copy.fileno())  # So that the caller can time the copy.

    def _group(self, frame: int | None) -> h5py.Group:
        if frame is not None and frame in self.waiting:
            start, length = self.waiting[frame]
            self._raw.seek(start)
            return h5py.File(BytesIO(self._raw.read(length)), "r")
        return self._top if frame is None else member(self._top, group_name(frame))

    def _dataset(self, group: h5py.Group, names: Container[str] | None = None) -> xr.Dataset:
        facts = migrations.upgraded_attributes(attributes(group, self.path))
        return stored_variables(group, migrations.variable_axes, names).assign_attrs(facts)


@contextmanager
def opened(path: Path) -> Iterator[StoredFile]:
    """Open a file for reading. No lock is needed, since a writer replaces a file, or adds to its end."""
    with path.open("rb", buffering=0) as raw:
        changes = migrations.recorded_changes(raw)
        with h5py.File(PatchedFile(raw, changes) if changes else raw, "r") as top:
            yield StoredFile(path, raw, top)


def format_of(path: FilePath) -> str:
    """The format that a file names; empty for a file that is not ours, or cannot be read."""
    try:
        with reading(path) as file, opened(file) as stored:
            return stored.format
    except InputError:
        return ""


def _waiting_frames(raw: BinaryIO) -> tuple[dict[int, tuple[int, int]], int]:
    size, found = raw.seek(0, os.SEEK_END), {}
    raw.seek(0)
    superblock = raw.read(48)  # It tells where the HDF5 data end, at a place that depends on its version.
    end = int.from_bytes(superblock[40:48] if superblock[8] == 0 else superblock[28:36], "little")
    for _ in range(limits.MAX_FRAMES):
        raw.seek(min(end, size))
        mark, frame, length = WAITING_HEADER.unpack(raw.read(WAITING_HEADER.size).ljust(WAITING_HEADER.size))
        if mark != WAITING_MARK or raw.tell() + length > size:
            break
        limits.check_loaded_bytes(length)
        found[frame], end = (raw.tell(), length), raw.tell() + length
    return found, end


def waiting_header(frame: int, length: int) -> bytes:
    return WAITING_HEADER.pack(WAITING_MARK, frame, length)


def group_name(frame: int) -> str:
    return f"frame_{frame:04}"
