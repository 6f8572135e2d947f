"""MATLAB files up to v7. Those of v7.3 are HDF5.

SciPy reads only v4. In later files it trusts the tags: it allocates what they claim, an unknown type crashes the
interpreter, and one variable that it fails on costs all others.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from sonobayes.core.arrays import Array
from sonobayes.io.failures import skip_unreadable
from sonobayes.io.limits import check_length, check_loaded_bytes, check_tree
from sonobayes.io.read.stored import Contents, StoredArray, as_complex, in_memory, is_numeric

HEADER_BYTES, TAG_BYTES = 128, 8
# The format's codes for the types of elements. 16 to 18 are text, which is read as bytes.
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
DATA_TYPES |= dict.fromkeys((16, 17, 18), "u1")
# The classes of arrays, and their flags. Sparse matrices, functions and opaque objects hold no scan.
CELL, STRUCT, OBJECT, CHARACTERS, SINGLE, NUMERIC, SKIPPED = 1, 2, 3, 4, 7, range(6, 16), (5, 16, 17)
LOGICAL_FLAG, COMPLEX_FLAG = 0x200, 0x800


def read_matlab(path: Path) -> Contents:
    check_loaded_bytes(path.stat().st_size)
    content = path.read_bytes()
    if 0 in content[:4]:  # Only v4 has a zero among its first four bytes.
        variables = loadmat(BytesIO(content))  # type: ignore[arg-type]
        arrays = {name: in_memory(value) for name, value in variables.items()}
        return Contents("MATLAB v4", {n: a for n, a in arrays.items() if is_numeric(a.dtype)}, True)
    contents, loaded = Contents("MATLAB v5 to v7", column_major=True), 0
    file = _Elements(contents, "<" if content[:HEADER_BYTES].endswith(b"IM") else ">", content, HEADER_BYTES)
    check_length(HEADER_BYTES, len(content))
    while (start := file.position) < len(content):
        kind, length = file.tag()
        packed, variable = file.take(length), _Elements(contents, file.byte_order, content, start)
        with skip_unreadable(f"the variable at byte {start}", contents.unreadable):
            if kind == COMPRESSED:
                tag = zlib.decompressobj().decompress(packed, TAG_BYTES)
                length = TAG_BYTES + _Elements(contents, file.byte_order, tag).tag()[1]
                check_loaded_bytes(loaded := loaded + length)
                # With a spare byte, zlib goes on to test the checksum. Some of MATLAB's own streams have none.
                variable.content, variable.position = zlib.decompressobj().decompress(packed, length + 1), 0
                if len(variable.content) > length:
                    raise ValueError("it unpacks to more than it claims")
            contents.arrays |= dict(variable.arrays())
    return contents


@dataclass
class _Elements:
    """Reads elements in sequence, and does not skip by their lengths: Octave overstates those of text arrays."""

    contents: Contents
    byte_order: str
    content: bytes
    position: int = 0

    def take(self, length: int) -> memoryview:
        start, self.position = self.position, self.position + length
        check_length(self.position, len(self.content))
        return memoryview(self.content)[start : self.position]

    def tag(self) -> list[int]:
        """The type and the length of the next element."""
        return list(map(int, np.frombuffer(self.take(TAG_BYTES), f"{self.byte_order}u4")))

    def data(self) -> Array:
        """The next element of plain data."""
        kind, length = self.tag()
        if kind >> 16:  # Up to four bytes of data share the tag's second half.
            (length, kind), self.position = divmod(kind, 2**16), self.position - 4
            values = self.take(4)[:length]
        else:
            values = self.take(length)
            self.position += -length % TAG_BYTES
        if kind not in DATA_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
        return np.frombuffer(values, self.byte_order + DATA_TYPES[kind])

    def arrays(self, name: str = "") -> Iterator[tuple[str, StoredArray]]:
        """The arrays of numbers in the next variable. Cells, and structs that are arrays, count from 0."""
        self.contents.count(name)
        kind, length = self.tag()
        if kind != MATRIX:
            raise ValueError(f"a variable has the unknown type {kind}")
        end, flags = self.position + length, int(self.data()[0]) if length else 0
        if not length or (kind := flags & 0xFF) in SKIPPED:
            self.position = end
            return
        shape, own_name = self.data().tolist(), self.data().tobytes().decode("latin-1")
        name, count = name or own_name, math.prod(shape)
        check_tree(0, count * (kind in (CELL, STRUCT, OBJECT)))
        if kind == CHARACTERS:
            self.data()
        elif kind in NUMERIC:
            values = self.data()
            if flags & COMPLEX_FLAG:
                values = as_complex(values, self.data()).astype("c8" if kind == SINGLE else "c16")
            # Octave's sparse logical matrix, which is skipped.
            if flags & LOGICAL_FLAG and self.position + TAG_BYTES < end:
                self.position = end
            elif name:  # The hidden workspace of function handles has no name.
                yield name, in_memory(values.copy().reshape(shape, order="F"))
        elif kind == CELL:
            for index in range(count):
                yield from self.arrays(f"{name}.{index}")
        elif kind in (STRUCT, OBJECT):
            *_, width, names = (self.data() for _ in range(2 + (kind == OBJECT)))  # An object has a class.
            fields = [field.split(b"\0")[0].decode() for field in names.view(f"S{max(width[0], 1)}")]
            for index in range(count if fields else 0):
                for field in fields:
                    yield from self.arrays(f"{name}.{field}" if count == 1 else f"{name}.{index}.{field}")
        else:
            raise ValueError(f"an array is of the unknown class {kind}")
