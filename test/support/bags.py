"""Writes records as the recorders of different ROS distributions would."""

import hashlib
import sqlite3
from contextlib import closing

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores

from kalman_estimator.offline.bags.decoding import typestore
from kalman_estimator.offline.bags.reader import open_bag
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.sim import load_scenario, simulate

UNKNOWN_TYPE = {"msgdef": "uint8[] data", "rihs01": "RIHS01_" + "0" * 64}


def simulated(duration, scenario=None, **choices):
    records = simulate(load_scenario(scenario, **choices), duration)
    return [(time, absolute(topic), kind, message) for time, topic, kind, message in records]


def write_ros2(path, records, storage="mcap", compression=None, layout=Stores.ROS2_JAZZY):
    """A message given as bytes is written as it is."""
    store, connections = typestore(layout), {}
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    if compression:
        mode = rosbag2.CompressionMode[compression.upper()]
        writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        for time, topic, kind, message in records:
            if (topic, kind) not in connections:
                definition = {"typestore": store} if kind in store.types else UNKNOWN_TYPE
                connections[topic, kind] = writer.add_connection(topic, kind, **definition)
            data = message if isinstance(message, bytes) else store.serialize_cdr(message, kind)
            writer.write(connections[topic, kind], time, data)
    return path


def write_ros1(path, records, compression=None):
    store, connections = typestore(Stores.ROS1_NOETIC), {}
    humble = typestore(Stores.ROS2_HUMBLE)
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 100_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    with writer:
        for time, topic, kind, message in records:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = humble.cdr_to_ros1(humble.serialize_cdr(message, kind), kind)
            writer.write(connections[topic], time, data)
    return path


def drop_definitions(bag):
    """Humble's SQLite schema has no message definitions."""
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
            "ALTER TABLE topics DROP COLUMN type_description_hash;"
        )
    return bag


def storage_file(bag):
    if bag.is_file():
        return bag
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def read_all(path, **choices):
    """The records of every topic, and the warnings."""
    warnings = []
    with open_bag(path, warnings.append) as bag:
        return list(bag.records(bag.topics, **choices)), warnings


def fingerprint(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder): hashlib.sha1(file.read_bytes()).digest() for file in files}
