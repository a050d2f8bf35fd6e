"""Turns a stream's bytes into messages, whichever ROS distribution wrote them.

Only standard types are read, so the layouts come from `rosbags` and not from the bag: older bags
embed no definitions, and converted ones may embed those of another distribution.
The most frequent types go to `wire`, which takes 2.3 µs a message where `rosbags` takes 7.3.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from kalman_estimator.offline.bags import xcdr2
from kalman_estimator.offline.bags.files import ZSTD_MAGIC
from kalman_estimator.offline.bags.scanning.streams import Stream, zstd
from kalman_estimator.wire.quick_decoding import quickened

TF_MESSAGE = "tf2_msgs/msg/TFMessage"
LAYOUTS = {
    "cdr": (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE),  # Humble's Range has no variance
    "ros1": (Stores.ROS1_NOETIC,),
}
CDR_BE, CDR_LE = b"\0\0", b"\0\1"
PARAMETER_LISTS = {0x02, 0x03, 0x0A, 0x0B, 0x12, 0x13}  # encapsulations of mutable types
UNDECODABLE = (
    *(SerdeError, zstd.ZstdError, struct.error),
    *(ValueError, LookupError, AssertionError, MemoryError, OverflowError),
)


def decoder(stream: Stream) -> Callable[[bytes], Any]:
    """A function that gives the message, or None if the bytes are not one.

    As in ROS, bytes after the last field are ignored.
    """
    layouts, is_cdr = LAYOUTS.get(stream.encoding, ()), stream.encoding == "cdr"
    deserialize = _from_cdr if is_cdr else _from_ros1

    def decode(data: bytes) -> Any:
        for layout in layouts:
            try:
                return deserialize(typestore(layout), data, stream.type)
            except UNDECODABLE:
                continue
        return None

    return quickened(stream.type, decode) if is_cdr else decode


def unsupported_encoding(stream: Stream, data: bytes) -> str | None:
    """Its name, if that is why a message cannot be decoded."""
    if stream.encoding not in LAYOUTS:
        return f"'{stream.encoding[:40]}'"
    if stream.encoding == "cdr" and len(data) > 1 and not data[0] and data[1] in PARAMETER_LISTS:
        return "a parameter list (PL_CDR or PL_CDR2)"
    return None


def _from_cdr(store: Typestore, data: bytes, name: str) -> Any:
    if data[:4] == ZSTD_MAGIC:  # --compression-mode message
        data = zstd.decompress(data)
    if xcdr2.is_xcdr2(data):
        return xcdr2.deserialize(store, data, name)
    # `Typestore.deserialize_cdr` calls these too, but refuses bytes that are left over.
    definition = store.get_msgdef(name)
    readers = {CDR_LE: definition.deserialize_cdr_le, CDR_BE: definition.deserialize_cdr_be}
    return readers[bytes(data[:2])](data[xcdr2.PREFIX :], 0, definition.cls, store)[0]


def _from_ros1(store: Typestore, data: bytes, name: str) -> Any:
    definition = store.get_msgdef(name)
    return definition.deserialize_ros1(data, 0, definition.cls, store)[0]


@cache
def typestore(layout: Stores) -> Typestore:
    store = get_typestore(layout)
    if layout == Stores.ROS1_NOETIC and TF_MESSAGE not in store.types:
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_MESSAGE)
        )
    return store
