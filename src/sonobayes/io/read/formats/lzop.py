"""Unpacks the files of the program lzop: a header, and then blocks of LZO with their checksums."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO

from lzallright import LZOCompressor

MAGIC = b"\x89LZO\x00\r\n\x1a\n"
LONG_HEADER_VERSION = 0x0940
ADLER_PLAIN, ADLER_PACKED, HAS_EXTRA, CRC_PLAIN, CRC_PACKED, HAS_FILTER = 0x1, 0x2, 0x40, 0x100, 0x200, 0x800
# Bytes. lzop writes 256 KiB, and a false block may grow 255 times before it is found out.
LARGEST_BLOCK = 2**23


def lzop_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    flags = _skip_header(stream)
    while length := _number(stream):
        packed_length = _number(stream)
        if not 0 < packed_length <= length <= LARGEST_BLOCK:
            raise ValueError(f"an LZO block claims {length:,} bytes, packed into {packed_length:,}")
        sums = [
            (check, _number(stream))
            for flag, check in ((ADLER_PLAIN, zlib.adler32), (CRC_PLAIN, zlib.crc32))
            if flags & flag
        ]
        if packed_length < length:
            _take(stream, 4 * (flags & (ADLER_PACKED | CRC_PACKED)).bit_count())
        block = _take(stream, packed_length)
        if packed_length < length:
            block = LZOCompressor.decompress(block, length)
        if len(block) != length or any(check(block) != stated for check, stated in sums):
            raise ValueError("an LZO block fails its checksum")
        yield block


def _skip_header(stream: IO[bytes]) -> int:
    """The header's flags."""
    magic, version = struct.unpack(">9sH", _take(stream, 11))
    if magic != MAGIC:
        raise ValueError("it does not start as an LZO file does")
    is_long = version >= LONG_HEADER_VERSION
    _take(stream, 6 if is_long else 3)  # Versions, method and level.
    flags = _number(stream)
    if flags & HAS_FILTER:
        raise ValueError("it was packed with one of lzop's filters")
    name_length = _take(stream, 13 if is_long else 9)[-1]  # After the file's mode and time.
    _take(stream, name_length + 4)
    if flags & HAS_EXTRA:
        _take(stream, min(_number(stream), LARGEST_BLOCK) + 4)
    return flags


def _number(stream: IO[bytes]) -> int:
    return int.from_bytes(_take(stream, 4))


def _take(stream: IO[bytes], count: int) -> bytes:
    if len(content := stream.read(count)) < count:
        raise ValueError("its compressed samples end early")
    return content
