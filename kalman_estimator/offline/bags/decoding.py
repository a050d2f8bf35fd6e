"""Turns a stream's bytes into messages, whichever ROS distribution wrote them.

Only standard types are read, so the layouts come from `rosbags` and not from the bag: older bags
embed no definitions, and converted ones may embed those of another distribution.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from kalman_estimator.offline.bags.files import ZSTD_MAGIC
from kalman_estimator.offline.bags.scanning.streams import Stream, zstd
from kalman_estimator.wire.quick_decoding import quickened

TF_MESSAGE = "tf2_msgs/msg/TFMessage"
LAYOUTS = {
    "cdr": (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE),  # Humble's Range has no variance
    "ros1": (Stores.ROS1_NOETIC,),
}
UNDECODABLE = (SerdeError, zstd.ZstdError, LookupError, AssertionError, MemoryError, OverflowError)


def decoder(stream: Stream) -> Callable[[bytes], Any]:
    """A function that gives the message, or None if the bytes are not one."""
    layouts, name, is_cdr = LAYOUTS.get(stream.encoding, ()), stream.type, stream.encoding == "cdr"
    deserialize = Typestore.deserialize_cdr if is_cdr else Typestore.deserialize_ros1
    usual = typestore(layouts[0] if layouts else Stores.EMPTY)

    def decode(data: bytes) -> Any:
        nonlocal usual
        try:
            if is_cdr and data[:4] == ZSTD_MAGIC:  # --compression-mode message
                data = zstd.decompress(data)
            return deserialize(usual, data, name)
        except UNDECODABLE:
            pass
        for store in map(typestore, layouts):
            try:
                message = deserialize(store, data, name)
            except UNDECODABLE:
                continue
            usual = store
            return message
        return None

    return quickened(name, decode) if is_cdr else decode


@cache
def typestore(layout: Stores) -> Typestore:
    store = get_typestore(layout)
    if layout == Stores.ROS1_NOETIC and TF_MESSAGE not in store.types:
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_MESSAGE)
        )
    return store
