"""NumPy's ``.npy`` and ``.npz``. Pickled objects are never loaded."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sonobayes.core.errors import InputError
from sonobayes.io.failures import skip_unreadable
from sonobayes.io.limits import check_length, check_tree
from sonobayes.io.read.formats.packed import member_chunks
from sonobayes.io.read.stored import Contents, Order, Shape, in_bytes, is_numeric, on_disk, unpacked

PICKLE_REFUSAL = (
    "It holds pickled Python objects, which are never loaded because they can run code. Save the samples as "
    "a plain array, with numpy.save."
)


def read_npy(path: Path) -> Contents:
    with path.open("rb") as file:
        shape, dtype, offset, order = _read_header(file)
    if not is_numeric(dtype):
        refusal = f"It holds {dtype}, not numbers. Save the samples as integers, floats or complex numbers."
        raise InputError(PICKLE_REFUSAL if dtype.hasobject else refusal)
    return Contents("NumPy", {"data": on_disk(path, shape, dtype, offset, order)})


def read_npz(path: Path) -> Contents:
    contents = Contents("NumPy archive")
    with zipfile.ZipFile(path) as archive:
        check_tree(0, len(archive.infolist()))
        has_pickles = any(name.endswith(".pkl") for name in archive.namelist())
        for member in (each for each in archive.infolist() if each.filename.endswith(".npy")):
            name = member.filename.removesuffix(".npy").replace("/", ".")
            with skip_unreadable(name, contents.unreadable), archive.open(member) as file:
                shape, dtype, offset, order = _read_header(file)
                has_pickles |= dtype.hasobject
                if is_numeric(dtype):
                    check_length(length := offset + math.prod(shape) * dtype.itemsize, member.file_size)
                    content = unpacked(partial(member_chunks, path.resolve(), member.filename), length)
                    contents.arrays[name] = in_bytes(content, shape, dtype, offset, order=order)
    if has_pickles and not any(len(array.long_axes) >= 2 for array in contents.arrays.values()):
        raise InputError(PICKLE_REFUSAL)
    if not contents.arrays and path.suffix.lower() != ".npz":
        raise InputError("It is a ZIP archive or a workbook. Unpack it, or save the table as CSV.")
    return contents


def _read_header(file: IO[bytes]) -> tuple[Shape, np.dtype[Any], int, Order]:
    major, _ = npy.read_magic(file)
    shape, is_fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    return shape, dtype, file.tell(), "F" if is_fortran else "C"
