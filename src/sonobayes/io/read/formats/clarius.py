"""Clarius raw data: a ``.raw`` file of frames and the ``.yml`` that describes it, loose or in an archive."""

import math
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.failures import reading
from sonobayes.io.limits import check_frames, check_unpacked_bytes
from sonobayes.io.read.formats.archive import LZO_SUFFIX, Chunks, file_chunks, first_bytes, members
from sonobayes.io.read.formats.clarius_settings import ClariusSettings, gain_curves, parse_yaml
from sonobayes.io.read.formats.text import decode
from sonobayes.io.read.stored import Contents, StoredArray, by_frames, in_memory, on_disk, unpacked

HEADER = struct.Struct("<5I")
STAMP_BYTES = 8  # Before each frame.
BYTE = np.dtype("u1")
# By their size in bytes.
SAMPLE_TYPES: dict[int, np.dtype[Any]] = {1: BYTE, 2: np.dtype("<i2"), 4: np.dtype(np.complex64)}
PER_CHANNEL_ID = 5
LONGEST_SETTINGS = 2**24  # Bytes.
ARCHIVE_SUFFIXES = (".tar", ".zip")
SUFFIXES = (".raw", LZO_SUFFIX, *ARCHIVE_SUFFIXES)
STREAM_NAME = re.compile(r"(?:^|_)(rf|iq|env|ch|env_sc|env_m|pw|cfi|ce)$")


class _Header(NamedTuple):
    kind: int
    frames: int
    lines: int
    samples: int
    sample_bytes: int

    @property
    def file_bytes(self) -> int:
        return HEADER.size + self.frames * (STAMP_BYTES + self.lines * self.samples * self.sample_bytes)


def settings_file(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(LZO_SUFFIX)).with_suffix(".yml")


def is_clarius_file(path: Path) -> bool:
    """Whether a ``.raw`` file is as long as a Clarius header says, or lies beside Clarius's settings."""
    if path.name.lower().endswith(".raw" + LZO_SUFFIX):
        return True
    if path.suffix.lower() != ".raw" or path.stat().st_size < HEADER.size:
        return False
    header = _Header(*HEADER.unpack(first_bytes(partial(file_chunks, path), HEADER.size)))
    is_whole = min(header[1:]) > 0 and header.file_bytes == path.stat().st_size
    return is_whole or "samples per line" in _text(_beside(path).get(".yml"))


def is_clarius_archive(path: Path) -> bool:
    names = members(path)
    return any(
        name.endswith(".raw") and (f"{name[:-4]}.yml" in names or STREAM_NAME.search(name[:-4]))
        for name in names
    )


def is_clarius(path: Path) -> bool:
    """A quick look, for a file whose suffix other programs use too."""
    with suppress(InputError), reading(path) as file:
        return is_clarius_archive(file) if file.suffix.lower() in ARCHIVE_SUFFIXES else is_clarius_file(file)
    return False


def read_clarius_file(path: Path) -> Contents:
    chunks = partial(file_chunks, path.resolve())
    stem = settings_file(path).stem
    load = (
        partial(_unpack, chunks) if path.suffix == LZO_SUFFIX else lambda size: on_disk(path, (size,), BYTE)
    )
    return Contents("Clarius raw data", _stream("data", stem, chunks, load, _beside(path)))


def read_clarius_archive(path: Path) -> Contents:
    files = members(path)
    arrays: dict[str, StoredArray] = {}
    # macOS adds a hidden twin of each file.
    stems = [
        name[:-4] for name in files if name.endswith(".raw") and not PurePosixPath(name).name.startswith(".")
    ]
    kinds = list(map(_kind, stems))
    for stem, kind in zip(stems, kinds, strict=True):
        name = kind if kind and kinds.count(kind) == 1 else re.sub(r"[./]", "_", stem)
        chunks = files[f"{stem}.raw"]
        beside = {ending: files[each] for ending, each in _side_files(stem).items() if each in files}
        arrays |= _stream(name, stem, chunks, partial(_unpack, chunks), beside)
    # Where none can be restored, the refusal of the IQ says more than that of the picture.
    has_samples = any(array.shape and array.dtype != BYTE for array in arrays.values())
    marked = {n: replace(a, is_scan=has_samples and a.dtype != BYTE) for n, a in arrays.items()}
    return Contents("Clarius archive", marked)


