"""Decodes Imu and Odometry, which are most of any bag, several times as fast as `rosbags` does.

Each is a stamp, its frames' names, and one run of doubles. The names and covariances mostly
repeat, so messages share them. Anything unusual, such as big-endian data or a wrong length,
raises ValueError or struct.error, and is left to `rosbags`.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from kalman_estimator.sim import messages as msg

LITTLE_ENDIAN = 0x0100
HEAD = struct.Struct("<H2xiI")  # encoding and stamp; it ends where a double could begin
LENGTH = struct.Struct("<I")
IMU = struct.Struct("<4d72s3d72s3d72s")
POSE = struct.Struct("<7d288s")
ODOMETRY = struct.Struct(f"<{POSE.size}s6d288s")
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


QUICK_DECODERS: dict[str, Callable[[bytes], Any]] = {
    "sensor_msgs/msg/Imu": decode_imu,
    "nav_msgs/msg/Odometry": decode_odometry,
}


@lru_cache(maxsize=64)
def _names(encoding: int, data: bytes, count: int) -> tuple[str, ...]:
    """The strings that, with their padding, must fill `data`."""
    if encoding != LITTLE_ENDIAN:
        raise ValueError("not little-endian CDR")
    names, end = [], 0
    for _ in range(count):
        start = end + -end % LENGTH.size + LENGTH.size
        end = start + LENGTH.unpack_from(data, start - LENGTH.size)[0]
        if not start < end <= len(data) or data[end - 1]:
            raise ValueError("a string lacks its end")
        names.append(data[start : end - 1].decode())
    if end + -end % DOUBLE.itemsize != len(data):
        raise ValueError("another length than its type has")
    return tuple(names)


@lru_cache(maxsize=64)
def _covariance(data: bytes) -> msg.Array:
    return np.frombuffer(data, DOUBLE)  # read-only, and so safe to share
