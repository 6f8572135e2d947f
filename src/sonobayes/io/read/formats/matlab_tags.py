"""Splits a MATLAB v5 file into its variables, and checks their tags before SciPy reads them.

SciPy trusts them: it allocates what they claim, and an unknown type code crashes the interpreter. The check reads
as SciPy does, one element after the other, because the lengths that Octave states for arrays of text are too long.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from sonobayes.io.failures import passing_over
from sonobayes.io.limits import check_length, check_loaded_bytes, check_tree

HEADER_BYTES = 128
TAG_BYTES = 8
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
CELL, STRUCT, OBJECT, CHARACTERS, SPARSE, FUNCTION, OPAQUE = 1, 2, 3, 4, 5, 16, 17
NUMERIC_CLASSES = range(6, 16)
LOGICAL_FLAG, COMPLEX_FLAG = 0x200, 0x800


def single_variables(content: bytes, unreadable: dict[str, str]) -> Iterator[tuple[str, bytes]]:
    """Each variable's name, and a file of it alone whose elements are of known types and within the limits.

    Sparse matrices, functions and objects are emptied: they hold no scan, and SciPy fails on some.
    """
    header, view = content[:HEADER_BYTES], memoryview(content)
    checker = _Checker("<" if header.endswith(b"IM") else ">")
    end = HEADER_BYTES
    while (start := end) < len(content):
        kind, length = checker.tag(view, start)
        check_length(end := start + TAG_BYTES + length, len(content))
        name = f"the variable at byte {start}"
        with passing_over(name, unreadable):
            variable = (
                checker.unpack(view[start + TAG_BYTES : end]) if kind == COMPRESSED else view[start:end]
            )
            if cleaned := checker.cleaned(variable):
                yield (
                    bytes(checker.data(variable, TAG_BYTES, 3)[0][2]).decode("latin-1"),
                    b"".join([header, *cleaned]),
                )


@dataclass
class _Checker:
    byte_order: str
    array_count: int = 0
    unpacked_bytes: int = 0
    emptied: list[tuple[int, int]] = field(default_factory=list)

    def cleaned(self, variable: memoryview) -> list[bytes | memoryview]:
        """The pieces of a checked variable; none if it is empty, or emptied as a whole."""
        self.emptied.clear()
        end = self.check_array(variable, 0, 0)
        pieces: list[bytes | memoryview] = []
        kept_from = TAG_BYTES
        for start, stop in self.emptied:
            pieces += [variable[kept_from:start], struct.pack(f"{self.byte_order}II", MATRIX, 0)]
            kept_from = stop
        if end == TAG_BYTES or (self.emptied and self.emptied[0][0] == 0):
            return []
        pieces.append(variable[kept_from:end])
        return [struct.pack(f"{self.byte_order}II", MATRIX, sum(map(len, pieces))), *pieces]

    def tag(self, content: memoryview, position: int) -> tuple[int, int]:
        check_length(position + TAG_BYTES, len(content))
        return struct.unpack_from(f"{self.byte_order}II", content, position)

    def unpack(self, packed: memoryview) -> memoryview:
        _, length = self.tag(memoryview(zlib.decompressobj().decompress(packed, TAG_BYTES)), 0)
        self.unpacked_bytes += length
        check_loaded_bytes(self.unpacked_bytes)
        # With room to spare, zlib goes on to the checksum. Some of MATLAB's own streams end without one.
        variable = zlib.decompressobj().decompress(packed, TAG_BYTES + length + 1)
        if len(variable) > TAG_BYTES + length:
            raise ValueError("it unpacks to more than it claims")
        return memoryview(variable)

    def data(self, content: memoryview, position: int, count: int) -> tuple[list[memoryview], int]:
        """So many elements of plain data, and where they end."""
        parts = []
        for _ in range(count):
            kind, length = self.tag(content, position)
            start = position + TAG_BYTES
            if kind >> 16:  # Up to four bytes of data share the tag's second half.
                parts.append(content[position + 4 : start][: kind >> 16])
                position = start
            else:
                check_length(start + length, len(content))
                parts.append(content[start : start + length])
                position = start + length + -length % TAG_BYTES
            if kind & 0xFFFF not in DATA_TYPES:
                raise ValueError(f"an element has the unknown type {kind & 0xFFFF}")
        return parts, position

    def check_array(self, content: memoryview, position: int, depth: int) -> int:
        """Where the array that starts at ``position`` ends."""
        self.array_count += 1
        check_tree(depth, self.array_count)
        kind, length = self.tag(content, position)
        if kind != MATRIX:
            raise ValueError(f"a variable has the unknown type {kind}")
        if length == 0:
            return position + TAG_BYTES
        start, end = position, position + TAG_BYTES + length
        (flag_bytes,), position = self.data(content, position + TAG_BYTES, 1)
        flags, _ = struct.unpack(f"{self.byte_order}II", flag_bytes)
        array_class = flags & 0xFF
        if array_class in (SPARSE, FUNCTION, OPAQUE):
            self.emptied.append((start, end))
            return end
        (sizes, _), position = self.data(content, position, 2)
        if len(sizes) < 8:
            raise ValueError("an array has fewer than two axes")
        count = math.prod(struct.unpack(f"{self.byte_order}{len(sizes) // 4}I", sizes))
        if array_class in NUMERIC_CLASSES or array_class == CHARACTERS:
            if count > len(content):
                raise ValueError("an array claims more values than it holds")
            is_complex = bool(flags & COMPLEX_FLAG) and array_class != CHARACTERS
            position = self.data(content, position, 1 + is_complex)[1]
            # Octave calls a sparse logical a full one.
            if flags & LOGICAL_FLAG and position + TAG_BYTES < end:
                self.emptied.append((start, position := end))
            return position
        if array_class not in (CELL, STRUCT, OBJECT):
            raise ValueError(f"an array is of the unknown class {array_class}")
        check_tree(depth, count)
        if array_class != CELL:
            (*_, name_length, names), position = self.data(content, position, 2 + (array_class == OBJECT))
            count *= len(names) // max(int(struct.unpack(f"{self.byte_order}I", name_length)[0]), 1)
        for _ in range(count):
            position = self.check_array(content, position, depth + 1)
        return position
