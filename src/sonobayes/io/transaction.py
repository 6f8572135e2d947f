"""Changes to an HDF5 file that happen wholly or not at all, without a copy of the file.

HDF5 leaves a broken file if it is killed, and crashes on a full disk. So it works on a draft in memory. The draft's
new pages are then appended, and its changes to old pages are recorded behind those before any is made. Whoever
finds a whole record at the file's end takes it as made, and HDF5 ignores half of one.
"""

import errno
import hashlib
import io
import os
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py

if sys.platform != "win32":
    import fcntl

PAGE = 4096
NUMBER = struct.Struct("<Q")
# It ends a record: the file's size without the record, the record's pages, their hash, and MARK.
TRAILER, MARK = struct.Struct("<QQ32s16s"), b"sonobayes record"
_ONE_THREAD = threading.RLock()  # The system's locks keep only other processes out.


@contextmanager
def viewing(path: Path) -> Iterator[h5py.File]:
    """The file as its last transaction left it."""
    with _locked(path, "rb") as file, h5py.File(_Draft(file), "r") as stored:
        yield stored


@contextmanager
def transaction(path: Path) -> Iterator[h5py.File]:
    """The file, open for changes that take effect together if the block succeeds."""
    with _locked(path, "rb+") as file:
        if (draft := _Draft(file)).pages:
            draft.apply()
        with h5py.File(draft, "r+") as stored:
            yield stored
        draft.commit()


@contextmanager
def extending(scratch: Path) -> Iterator[h5py.File]:
    """A quicker `transaction`, for a file that nobody else knows and that is thrown away on failure."""
    with scratch.open("rb+", buffering=0) as file:
        with h5py.File(draft := _Draft(file), "r+") as stored:
            yield stored
        draft.apply()


@contextmanager
def _locked(path: Path, mode: str) -> Iterator[Any]:
    with _ONE_THREAD:
        while True:
            with path.open(mode, buffering=0) as file:
                if sys.platform != "win32":
                    with suppress(OSError):  # Some network drives have no locks.
                        fcntl.lockf(file, fcntl.LOCK_SH if mode == "rb" else fcntl.LOCK_EX)
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):  # Or it was replaced meanwhile.
                    yield file
                    return


class _Draft(io.RawIOBase):
    """A file, seen through the pages that have changed."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.position = file, 0
        self.size = self.stored_size = file.seek(0, os.SEEK_END)
        self.pages: dict[int, bytearray] = {}
        self._take_up_record()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        target[:] = self._stored(self.position, len(target))
        for number, in_page, in_buffer in self._spans(len(target)):
            if number in self.pages:
                target[in_buffer] = self.pages[number][in_page]
        self.position += len(target)
        return len(target)

    def write(self, buffer: Any) -> int:
        source = memoryview(buffer).cast("B")
        for number, in_page, in_buffer in self._spans(len(source)):
            if number not in self.pages:
                self.pages[number] = bytearray(self._stored(number * PAGE, PAGE))
            self.pages[number][in_page] = source[in_buffer]
        self.position += len(source)
        self.size = max(self.size, self.position)
        return len(source)

    def commit(self) -> None:
        """Make the changes so that a kill at any moment leaves all of them or none."""
        old = {number: page for number, page in self.pages.items() if number * PAGE < self.stored_size}
        record = b"".join(NUMBER.pack(number) + page for number, page in old.items())
        end = max(self.size, self.stored_size, (max(self.pages, default=0) + 1) * PAGE)
        try:
            for number in sorted(self.pages.keys() - old.keys()):
                self._store(number * PAGE, self.pages[number])
            os.fsync(self.file.fileno())
            self._store(
                end, record + TRAILER.pack(self.size, len(old), hashlib.sha256(record).digest(), MARK)
            )
            os.fsync(self.file.fileno())
        except OSError:
            self.file.truncate(self.stored_size)
            raise
        self.pages = old
        self.apply()

    def apply(self) -> None:
        for number in sorted(self.pages):
            self._store(number * PAGE, self.pages[number])
        os.fsync(self.file.fileno())
        self.file.truncate(self.size)
        self.pages, self.stored_size = {}, self.size

    def _take_up_record(self) -> None:
        end, entry = self.size - TRAILER.size, NUMBER.size + PAGE
        size, count, digest, mark = TRAILER.unpack(self._stored(max(end, 0), TRAILER.size))
        if mark == MARK and count * entry <= end:
            record = self._stored(end - count * entry, count * entry)
            if hashlib.sha256(record).digest() == digest:
                self.size = size
                for at in range(0, len(record), entry):
                    (number,) = NUMBER.unpack_from(record, at)
                    self.pages[number] = bytearray(record[at + NUMBER.size : at + entry])

    def _spans(self, count: int) -> Iterator[tuple[int, slice, slice]]:
        """Each page that the next ``count`` bytes touch, and where they meet, in it and among them."""
        start, stop = self.position, self.position + count
        for number in range(start // PAGE, -(-stop // PAGE)):
            low, high = max(start, number * PAGE), min(stop, (number + 1) * PAGE)
            yield number, slice(low - number * PAGE, high - number * PAGE), slice(low - start, high - start)

    def _stored(self, start: int, count: int) -> bytes:
        self.file.seek(start)
        return self.file.read(count).ljust(count, b"\0")

    def _store(self, start: int, content: bytes | bytearray) -> None:
        self.file.seek(start)
        if self.file.write(content) < len(content):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
