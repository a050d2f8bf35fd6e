"""ROS 1 bags: records of a header and data, some of them chunks of further records.

`rosbags` refuses a bag with no index, as every bag is until its recorder closes it.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from typing import BinaryIO

from rosbags.rosbag1.reader import Header, ReaderError, RecordType, read_uint32

from kalman_estimator.offline.bags.scanning.streams import (
    LARGEST_CHUNK,
    Raw,
    Streams,
    decompress_start,
    named_stream,
    read_up_to,
)

MAGIC = b"#ROSBAG V2.0\n"


def scan(file: BinaryIO, streams: Streams, damaged: Callable[[], None]) -> Iterator[Raw]:
    end = file.seek(0, io.SEEK_END)
    file.seek(len(MAGIC))
    yield from _scan_records(file, end, streams, damaged)


def _scan_records(
    file: BinaryIO, end: int, streams: Streams, damaged: Callable[[], None]
) -> Iterator[Raw]:
    try:
        while file.tell() < end:
            header, size = Header.read(file), read_uint32(file)
            kind = header.get_uint8("op")
            # A chunk's size is filled in when it is closed.
            data = read_up_to(file, size or (LARGEST_CHUNK if kind == RecordType.CHUNK else 0))
            if len(data) != size:
                damaged()
            if kind == RecordType.CHUNK:
                records = decompress_start(header.get_string("compression"), data)
                if len(records) != header.get_uint32("size"):
                    damaged()
                yield from _scan_records(io.BytesIO(records), len(records), streams, damaged)
            elif len(data) != size:
                return
            elif kind == RecordType.MSGDATA and header.get_uint32("conn") in streams:
                yield streams[header.get_uint32("conn")], header.get_time("time"), data
            elif kind == RecordType.CONNECTION:
                details = Header.read(io.BytesIO(size.to_bytes(4, "little") + data))
                name = details.get_string("type")
                stream = named_stream(header.get_string("topic"), name, "ros1")
                streams.setdefault(header.get_uint32("conn"), stream)
            elif kind == RecordType.BAGHEADER and not 0 < header.get_uint64("index_pos") < end:
                damaged()
    except (ReaderError, ValueError, MemoryError):
        damaged()
