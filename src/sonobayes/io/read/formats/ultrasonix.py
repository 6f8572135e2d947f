"""Ultrasonix ``.rf`` files: a header of 19 integers, then ``int16`` samples, line after line."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.limits import check_frames, check_length
from sonobayes.io.read.stored import Contents, by_frames, in_memory, on_disk

HEADER = struct.Struct("<19i")
TRANSMIT_FREQUENCY, SAMPLING_FREQUENCY, FRAME_RATE = 14, 15, 16  # Places in the header.
RF_TYPE = 16
SAMPLE = np.dtype("<i2")
TAG_BYTES = 4  # Some versions put a tag before each frame.


def read_ultrasonix(path: Path) -> Contents:
    size = path.stat().st_size
    check_length(HEADER.size, size)
    with path.open("rb") as file:
        header = HEADER.unpack(file.read(HEADER.size))
    kind, frames, lines, samples, bits = header[:5]
    if kind != RF_TYPE:
        raise InputError(
            f"Its Ultrasonix header gives the data type {kind}, not RF ({RF_TYPE}): it may be a B-mode. "
            "Export RF from the scanner, or, if the file is raw binary, give its shape and type (--shape "
            "and --dtype)."
        )
    if min(frames, lines, samples) < 1 or bits != 8 * SAMPLE.itemsize:
        raise ValueError(
            f"its header claims {frames} frames of {lines} lines of {samples} samples of {bits} bits"
        )
    check_frames(frames, (samples, lines))
    untagged = HEADER.size + frames * lines * samples * SAMPLE.itemsize
    check_length(untagged, size)
    if size not in (untagged, untagged + frames * TAG_BYTES):
        raise ValueError(f"{size:,} bytes fit its header neither with frame tags nor without")
    tag_length = (size - untagged) // frames // SAMPLE.itemsize
    records = on_disk(path, (frames, tag_length + lines * samples), SAMPLE, HEADER.size)

    def frame(index: int) -> Array:
        return records.read({0: slice(index, index + 1)})[0, tag_length:].reshape(lines, samples)

    array = replace(by_frames((frames, lines, samples), SAMPLE, frame), depth_axis=2)
    if header[FRAME_RATE] > 0:
        array = replace(array, frame_times_s=tuple(np.arange(frames) / header[FRAME_RATE]))
    arrays = {
        "data": array.noting("A tag before each frame is skipped.") if tag_length else array,
        "header.transmit_frequency": in_memory(header[TRANSMIT_FREQUENCY]),
        "header.sampling_frequency": in_memory(header[SAMPLING_FREQUENCY]),
    }
    return Contents("Ultrasonix RF", arrays)