def _kind(stem: str) -> str:
    return match[1] if (match := STREAM_NAME.search(stem)) else ""


def _side_files(stem: str) -> dict[str, str]:
    """The names of the files that describe a stream. Some scanners log the gain only for the envelope."""
    envelope = STREAM_NAME.sub(lambda kind: kind[0].removesuffix(kind[1]) + "env", stem)
    return {ending: stem + ending for ending in (".yml", ".tgc.yml", ".tgc")} | {
        f"env{ending}": envelope + ending for ending in (".tgc.yml", ".tgc")
    }


def _beside(path: Path) -> dict[str, Chunks]:
    files = {ending: path.with_name(name) for ending, name in _side_files(settings_file(path).stem).items()}
    return {ending: partial(file_chunks, file) for ending, file in files.items() if file.is_file()}


def _text(chunks: Chunks | None) -> str:
    return decode(first_bytes(chunks, LONGEST_SETTINGS)) if chunks else ""


def _unpack(chunks: Chunks, size: int) -> StoredArray:
    check_unpacked_bytes(size)
    return unpacked((size,), BYTE, chunks)


def _stream(
    name: str, stem: str, chunks: Chunks, load: Callable[[int], StoredArray], beside: dict[str, Chunks]
) -> dict[str, StoredArray]:
    """The frames of one ``.raw`` file as ``(frame, line, depth)``, and what its settings tell."""
    header = _Header(*HEADER.unpack(first_bytes(chunks, HEADER.size)))
    if min(header[1:]) < 1 or header.sample_bytes not in SAMPLE_TYPES:
        raise ValueError(f"its header claims {', '.join(f'{n} {k}' for k, n in header._asdict().items())}")
    check_frames(header.frames, (header.samples, header.lines))
    settings = ClariusSettings(parse_yaml(_text(beside.get(".yml")), "Its .yml"))
    settings.check_size(header.lines, header.samples)
    content = load(header.file_bytes)
    array = replace(_frames(header, content), refusal=_refusal(header, stem, settings))
    facts = {f"{name}.{key}": in_memory(value) for key, value in settings.facts().items() if value}
    if array.refusal:
        return {name: array, **facts}
    stamps = _stamps(header, content)
    array = settings.timed(array, stamps)
    if ".yml" not in beside:
        note = f"{PurePosixPath(stem).name}.yml is missing, so no frequency or size is known."
        return {name: array.noting(note)}
    logs = (
        gain_curves(parse_yaml(_text(log), "Its .tgc file")) for key, log in beside.items() if "tgc" in key
    )
    return {name: settings.gained(settings.placed(array), stamps, next(filter(None, logs), {})), **facts}


def _stamps(header: _Header, content: StoredArray) -> list[int]:
    """The time of each frame, in ns."""
    starts = range(HEADER.size, header.file_bytes, (header.file_bytes - HEADER.size) // header.frames)
    return [int(content.read({0: slice(at, at + STAMP_BYTES)}).view("<u8")[0]) for at in starts]


def _frames(header: _Header, content: StoredArray) -> StoredArray:
    shape, dtype = (header.frames, header.lines, header.samples), SAMPLE_TYPES[header.sample_bytes]
    frame_bytes = math.prod(shape[1:]) * header.sample_bytes

    def frame(index: int) -> Array:
        start = HEADER.size + (index + 1) * STAMP_BYTES + index * frame_bytes
        raw = content.read({0: slice(start, start + frame_bytes)})
        samples = raw.view("<i2").astype(np.float32) if dtype.kind == "c" else raw
        return samples.view(dtype).reshape(shape[1:])

    return replace(by_frames(shape, dtype, frame), depth_axis=2)


def _refusal(header: _Header, stem: str, settings: ClariusSettings) -> str | None:
    kind, cure = _kind(stem), "Open the capture's RF or IQ file, or capture in RF mode."
    if header.sample_bytes == 1:
        return f"It is a Clarius envelope (B-mode) image, not RF data. {cure}"
    if kind == "ch" or (header.kind == PER_CHANNEL_ID and kind not in ("rf", "iq")):
        return f"It holds Clarius's raw channel data, whose transmit delays it does not tell. {cure}"
    if kind not in ("", "rf", "iq"):
        return f"It is Clarius's {kind} stream, which is no RF or IQ image. {cure}"
    return settings.refusal()
