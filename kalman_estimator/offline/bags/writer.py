"""Writes a stream of messages as a rosbag2 folder: all of it, or nothing."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final, Literal

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from kalman_estimator.errors import InputError
from kalman_estimator.scratch import scratch_folder

_FORMAT_VERSION: Final = 8  # the oldest that rosbags writes
_UNSET = QosTime(0, 0)
# Without this, a listener that starts after `ros2 bag play` never hears /tf_static.
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)


def write_bag(
    path: str | os.PathLike[str],
    records: Iterable[tuple[int, str, str, Any]],
    storage: Literal["mcap", "sqlite3"] = "mcap",
) -> int:
    """Writes `(arrival_ns, topic, message_type, message)` records, and returns how many.

    A message is any object with the fields of its ROS 2 Jazzy type, covariances as NumPy arrays.
    Relative topics resolve against `/`.
    """
    path = Path(path)
    try:
        _refuse_existing(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(path.parent) as scratch:
            # The files inside are named after the folder, so the draft has the final name.
            draft = scratch / path.name
            plugin = StoragePlugin[storage.upper()]
            with Writer(draft, version=_FORMAT_VERSION, storage_plugin=plugin) as writer:
                count = _write_all(writer, records)
            _refuse_existing(path)
            draft.rename(path)
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {path}: {cause}. Choose another place.") from None
    return count


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Remove it, or choose another name.")


def _write_all(writer: Writer, records: Iterable[tuple[int, str, str, Any]]) -> int:
    typestore = get_typestore(Stores.ROS2_JAZZY)
    connections: dict[tuple[str, str], Connection] = {}
    count = 0
    for arrival_ns, topic, message_type, message in records:
        name = topic if topic.startswith("/") else f"/{topic}"
        if (name, message_type) not in connections:
            connections[name, message_type] = writer.add_connection(
                name,
                message_type,
                typestore=typestore,
                offered_qos_profiles=[_LATCHED] if name.endswith("/tf_static") else [],
            )
        data = typestore.serialize_cdr(message, message_type)
        writer.write(connections[name, message_type], arrival_ns, data)
        count += 1
    return count
