"""The members of a tar or ZIP archive, as streams. Nothing is ever written under a member's name."""

import sys
import tarfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, TypeAlias

from sonobayes.io.limits import check_tree, check_unpacked_bytes
from sonobayes.io.read.formats.lzop import lzop_blocks
from sonobayes.io.read.stored import CHUNK_BYTES

if sys.version_info >= (3, 14):
    import zipfile
else:  # The same module, with Zstandard.
    from backports.zstd import zipfile

Chunks: TypeAlias = Callable[[], Iterator[bytes]]

ZIP_SIGNATURE = rb"PK(\x03\x04|\x05\x06)"
TAR_SIGNATURE = rb".{257}ustar"
LZO_SUFFIX = ".lzo"


def members(path: Path) -> dict[str, Chunks]:
    """The content of each plain file by its name; one that lzop packed is unpacked, and loses that suffix."""
    path, sizes, total = path.resolve(), {}, 0
    for name, size in _listing(path):
        sizes[name] = size
        check_tree(0, len(sizes))
        check_unpacked_bytes(total := total + size)
    return {name.removesuffix(LZO_SUFFIX): partial(_member_chunks, path, name) for name in sizes}


def file_chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as stream:
        yield from _chunks(stream, path.name)


def first_bytes(chunks: Chunks, count: int) -> bytes:
    content = bytearray()
    for chunk in chunks():
        content += chunk
        if len(content) >= count:
            break
    return bytes(content[:count])


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _listing(path: Path) -> Iterator[tuple[str, int]]:
    if _is_zip(path):
        with zipfile.ZipFile(path) as archive:
            yield from ((it.filename, it.file_size) for it in archive.infolist() if not it.is_dir())
    else:
        with tarfile.open(path) as tar:
            yield from ((entry.name, entry.size) for entry in tar if entry.isfile())


def _member_chunks(path: Path, name: str) -> Iterator[bytes]:
    if _is_zip(path):
        with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
            yield from _chunks(stream, name)
    else:
        with tarfile.open(path) as tar:
            member = tar.extractfile(next(entry for entry in tar if entry.name == name and entry.isfile()))
            yield from _chunks(member, name) if member else ()


def _chunks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    return lzop_blocks(stream) if name.endswith(LZO_SUFFIX) else iter(partial(stream.read, CHUNK_BYTES), b"")
