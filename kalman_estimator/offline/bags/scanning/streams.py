"""What the scanners of all formats share."""

from __future__ import annotations

import bz2
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import lz4.frame  # type: ignore[import-untyped]

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

LARGEST_CHUNK = 2**30  # bytes
PIECE = 2**16
TYPE_NAME = re.compile(r"(?P<package>\w+)(/|::)(msg(/|::))?(dds_::)?(?P<name>[A-Za-z0-9]+)_?")
DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class Stream(NamedTuple):
    topic: str
    type: str
    encoding: str  # cdr or ros1, if it can be decoded


Raw = tuple[Stream, int, bytes]  # with its receive time in ns
Streams = dict[int, Stream]  # by the file's own numbers; a scanner adds those that it meets
Scanner = Callable[[BinaryIO, Streams, Callable[[], None]], Iterator[Raw]]


def named_stream(topic: str, message_type: str, encoding: str) -> Stream:
    """Other writers than rosbag2 spell a type as ROS 1, IDL or DDS does."""
    if spelt := TYPE_NAME.fullmatch(message_type):
        message_type = f"{spelt['package']}/msg/{spelt['name']}"
    return Stream(absolute(topic), message_type, encoding)


def absolute(topic: str) -> str:
    """In a bag, a relative topic resolves against /."""
    return topic if topic.startswith("/") else f"/{topic}"


def decompress_start(compression: str, data: bytes) -> bytes:
    """As much of a chunk as comes out before its data ends or goes wrong."""
    if compression in ("", "none"):
        return data
    if compression not in DECOMPRESSORS:
        return b""
    decompressor, found = DECOMPRESSORS[compression](), bytearray()
    try:
        for start in range(0, len(data), PIECE):
            if decompressor.eof or len(found) >= LARGEST_CHUNK:
                break
            found += decompressor.decompress(data[start : start + PIECE], LARGEST_CHUNK)
    except (zstd.ZstdError, OSError, RuntimeError):
        pass  # the caller sees that the chunk is short
    return bytes(found)


def read_up_to(file: BinaryIO, size: int) -> bytes:
    """A damaged length can be anything, and `read` sets that much memory aside."""
    here = file.tell()
    left = file.seek(0, 2) - here
    file.seek(here)
    return file.read(min(size, left, LARGEST_CHUNK))
