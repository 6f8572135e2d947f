"""Limits on what a file may claim to hold. They lie well above real use and are checked before allocating."""

import math
from collections.abc import Iterable

from sonobayes.core.errors import InputError

MAX_FRAME_PIXELS = 2**26  # 8192 × 8192; a large real frame has under 4 million.
MAX_FRAMES = 100_000
MAX_LOADED_BYTES = 2**32  # The most that is read in one piece; MATLAB v5 itself allows half of this.
MAX_UNPACKED_BYTES = 2**33  # The size of an unpacked archive, whose members go to temporary files.
MAX_NESTING = 32  # Structs, cells or groups inside each other.
MAX_ARRAYS = 200_000  # In one file, scalars included.
MAX_OBJECTS = 10_000  # Outlines and calipers of one frame, or tracks of one series.
MAX_IMAGE_DRAWS = 10_000  # Posterior draws of an image.
MAX_TRACE_DRAWS = 10_000_000  # Draws in each chain's trace.
MAX_MEMBERS = 1_000  # Variables and groups of one result, which has about 60.


class TruncatedError(InputError):
    """A file, or one variable in it, is shorter than it claims."""


def describe_shape(shape: Iterable[int]) -> str:
    """A shape as people write it: ``1024×256``."""
    return "×".join(str(size) for size in shape) or "scalar"


def check_count(count: int, limit: int, what: str, cure: str = "") -> None:
    """Refuse too many of something, on saving and on loading alike."""
    if count > limit:
        raise InputError(f"It has {count:,} {what}, over the limit of {limit:,}. {cure}".strip())


def check_frames(frame_count: int, frame_shape: tuple[int, ...]) -> None:
    pixels = f"pixels in a frame of {describe_shape(frame_shape)}"
    check_count(math.prod(frame_shape), MAX_FRAME_PIXELS, pixels, "If the header is right, crop the scan.")
    check_count(frame_count, MAX_FRAMES, "frames", "If the header is right, split the file.")


def check_frame_number(frame: int) -> None:
    """Masks and sliders have a place for each frame up to the highest, so its number counts against the limit."""
    if frame >= MAX_FRAMES:
        raise InputError(f"Frame {frame:,} is past the limit of {MAX_FRAMES:,} frames. Number them from 0.")


def check_loaded_bytes(count: int) -> None:
    cure = "If the header is right, save the frames as .npy or HDF5, which are read one by one."
    check_count(count, MAX_LOADED_BYTES, "bytes that must be read at once", cure)


def check_unpacked_bytes(count: int) -> None:
    check_count(count, MAX_UNPACKED_BYTES, "bytes when unpacked", "If that is right, unpack it yourself.")


def check_tree(depth: int, array_count: int) -> None:
    """Refuse variables that are nested too deep, or are too many."""
    if depth > MAX_NESTING:
        raise InputError(f"Its variables are nested over {MAX_NESTING} deep. Save the scan on its own.")
    check_count(array_count, MAX_ARRAYS, "or more variables", "Save the scan on its own.")


def check_length(claimed: int, present: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if present < claimed:
        raise TruncatedError(
            f"It is truncated: its header promises {claimed:,} bytes, but {present:,} are there. Copy or "
            "export it again."
        )
