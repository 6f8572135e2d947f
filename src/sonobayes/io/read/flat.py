"""Gives a shape to samples that were stored without one: a raw binary file, or a flat vector."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.orientation import middle_plane
from sonobayes.io.read.stored import Bytes, Contents, Order, Shape, StoredArray, in_bytes, is_numeric, mapped

# By this much `coherence` must differ between C and F order. A correlation of 0.25 between lines gives it.
CLEAR_COHERENCE_GAP = 0.03


@dataclass(frozen=True)
class RawLayout:
    """How the samples of a raw binary file or a flat vector are laid out.

    Attributes
    ----------
    shape
        Two or three lengths. One may be -1, to be worked out from the size.
    dtype
        The NumPy type of a raw file's samples, such as ``"int16"``, or ``">i2"`` for big-endian ones.
    order
        ``"C"`` if the last axis varies fastest, ``"F"`` if the first does, as in MATLAB. ``None`` takes
        the order in which neighbouring samples resemble each other.
    header_bytes
        Bytes to skip at the start of a raw file.
    """

    shape: tuple[int, ...]
    dtype: str | None = None
    order: Order | None = None
    header_bytes: int = 0

    def __post_init__(self) -> None:
        sizes = list(self.shape) if isinstance(self.shape, tuple | list) else []
        is_valid = all(isinstance(size, Integral) and (int(size) > 0 or size == -1) for size in sizes)
        if len(sizes) not in (2, 3) or not is_valid or sizes.count(-1) > 1:
            raise InputError(f"The shape must be 2 or 3 lengths, of which one may be -1, not {self.shape!r}.")
        if self.order not in (None, "C", "F"):
            raise InputError(f"The order must be 'C' or 'F', not {self.order!r}.")
        if self.header_bytes < 0:
            raise InputError(f"The header cannot be {self.header_bytes} bytes long.")

    def shape_for(self, count: int) -> tuple[int, ...]:
        """The shape, checked against the number of samples that are there."""
        known = abs(math.prod(self.shape))
        shape = tuple(count // known if size == -1 else int(size) for size in self.shape)
        if math.prod(shape) != count or count == 0:
            raise InputError(
                f"It holds {count:,} samples, which do not fill the shape {describe_shape(self.shape)}. "
                "Check the shape, the type and the header's length, and that the file is not truncated."
            )
        return shape


def read_raw(path: Path, layout: RawLayout) -> Contents:
    try:
        dtype = np.dtype(layout.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if not is_numeric(dtype):
        raise InputError(f"{layout.dtype!r} is no type of number. Give one such as int16, >i2 or complex64.")
    count, rest = divmod(path.stat().st_size - layout.header_bytes, dtype.itemsize)
    if rest or count <= 0:
        raise InputError(
            f"After {layout.header_bytes} bytes of header it holds no whole number of {dtype} samples. Check "
            "the type and the header's length, and that the file is not truncated."
        )
    array = _folded(mapped(path, 0), layout.shape_for(count), dtype, layout.header_bytes, layout.order)
    return Contents("raw binary", {"data": array})


def unflatten(vector: StoredArray, layout: RawLayout, column_major: bool = False) -> StoredArray:
    """A flat vector in the layout's shape. ``column_major`` says that its format uses F order, as MATLAB does."""
    shape, values = layout.shape_for(vector.size), vector.read().ravel()
    order = layout.order or ("F" if column_major and shape == shape[::-1] else None)
    return replace(_folded(lambda: values, shape, values.dtype, 0, order), refusal=vector.refusal)


def _folded(content: Bytes, shape: Shape, dtype: Any, start: int, order: Order | None) -> StoredArray:
    """The bytes as an array. Without an ``order``, take the more coherent one: the wrong one may show a carrier too."""
    row_major, column_major = (in_bytes(content, shape, dtype, start, order=each) for each in "CF")
    lengths = [size for size in shape if size != 1]
    # The two orders then differ by a transpose, which the carrier settles later.
    if order or lengths == lengths[::-1]:
        return column_major if order == "F" else row_major
    as_rows, as_columns = coherence(row_major), coherence(column_major)
    if abs(as_rows - as_columns) < CLEAR_COHERENCE_GAP:
        raise InputError(
            "The samples do not show in which order they are stored. Give the `order`: C if "
            "the last axis of the shape varies fastest, F if the first does, as in MATLAB.",
            "layout",
        )
    chosen, fastest = (row_major, "last") if as_rows > as_columns else (column_major, "first")
    chosen.note(f"The {fastest} axis of the shape varies fastest, to judge by the samples.")
    return chosen


def coherence(array: StoredArray) -> float:
    """How well two neighbours predict a sample along the two longest axes, as a sum of log gains."""
    with np.errstate(all="ignore"):
        plane = np.nan_to_num(middle_plane(array).astype(complex))
        swing = plane - np.median(plane.real)
        compressed = np.nan_to_num(np.sign(swing) * np.sqrt(abs(swing) / abs(swing).max()))
    total = 0.0
    for lines in (compressed, compressed.T):
        if len(lines) > 2 and (samples := lines[2:].ravel()).any():
            neighbours = np.column_stack([lines[1:-1].ravel(), lines[:-2].ravel()])
            error = samples - neighbours @ np.linalg.lstsq(neighbours, samples)[0]
            total -= math.log(max(float(np.linalg.norm(error) / np.linalg.norm(samples)), 1e-3))
    return total
