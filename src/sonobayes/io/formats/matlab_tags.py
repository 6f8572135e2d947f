"""Checks the tags of a MATLAB v5 file before SciPy reads it.

SciPy trusts them: it allocates what they claim, and an unknown type code crashes the interpreter. The check reads
as SciPy does, one element after the other, because the lengths that Octave states for arrays of text are too long.
"""

import math
import struct
import zlib
from dataclasses import dataclass
from typing import BinaryIO

from sonobayes.io.limits import MAX_LOADED_BYTES, check_length, check_loaded_bytes, check_tree

HEADER_BYTES = 128
TAG_BYTES = 8
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
CELL, STRUCT, OBJECT, CHARACTERS, SPARSE, FUNCTION, OPAQUE = 1, 2, 3, 4, 5, 16, 17
NUMERIC_CLASSES = range(6, 16)
COMPLEX_FLAG = 0x800


def check_tags(file: BinaryIO) -> None:
    """Raise an error unless every element is of a known type, inside the file and within the limits."""
    check_loaded_bytes(file.seek(0, 2))
    file.seek(0)
    content = memoryview(file.read())
    file.seek(0)
    checker = _Checker("<" if bytes(content[:HEADER_BYTES]).endswith(b"IM") else ">")
    position = HEADER_BYTES
    while position < len(content):
        kind, length = checker.tag(content, position)
        end = position + TAG_BYTES + length
        check_length(end, len(content))
        variable = content[position:end]
        checker.check_array(checker.unpack(variable[TAG_BYTES:]) if kind == COMPRESSED else variable, 0, 0)
        position = end


@dataclass
class _Checker:
    byte_order: str
    array_count: int = 0
    unpacked_bytes: int = 0

    def tag(self, content: memoryview, position: int) -> tuple[int, int]:
        check_length(position + TAG_BYTES, len(content))
        return struct.unpack_from(f"{self.byte_order}II", content, position)

    def unpack(self, packed: memoryview) -> memoryview:
        _, length = self.tag(memoryview(zlib.decompressobj().decompress(packed, TAG_BYTES)), 0)
        self.unpacked_bytes += length
        check_loaded_bytes(self.unpacked_bytes)
        return memoryview(zlib.decompressobj().decompress(packed, min(TAG_BYTES + length, MAX_LOADED_BYTES)))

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
        (flag_bytes, sizes, _), position = self.data(content, position + TAG_BYTES, 3)
        flags, _ = struct.unpack(f"{self.byte_order}II", flag_bytes)
        array_class = flags & 0xFF
        if array_class in (FUNCTION, OPAQUE):
            return self.check_array(
                content, self.data(content, position, array_class == OPAQUE)[1], depth + 1
            )
        count = math.prod(struct.unpack(f"{self.byte_order}{len(sizes) // 4}I", sizes))
        if array_class in NUMERIC_CLASSES or array_class in (CHARACTERS, SPARSE):
            if array_class != SPARSE and count > len(content):
                raise ValueError("an array claims more values than it holds")
            is_complex = bool(flags & COMPLEX_FLAG) and array_class != CHARACTERS
            return self.data(content, position, (3 if array_class == SPARSE else 1) + is_complex)[1]
        if array_class not in (CELL, STRUCT, OBJECT):
            raise ValueError(f"an array is of the unknown class {array_class}")
        check_tree(depth, count)
        if array_class != CELL:
            (*_, name_length, names), position = self.data(content, position, 2 + (array_class == OBJECT))
            count *= len(names) // max(int(struct.unpack(f"{self.byte_order}I", name_length)[0]), 1)
        for _ in range(count):
            position = self.check_array(content, position, depth + 1)
        return position
