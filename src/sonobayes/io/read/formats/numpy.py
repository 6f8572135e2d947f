"""NumPy's ``.npy`` and ``.npz``. Pickled objects are never loaded."""

import math
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sonobayes.core.errors import InputError
from sonobayes.io.failures import passing_over
from sonobayes.io.limits import check_length, check_tree
from sonobayes.io.read.stored import CHUNK_BYTES, Contents, is_numeric, on_disk, unpacked

PICKLE_REFUSAL = (
    "It holds pickled Python objects, which are never loaded because they can run code. Save the samples as "
    "a plain array, with numpy.save."
)


def read_npy(path: Path) -> Contents:
    with path.open("rb") as file:
        shape, is_fortran, dtype = _read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(PICKLE_REFUSAL)
    if not is_numeric(dtype):
        raise InputError(
            f"It holds {dtype}, not numbers. Save the samples as integers, floats or complex numbers."
        )
    return Contents("NumPy", {"data": on_disk(path, shape, dtype, offset, "F" if is_fortran else "C")})


def read_npz(path: Path) -> Contents:
    arrays = {}
    unreadable: dict[str, str] = {}
    has_pickles = False
    with zipfile.ZipFile(path) as archive:
        check_tree(0, len(archive.infolist()))
        for member in archive.infolist():
            has_pickles |= member.filename.endswith(".pkl")
            if not member.filename.endswith(".npy"):
                continue
            name = member.filename.removesuffix(".npy").replace("/", ".")
            with passing_over(name, unreadable), archive.open(member) as file:
                shape, is_fortran, dtype = _read_header(file)
                has_pickles |= dtype.hasobject
                if is_numeric(dtype):
                    check_length(file.tell() + math.prod(shape) * dtype.itemsize, member.file_size)
                    chunks = partial(_read_member, path.resolve(), member.filename, file.tell())
                    arrays[name] = unpacked(shape, dtype, chunks, "F" if is_fortran else "C")
    if has_pickles and not any(len(array.long_axes) >= 2 for array in arrays.values()):
        raise InputError(PICKLE_REFUSAL)
    if not arrays and path.suffix.lower() != ".npz":
        raise InputError("It is a ZIP archive or a workbook. Unpack it, or save the table as CSV.")
    return Contents("NumPy archive", arrays, unreadable=unreadable)


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)


def _read_member(path: Path, name: str, offset: int) -> Iterator[bytes]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        file.read(offset)
        yield from iter(partial(file.read, CHUNK_BYTES), b"")
