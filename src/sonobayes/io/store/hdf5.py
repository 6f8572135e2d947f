"""HDF5 on files that Python has opened. The library then takes no locks of its own, and never meets a full disk."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py


class PatchedFile(io.RawIOBase):
    """A file with some bytes held in memory: the ``patches`` given, and whatever the disk has no room for."""

    def __init__(self, file: BinaryIO, patches: Iterable[tuple[int, bytes]] = ()) -> None:
        self._file, self._patches = file, list(patches)
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._file.tell()
        target[:] = self._file.read(len(target)).ljust(len(target), b"\0")
        for place, patch in self._patches:
            low, high = max(place, start), min(place + len(patch), start + len(target))
            if low < high:
                target[low - start : high - start] = patch[low - place : high - place]
        self._file.seek(start + len(target))
        return len(target)

    def write(self, buffer: Any) -> int:
        source, start = memoryview(buffer).cast("B"), self._file.tell()
        try:
            written = 0
            while not self.failure and written < len(source):
                written += self._file.write(source[written:])
        except OSError as error:
            self.failure = error
        if self.failure:
            self._patches.append((start, bytes(source)))
        self._file.seek(start + len(source))
        return len(source)

    def truncate(self, size: int | None = None) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.failure = error
        return size or 0


@contextmanager
def open_for_update(scratch: Path) -> Iterator[h5py.File]:
    """A scratch file, open for changes. A failure to write is raised at the end, since HDF5 would crash on it."""
    with scratch.open("rb+", buffering=0) as raw:
        with h5py.File(file := PatchedFile(raw), "r+") as stored:
            yield stored
        if file.failure:
            raise file.failure
