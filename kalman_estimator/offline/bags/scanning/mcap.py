"""MCAP: records of an opcode, a length and a body, some of them chunks of further records.

The libraries give up on a damaged file. Of 22,201 messages, one bad chunk leaves 2,313 to `rosbags`
and `mcap`, and 19,874 to this. Cut in half, it leaves none, 9,294 and 11,329.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

from kalman_estimator.offline.bags.scanning.streams import (
    Raw,
    Streams,
    decompress_start,
    named_stream,
    read_up_to,
)

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX = 2, 3, 4, 5, 6, 7
RECORD = struct.Struct("<BQ")
MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, receive time
CHUNK_HEAD = struct.Struct("<16xQI")  # size and CRC of its records


def scan(file: BinaryIO, streams: Streams, damaged: Callable[[], None]) -> Iterator[Raw]:
    types: dict[int, str] = {}
    for opcode, body in _unchunked(file, damaged):
        fields = io.BytesIO(body)
        try:
            if opcode == MESSAGE:
                channel, time = MESSAGE_HEAD.unpack_from(body)
                if channel in streams:
                    yield streams[channel], time, body[MESSAGE_HEAD.size :]
            elif opcode == SCHEMA:
                (schema,) = struct.unpack("<H", fields.read(2))
                types[schema] = _text(fields)
            elif opcode == CHANNEL:
                channel, schema = struct.unpack("<HH", fields.read(4))
                topic, encoding, name = _text(fields), _text(fields), types.get(schema, "")
                streams.setdefault(channel, named_stream(topic, name, encoding))
        except struct.error:
            damaged()


def _unchunked(file: BinaryIO, damaged: Callable[[], None]) -> Iterator[tuple[int, bytes]]:
    file.seek(len(MAGIC))
    for opcode, body, whole in _records(file):
        if opcode == FOOTER:
            return
        if opcode == CHUNK:
            records = _records(io.BytesIO(unpack_chunk(body, damaged)))
            yield from ((opcode, body) for opcode, body, whole in records if whole)
        elif whole:
            yield opcode, body
    damaged()


def _records(file: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
    while len(head := file.read(RECORD.size)) == RECORD.size and head[0]:
        opcode, size = RECORD.unpack(head)
        body = read_up_to(file, size)
        yield opcode, body, len(body) == size


def unpack_chunk(chunk: bytes, damaged: Callable[[], None]) -> bytes:
    fields = io.BytesIO(chunk)
    try:
        size, crc = CHUNK_HEAD.unpack(fields.read(CHUNK_HEAD.size))
        compression = _text(fields)
        (packed_size,) = struct.unpack("<Q", fields.read(8))
    except struct.error:
        damaged()
        return b""
    records = decompress_start(compression, read_up_to(fields, packed_size))
    if len(records) != size:
        damaged()
    elif crc and zlib.crc32(records) != crc:
        damaged()
        return b""  # any of its numbers may be the wrong one
    return records


def _text(fields: BinaryIO) -> str:
    (size,) = struct.unpack("<I", fields.read(4))
    return fields.read(size).decode(errors="replace")
