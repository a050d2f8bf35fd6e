"""Decodes the most frequent messages, several times as fast as rclpy or `rosbags` does.

Each is a stamp, its frames' names, and one run of doubles. The names and covariances mostly
repeat, so messages share them. Anything unusual, such as big-endian data or a wrong length,
raises ValueError or struct.error, and is left to those libraries.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from kalman_estimator.wire import messages as msg

Decoder = Callable[[bytes], Any]

PREFIX = 4  # bytes that name the encoding; alignment counts from their end
LITTLE_ENDIAN = 0x0100
MOST_PADDING = 3  # bytes that DDS may add to a message's end
HEAD = struct.Struct("<H2xiI")  # encoding and stamp; it ends where a double could begin
SEQUENCE = struct.Struct("<H2xI")  # encoding and count
STAMP, LENGTH, TRANSFORM = struct.Struct("<iI"), struct.Struct("<I"), struct.Struct("<7d")
IMU = struct.Struct("<4d72s3d72s3d72s")
POSE = struct.Struct("<7d288s")
ODOMETRY = struct.Struct(f"<{POSE.size}s6d288s")
STATUS, SERVICE, FIX = struct.Struct("<b"), struct.Struct("<H"), struct.Struct("<3d72sB")
DOUBLE = np.dtype("<f8")


def decode_imu(data: bytes) -> msg.Imu:
    encoding, sec, nanosec = HEAD.unpack_from(data)
    (frame,) = _names(encoding, data[HEAD.size : -IMU.size], 1)
    qx, qy, qz, qw, tilt, wx, wy, wz, spin, ax, ay, az, force = IMU.unpack_from(data, -IMU.size)
    return msg.Imu(
        msg.Header(msg.Time(sec, nanosec), frame),
        msg.Quaternion(qx, qy, qz, qw),
        _covariance(tilt),
        msg.Vector3(wx, wy, wz),
        _covariance(spin),
        msg.Vector3(ax, ay, az),
        _covariance(force),
    )


@dataclass(slots=True)
class Odometry:
    """Most readers want only its twist, so its pose is decoded on request."""

    header: msg.Header
    child_frame_id: str
    packed_pose: bytes
    twist: msg.TwistWithCovariance

    @property
    def pose(self) -> msg.PoseWithCovariance:
        x, y, z, qx, qy, qz, qw, covariance = POSE.unpack(self.packed_pose)
        pose = msg.Pose(msg.Vector3(x, y, z), msg.Quaternion(qx, qy, qz, qw))
        return msg.PoseWithCovariance(pose, _covariance(covariance))


def decode_odometry(data: bytes) -> Odometry:
    encoding, sec, nanosec = HEAD.unpack_from(data)
    frame, child = _names(encoding, data[HEAD.size : -ODOMETRY.size], 2)
    pose, vx, vy, vz, wx, wy, wz, covariance = ODOMETRY.unpack_from(data, -ODOMETRY.size)
    twist = msg.Twist(msg.Vector3(vx, vy, vz), msg.Vector3(wx, wy, wz))
    header = msg.Header(msg.Time(sec, nanosec), frame)
    return Odometry(header, child, pose, msg.TwistWithCovariance(twist, _covariance(covariance)))


def decode_fix(data: bytes) -> msg.NavSatFix:
    encoding, sec, nanosec = HEAD.unpack_from(data)
    body = data[HEAD.size :]
    (frame,), _ = _strings(body, 0, 1)
    status_at = LENGTH.size + LENGTH.unpack_from(body)[0]
    service_at = _aligned(status_at + STATUS.size, SERVICE.size)
    start = _aligned(service_at + SERVICE.size, DOUBLE.itemsize)
    if encoding != LITTLE_ENDIAN or len(body) - start - FIX.size > MOST_PADDING:
        raise ValueError("not little-endian CDR of this type")
    latitude, longitude, altitude, covariance, kind = FIX.unpack_from(body, start)
    header = msg.Header(msg.Time(sec, nanosec), frame)
    status = msg.NavSatStatus(
        *STATUS.unpack_from(body, status_at), *SERVICE.unpack_from(body, service_at)
    )
    return msg.NavSatFix(
        header, status, latitude, longitude, altitude, _covariance(covariance), kind
    )


def decode_transforms(data: bytes) -> msg.TFMessage:
    encoding, count = SEQUENCE.unpack_from(data)
    if encoding != LITTLE_ENDIAN:
        raise ValueError("not little-endian CDR")
    body, end, transforms = data[PREFIX:], LENGTH.size, []
    for _ in range(count):
        sec, nanosec = STAMP.unpack_from(body, end)
        (frame, child), end = _strings(body, end + STAMP.size, 2)
        x, y, z, qx, qy, qz, qw = TRANSFORM.unpack_from(body, end)
        end += TRANSFORM.size
        header = msg.Header(msg.Time(sec, nanosec), frame)
        transform = msg.Transform(msg.Vector3(x, y, z), msg.Quaternion(qx, qy, qz, qw))
        transforms.append(msg.TransformStamped(header, child, transform))
    if end != len(body):
        raise ValueError("another length than its count gives")
    return msg.TFMessage(transforms)


QUICK_DECODERS: dict[str, Decoder] = {
    "sensor_msgs/msg/Imu": decode_imu,
    "sensor_msgs/msg/NavSatFix": decode_fix,
    "nav_msgs/msg/Odometry": decode_odometry,
    "tf2_msgs/msg/TFMessage": decode_transforms,
}


def quickened(message_type: str, library: Decoder) -> Decoder:
    """A decoder of CDR that leaves to `library` only what it cannot do itself."""
    quick = QUICK_DECODERS.get(message_type)
    if quick is None:
        return library

    def decode(data: bytes) -> Any:
        try:
            return quick(data)
        except (ValueError, struct.error):
            return library(data)

    return decode


@lru_cache(maxsize=64)
def _names(encoding: int, data: bytes, count: int) -> tuple[str, ...]:
    """The strings that, with their padding, must fill `data`."""
    names, end = _strings(data, 0, count)
    if encoding != LITTLE_ENDIAN or end != len(data):
        raise ValueError("not little-endian CDR of this type")
    return tuple(names)


def _strings(data: bytes, end: int, count: int) -> tuple[list[str], int]:
    """Those that follow `end`, and where a double after them begins."""
    strings = []
    for _ in range(count):
        start = _aligned(end, LENGTH.size) + LENGTH.size
        end = start + LENGTH.unpack_from(data, start - LENGTH.size)[0]
        if not start < end <= len(data) or data[end - 1]:
            raise ValueError("a string lacks its end")
        strings.append(data[start : end - 1].decode())
    return strings, _aligned(end, DOUBLE.itemsize)


def _aligned(offset: int, size: int) -> int:
    return offset + -offset % size


@lru_cache(maxsize=64)
def _covariance(data: bytes) -> msg.Array:
    return np.frombuffer(data, DOUBLE)  # read-only, and so safe to share
