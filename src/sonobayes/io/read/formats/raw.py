"""Raw binary files, whose layout the user gives."""

from pathlib import Path

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.io.read.flat import RawLayout, settle_order
from sonobayes.io.read.stored import Contents, is_numeric, on_disk


def read_raw(path: Path, layout: RawLayout) -> Contents:
    try:
        dtype = np.dtype(layout.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if not is_numeric(dtype):
        raise InputError(
            f"{layout.dtype!r} is no type of number. Give one such as int16, >i2, float32 or complex64."
        )
    count, rest = divmod(path.stat().st_size - layout.header_bytes, dtype.itemsize)
    if rest or count <= 0:
        raise InputError(
            f"After {layout.header_bytes} bytes of header it holds no whole number of {dtype} samples. Check "
            "the type and the header's length, and that the file is not truncated."
        )
    shape = layout.shape_for(count)
    row_major, column_major = (
        on_disk(path, shape, dtype, layout.header_bytes, order) for order in ("C", "F")
    )
    return Contents("raw binary", {"data": settle_order(row_major, column_major, layout.order)})
