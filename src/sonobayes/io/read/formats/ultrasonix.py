"""Ultrasonix ``.rf`` files: a header of 19 integers, then ``int16`` samples, line after line."""

from pathlib import Path

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.io.limits import check_frames
from sonobayes.io.read.stored import Contents, in_bytes, in_memory, mapped, on_disk

HEADER_BYTES = 76
RF_TYPE = 16
TAG_BYTES = 4  # Some versions put a tag before each frame.


def read_ultrasonix(path: Path) -> Contents:
    header = on_disk(path, (19,), np.dtype("<i4"), 0).read().tolist()
    (kind, frames, lines, samples, bits), (transmit, sampling, frame_rate) = header[:5], header[14:17]
    if kind != RF_TYPE:
        raise InputError(
            f"Its Ultrasonix header gives the data type {kind}, not RF ({RF_TYPE}): it may be a B-mode. "
            "Export RF from the scanner, or, if the file is raw binary, give its `shape` and `dtype`."
        )
    if min(frames, lines, samples) < 1 or bits != 16:
        raise ValueError(f"its header claims {frames} frames of {lines}×{samples} samples of {bits} bits")
    check_frames(frames, (samples, lines))
    content = mapped(path, untagged := HEADER_BYTES + 2 * frames * lines * samples)
    tag, rest = divmod(path.stat().st_size - untagged, frames)
    if rest or tag not in (0, TAG_BYTES):
        raise ValueError("its length fits its header neither with frame tags nor without")
    strides = tag + 2 * lines * samples, 2 * samples, 2
    array = in_bytes(content, (frames, lines, samples), np.dtype("<i2"), HEADER_BYTES + tag, strides=strides)
    array.frame_axis, array.depth_axis = 0, 2
    array.frame_times_s = np.arange(frames) / frame_rate if frame_rate > 0 else None
    if tag:
        array.note("A tag before each frame is skipped.")
    told = {"header.transmit_frequency": transmit, "header.sampling_frequency": sampling}
    return Contents("Ultrasonix RF", {"data": array} | {key: in_memory(it) for key, it in told.items()})
