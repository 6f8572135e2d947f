"""The samples behind a NRRD or a MetaImage header.

The formats' libraries are not used for these. pynrrd unpacks without a bound, and ITK returns wrong samples, and no
error, when a compressed block is damaged or shorter than the header claims.
"""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.limits import check_frames, check_loaded_bytes
from sonobayes.io.read.formats.packed import file_chunks
from sonobayes.io.read.stored import Shape, StoredArray, in_bytes, on_disk, read_whole, unpacked

FRAME_KINDS = ("list", "time")  # The kinds of axis that count frames, in either format.
# A name such as slice%03d.raw, and then the first number, the last, the step, and each file's number of axes.
NUMBERED_FILES = re.compile(r"(.*%\d?\d?d\S*)((?: +-?\d+){0,4})")


def data_files(header: Path, field: str, lines: Iterable[bytes], slice_count: int) -> list[Path]:
    """The files that a header's field names: one, a numbered run, or a list on the ``lines`` that follow."""
    names = [field]
    if re.match(r"LIST\b", field):
        names = [os.fsdecode(line.strip()) for line in lines if line.strip()]
    elif (numbered := NUMBERED_FILES.fullmatch(field)) and not (header.parent / field).is_file():
        told = [int(word) for word in numbered[2].split()] or [1]
        first, last, step = (*told, *(told[0] + slice_count - 1, 1)[len(told) - 1 :])[:3]
        check_frames(len(numbers := range(first, last + (1 if step > 0 else -1), step)), ())
        names = [numbered[1] % number for number in numbers]
    return [header.parent / name for name in names]


@dataclass(frozen=True)
class Encoding:
    """How each file holds its share of the samples."""

    dtype: np.dtype[Any]
    packing: str  # "raw", "text", "gzip" or "bzip2".
    start: int = 0  # Bytes before the samples or their compressed stream.
    lines: int = 0  # Lines of text after those bytes.
    skipped: int = 0  # Bytes after those lines, once they are unpacked; -1 if the samples end the file.
    is_exact: bool = True  # Whether nothing may follow the samples.

    def array(self, files: list[Path], shape: Shape) -> StoredArray:
        if missing := next((file for file in files if not file.is_file()), None):
            raise InputError(f"Its samples are in {missing.name}, which is missing. Keep the files together.")
        if len(files) == 1:
            return self._share(files[0], shape)
        shares = [self._share(file, (math.prod(shape) // len(files),)) for file in files]
        return read_whole(shape, self.dtype, lambda: np.concatenate([share.read() for share in shares]))

    def _share(self, path: Path, shape: Shape) -> StoredArray:
        length, skipped = math.prod(shape) * self.dtype.itemsize, max(self.skipped, 0)
        with path.open("rb") as file:
            file.seek(self.start)
            start = self.start + sum(len(line) for _, line in zip(range(self.lines), file, strict=False))
        if self.packing == "text":
            return read_whole(shape, self.dtype, partial(self._parsed, path.resolve(), start + skipped))
        if self.packing != "raw":
            content = unpacked(partial(file_chunks, path.resolve(), self.packing, start), skipped + length)
            return in_bytes(content, shape, self.dtype, skipped)
        latest = path.stat().st_size - length
        start = max(latest, start) if self.skipped == -1 else start + skipped
        if self.is_exact and latest - start >= self.dtype.itemsize:
            raise ValueError(f"{path.name} holds more samples than the header claims")
        return on_disk(path, shape, self.dtype, start)

    def _parsed(self, path: Path, start: int) -> Array:
        check_loaded_bytes(path.stat().st_size)
        text = path.read_bytes()[start:].replace(b",", b" ")
        return np.fromstring(text, self.dtype.newbyteorder("="), sep=" ")
