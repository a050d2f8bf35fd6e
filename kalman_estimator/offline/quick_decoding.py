"""Decodes Imu and Odometry, which are most of any bag, in a third of the time that `rosbags` takes.

After their strings both are one run of doubles. Anything unusual, such as big-endian data or a
wrong length, raises ValueError or struct.error, and is left to `rosbags`.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_estimator.sim import messages as msg

PREFIX = 4  # bytes that name the encoding; alignment counts from their end
LITTLE_ENDIAN = 0x0100
HEAD = struct.Struct("<H2xiII")  # encoding, stamp, length of frame_id
LENGTH = struct.Struct("<I")
IMU = struct.Struct("<4d72x3d72x3d72x")
ODOMETRY = struct.Struct("<7d288x6d288x")
DOUBLE = np.dtype("<f8")


def decode_imu(data: bytes) -> msg.Imu:
    header, end = _header(data)
    start = _doubles_start(data, end, IMU.size)
    qx, qy, qz, qw, wx, wy, wz, ax, ay, az = IMU.unpack_from(data, start)
    doubles = np.frombuffer(data, DOUBLE, 37, start)
    return msg.Imu(
        header,
        msg.Quaternion(qx, qy, qz, qw),
        doubles[4:13],
        msg.Vector3(wx, wy, wz),
        doubles[16:25],
        msg.Vector3(ax, ay, az),
        doubles[28:],
    )


def decode_odometry(data: bytes) -> msg.Odometry:
    header, end = _header(data)
    end += -end % LENGTH.size
    child, end = _text(data, end + LENGTH.size, *LENGTH.unpack_from(data, end))
    start = _doubles_start(data, end, ODOMETRY.size)
    x, y, z, qx, qy, qz, qw, vx, vy, vz, wx, wy, wz = ODOMETRY.unpack_from(data, start)
    doubles = np.frombuffer(data, DOUBLE, 85, start)
    pose = msg.Pose(msg.Vector3(x, y, z), msg.Quaternion(qx, qy, qz, qw))
    twist = msg.Twist(msg.Vector3(vx, vy, vz), msg.Vector3(wx, wy, wz))
    return msg.Odometry(
        header,
        child,
        msg.PoseWithCovariance(pose, doubles[7:43]),
        msg.TwistWithCovariance(twist, doubles[49:]),
    )


QUICK_DECODERS: dict[str, Callable[[bytes], Any]] = {
    "sensor_msgs/msg/Imu": decode_imu,
    "nav_msgs/msg/Odometry": decode_odometry,
}


def _header(data: bytes) -> tuple[msg.Header, int]:
    encoding, sec, nanosec, length = HEAD.unpack_from(data)
    if encoding != LITTLE_ENDIAN:
        raise ValueError("not little-endian CDR")
    frame, end = _text(data, HEAD.size, length)
    return msg.Header(msg.Time(sec, nanosec), frame), end


def _text(data: bytes, start: int, length: int) -> tuple[str, int]:
    end = start + length
    if not start < end <= len(data) or data[end - 1]:
        raise ValueError("a string lacks its end")
    return data[start : end - 1].decode(), end


def _doubles_start(data: bytes, end: int, size: int) -> int:
    start = end + (PREFIX - end) % DOUBLE.itemsize
    if start + size != len(data):
        raise ValueError("another length than its type has")
    return start
