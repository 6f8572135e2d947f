"""Limits on what a file may claim to hold. They lie well above real use and are checked before allocating."""

import math
from collections.abc import Iterable

from sonobayes.core.errors import InputError

MAX_FRAME_PIXELS = 2**26  # 8192 × 8192; a large real frame has under 4 million.
MAX_FRAMES = 100_000
MAX_LOADED_BYTES = 2**32  # Of what has to be read in one piece; MATLAB v5 itself ends at half of this.
MAX_UNPACKED_BYTES = 2**33  # Of an archive, whose members wait in temporary files.
MAX_NESTING = 32  # Structs, cells or groups inside each other.
MAX_ARRAYS = 200_000  # In one file, scalars included.


class TruncatedError(InputError):
    """A file, or one variable in it, is shorter than it claims."""


def describe_shape(shape: Iterable[int]) -> str:
    """A shape as people write it: ``1024×256``."""
    return "×".join(str(size) for size in shape) or "scalar"


def check_frames(frame_count: int, frame_shape: tuple[int, ...]) -> None:
    """Refuse frames that are too many or too large."""
    if math.prod(frame_shape) > MAX_FRAME_PIXELS:
        raise InputError(
            f"It claims frames of {describe_shape(frame_shape)} pixels, over the limit of "
            f"{MAX_FRAME_PIXELS:,}. If the header is right, crop the scan."
        )
    if frame_count > MAX_FRAMES:
        raise InputError(
            f"It claims {frame_count:,} frames, over the limit of {MAX_FRAMES:,}. If the header is right, "
            "split the file."
        )


def check_loaded_bytes(count: int) -> None:
    """Refuse to read too much in one piece."""
    if count > MAX_LOADED_BYTES:
        raise InputError(
            f"It claims {count:,} bytes that must be read at once, over the limit of {MAX_LOADED_BYTES:,}. "
            "If the header is right, save the frames as .npy or HDF5, which are read one by one."
        )


def check_unpacked_bytes(count: int) -> None:
    """Refuse an archive that would fill the disk."""
    if count > MAX_UNPACKED_BYTES:
        raise InputError(
            f"It claims to unpack to {count:,} bytes, over the limit of {MAX_UNPACKED_BYTES:,}. If that is "
            "right, unpack it yourself."
        )


def check_tree(depth: int, array_count: int) -> None:
    """Refuse a tree of variables that is too deep or too large."""
    if depth > MAX_NESTING:
        raise InputError(f"Its variables are nested over {MAX_NESTING} deep. Save the scan on its own.")
    if array_count > MAX_ARRAYS:
        raise InputError(f"It holds over {MAX_ARRAYS:,} variables. Save the scan on its own.")


def check_length(claimed: int, present: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if present < claimed:
        raise TruncatedError(
            f"It is truncated: its header promises {claimed:,} bytes, but {present:,} are there. Copy or "
            "export it again."
        )
