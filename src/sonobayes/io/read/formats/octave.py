"""The text that GNU Octave's ``save`` writes by default. Its ``-hdf5`` files are read as HDF5."""

import math
import re
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sonobayes.io.failures import skip_unreadable
from sonobayes.io.limits import MAX_FRAME_PIXELS, check_loaded_bytes
from sonobayes.io.read.formats.text import MEMORY_PER_BYTE
from sonobayes.io.read.stored import Contents, StoredArray, in_memory

TEXT_SIGNATURE = rb"[^\0]*?[#%] name: [^\r\n]*\s+[#%] type: "
VARIABLE = re.compile(
    rb"^(?:\xef\xbb\xbf)?[#%] name: (.*?) *\n[#%] type: (?:global )?(.*?) *\n", re.MULTILINE
)
FIELD = re.compile(rb"[#%] (rows|columns|ndims|length|elements): *(\d+) *\n")
NUMBERS = re.compile(r"(float |u?int\d+ |bool ?)?(complex )?(scalar|matrix)?")


def read_octave_text(path: Path) -> Contents:
    check_loaded_bytes(path.stat().st_size * MEMORY_PER_BYTE)
    parser = _Parser(Contents("Octave text", column_major=True), re.sub(rb"\r\n?", b"\n", path.read_bytes()))
    while VARIABLE.search(parser.text, parser.position):
        parser.add(*parser.next_variable())
    return parser.contents


@dataclass
class _Parser:
    contents: Contents
    text: bytes
    position: int = 0

    def next_variable(self) -> tuple[str, str]:
        """Its name and its type."""
        if not (match := VARIABLE.search(self.text, self.position)):
            raise ValueError("a cell or struct does not hold what it claims")
        self.position = match.end()
        return match[1].decode(), match[2].decode()

    def add(self, name: str, kind: str) -> None:
        """The arrays of numbers in a variable. Cells, and structs that are arrays, count from 0."""
        self.contents.count(name)
        if kind == "cell":
            for index in range(math.prod(self._shape()[0])):
                self.add(f"{name}.{index}", self.next_variable()[1])
        elif kind in ("scalar struct", "struct"):
            count = math.prod(self._shape()[0])
            for _ in range(self._field(b"length") or 0):
                member, member_kind = self.next_variable()
                if kind == "scalar struct":
                    self.add(f"{name}.{member}", member_kind)
                    continue
                for index in range(math.prod(self._shape()[0])):  # Each field is a cell.
                    owner = name if count == 1 else f"{name}.{index}"
                    self.add(f"{owner}.{member}", self.next_variable()[1])
        elif kind.endswith("string"):  # Text may look like a header, so it is skipped by its length.
            for _ in range(self._field(b"elements") or 0):
                length = self._field(b"length") or 0
                self.position = self.text.find(b"\n", self.position + length) + 1 or len(self.text)
        elif kind in ("range", "double_range"):
            with skip_unreadable(name, self.contents.unreadable):
                self._line()  # A comment.
                self.contents.arrays[name] = expand_range(*map(float, self._line().split()[:3]))
        elif match := NUMBERS.fullmatch(kind):
            # If the last variable is short, the whole file is truncated.
            is_last = not VARIABLE.search(self.text, self.position)
            with nullcontext() if is_last else skip_unreadable(name, self.contents.unreadable):
                self.contents.arrays[name] = self._numbers((match[1] or "").strip(), bool(match[2]))

    def _field(self, key: bytes) -> int | None:
        match = FIELD.match(self.text, self.position)
        if not match or match[1] != key:
            return None
        self.position = match.end()
        return int(match[2])

    def _line(self) -> bytes:
        start, self.position = self.position, self.text.index(b"\n", self.position) + 1
        return self.text[start : self.position]

    def _shape(self) -> tuple[tuple[int, ...], bool]:
        """The shape, and whether the values follow row after row."""
        if self._field(b"ndims"):
            return tuple(map(int, self._line().split())), False
        rows = self._field(b"rows")
        return ((1, 1) if rows is None else (rows, self._field(b"columns") or 0)), True

    def _numbers(self, prefix: str, is_complex: bool) -> StoredArray:
        shape, is_by_rows = self._shape()
        following = VARIABLE.search(self.text, self.position)
        body = self.text[self.position : following.start() if following else None]
        words = re.sub(rb"\bNA\b", b"nan", body).translate(bytes.maketrans(b"(,)", b"   ")).split()
        values = np.array(words, {"": "f8", "float": "f4", "bool": "u1"}.get(prefix, prefix))
        if len(values) != math.prod(shape) * (1 + is_complex):
            raise ValueError("an array does not hold as many values as it claims")
        values = values[::2] + 1j * values[1::2] if is_complex else values
        return in_memory(values.reshape(shape, order="C" if is_by_rows else "F"))


def expand_range(first: float, limit: float, step: float) -> StoredArray:
    """The row vector ``first:step:limit``, which Octave stores as these three numbers."""
    count = (limit - first) / step + 1 + 1e-9 if step else 0
    return in_memory(first + step * np.arange(int(count) if 0 < count < MAX_FRAME_PIXELS else 0)[None])
