"""Encodes what the node publishes at every tick, several times as fast as rclpy does."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from kalman_estimator.wire.messages import NS_PER_S, Array
from kalman_estimator.wire.quick_decoding import DOUBLE, LENGTH, STAMP, TRANSFORM

CDR = b"\0\1\0\0"  # little-endian; alignment counts from its end
TWIST = struct.Struct("<6d")


class Link:
    """The start of an Odometry or a TransformStamped: a stamp, two frames' names and a pose."""

    def __init__(self, frame: str, child_frame: str) -> None:
        self._names = b""
        for name in (frame, child_frame):
            text = name.encode() + b"\0"
            self._names += bytes(-len(self._names) % LENGTH.size) + LENGTH.pack(len(text)) + text

    def after(self, body: bytes, time: int, pose: Sequence[float]) -> bytes:
        body += STAMP.pack(time // NS_PER_S, time % NS_PER_S) + self._names
        return body + bytes(-len(body) % DOUBLE.itemsize) + TRANSFORM.pack(*pose)


def encode_odometry(
    link: Link,
    time: int,
    pose: Sequence[float],
    pose_covariance: Array,
    twist: Sequence[float],
    twist_covariance: Array,
) -> bytes:
    """`pose` is a position and a quaternion, and `twist` is linear and angular."""
    of_pose = np.asarray(pose_covariance, DOUBLE).tobytes()
    of_twist = np.asarray(twist_covariance, DOUBLE).tobytes()
    return CDR + link.after(b"", time, pose) + of_pose + TWIST.pack(*twist) + of_twist


def encode_transforms(transforms: Sequence[tuple[Link, int, Sequence[float]]]) -> bytes:
    """A TFMessage. Each transform has a time, and a translation and a quaternion."""
    body = LENGTH.pack(len(transforms))
    for link, time, pose in transforms:
        body = link.after(body, time, pose)
    return CDR + body
