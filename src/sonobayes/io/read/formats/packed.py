"""Unpacks archives and compressed streams, a chunk at a time. Nothing is ever written under a member's name."""

import bz2
import sys
import tarfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from lzallright import LZOCompressor

from sonobayes.io.limits import check_tree, check_unpacked_bytes
from sonobayes.io.read.stored import CHUNK_BYTES, Chunks

if sys.version_info >= (3, 14):
    import zipfile
else:  # The same module, with Zstandard.
    from backports.zstd import zipfile

LZO_SUFFIX, LZO_MAGIC, LONG_HEADER_VERSION = ".lzo", b"\x89LZO\x00\r\n\x1a\n", 0x0940
ADLER_PLAIN, ADLER_PACKED, HAS_EXTRA, CRC_PLAIN, CRC_PACKED, HAS_FILTER = 0x1, 0x2, 0x40, 0x100, 0x200, 0x800
# lzop writes blocks of 256 KiB. A damaged one may unpack to 255 times its size before it fails.
MAX_BLOCK_BYTES = 2**23


def first_bytes(chunks: Chunks, count: int) -> bytes:
    content = bytearray()
    for chunk in chunks():
        content += chunk
        if len(content) >= count:
            break
    return bytes(content[:count])


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def members(path: Path) -> dict[str, Chunks]:
    """The content of each plain file in a ZIP or tar archive. What lzop packed is unpacked, and loses its suffix."""
    found: dict[str, Chunks] = {}
    with _opened(path) as archive:
        if is_zip(path):
            entries = ((each.filename, each.file_size) for each in archive.infolist() if not each.is_dir())
        else:
            entries = ((each.name, each.size) for each in archive if each.isfile())
        total = 0
        for count, (name, size) in enumerate(entries, 1):
            check_tree(0, count)
            check_unpacked_bytes(total := total + size)
            found[name.removesuffix(LZO_SUFFIX)] = partial(member_chunks, path.resolve(), name)
    return found


def member_chunks(path: Path, name: str) -> Iterator[bytes]:
    with _opened(path) as archive, (archive.open if is_zip(path) else archive.extractfile)(name) as stream:
        yield from _chunks(stream, Path(name).suffix)


def file_chunks(path: Path, packing: str = "", start: int = 0) -> Iterator[bytes]:
    """A file from the byte ``start`` on, unpacked. ``packing`` is "gzip" (also for zlib), "bzip2" or ".lzo"."""
    with path.open("rb") as stream:
        stream.seek(start)
        yield from _chunks(stream, packing)


def _opened(path: Path) -> Any:
    return zipfile.ZipFile(path) if is_zip(path) else tarfile.open(path)


def _chunks(stream: IO[bytes], packing: str) -> Iterator[bytes]:
    if packing in (LZO_SUFFIX, "gzip"):
        return _inflated(stream) if packing == "gzip" else _lzop_blocks(stream)
    return iter(partial((bz2.BZ2File(stream) if packing == "bzip2" else stream).read, CHUNK_BYTES), b"")


def _inflated(stream: IO[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # With zlib's header or gzip's.
    while not inflater.eof:
        packed = inflater.unconsumed_tail or stream.read(CHUNK_BYTES)
        chunk = inflater.decompress(packed, CHUNK_BYTES)
        if not (packed or chunk or inflater.eof):
            raise ValueError("its compressed samples end early")
        yield chunk


def _lzop_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """The program lzop writes a header, and then blocks of LZO with their checksums."""

    def take(count: int) -> bytes:
        if len(content := stream.read(count)) < count:
            raise ValueError("its compressed samples end early")
        return content

    def number(length: int = 4) -> int:
        return int.from_bytes(take(length))

    if take(len(LZO_MAGIC)) != LZO_MAGIC:
        raise ValueError("it does not start as an LZO file does")
    is_long = number(2) >= LONG_HEADER_VERSION
    take(6 if is_long else 3)  # Versions, method and level.
    if (flags := number()) & HAS_FILTER:
        raise ValueError("it was packed with one of lzop's filters")
    take(12 if is_long else 8)  # The file's mode and time.
    take(number(1) + 4)  # Its name, and the header's checksum.
    if flags & HAS_EXTRA:
        take(min(number(), MAX_BLOCK_BYTES) + 4)
    checks = [check for flag, check in ((ADLER_PLAIN, zlib.adler32), (CRC_PLAIN, zlib.crc32)) if flags & flag]
    while length := number():
        if not 0 < (packed_length := number()) <= length <= MAX_BLOCK_BYTES:
            raise ValueError(f"an LZO block claims {length:,} bytes, packed into {packed_length:,}")
        sums = [number() for _ in checks]
        if packed_length < length:
            take(4 * (flags & (ADLER_PACKED | CRC_PACKED)).bit_count())
            block = LZOCompressor.decompress(take(packed_length), length)
        else:
            block = take(length)
        if len(block) != length or [check(block) for check in checks] != sums:
            raise ValueError("an LZO block fails its checksum")
        yield block
