"""Keeps the finished frames of a long run in temporary files, so that they do not fill the memory."""

import mmap
import pickle
import tempfile
import weakref
from typing import IO, TypeVar

FILE_BYTES = 2**28  # Each file stays open while its arrays live, and a process may have only so many open.
ALIGNMENT = 64  # Bytes, as NumPy aligns its own arrays.

Value = TypeVar("Value")


class DiskArrays:
    """Moves arrays into memory-mapped files. A file is freed once none of its arrays is left."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._mapped = memoryview(b"")
        self._used = 0

    def moved(self, value: Value) -> Value:
        """A copy whose arrays lie in a file; or the value itself, where there is no room for that."""
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
        try:
            stored = [self._stored(array.raw()) for array in arrays]
        except OSError:
            return value
        copy: Value = pickle.loads(rest, buffers=stored)
        return copy

    def _stored(self, content: memoryview) -> memoryview:
        if self._file is None or self._used + len(content) > len(self._mapped):
            self._begin_file(max(len(content), FILE_BYTES))
        assert self._file is not None
        start, end = self._used, self._used + len(content)
        # A full disk would kill a process that wrote through the map. Here it raises.
        self._file.seek(start)
        if self._file.write(content) < len(content):
            raise OSError("The disk is full.")
        self._used = end + -end % ALIGNMENT
        return self._mapped[start:end]

    def _begin_file(self, size: int) -> None:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it is closed with this object; the map outlasts it)
        weakref.finalize(self, file.close)
        file.truncate(size)
        self._mapped, self._file, self._used = memoryview(mmap.mmap(file.fileno(), size)), file, 0
