"""Plain mutable stand-ins for ROS 2 Jazzy messages, with the same field names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
NS_PER_S = 1_000_000_000
MAP_FRAME, ODOM_FRAME, BASE_FRAME = "map", "odom", "base_link"
UNMEASURED_SIGMA = 1e3  # of an axis that says nothing


def header(stamp_ns: int, frame: str) -> Header:
    return Header(Time(stamp_ns // NS_PER_S, stamp_ns % NS_PER_S), frame)


def absent() -> Array:
    """The covariance by which an Imu marks a field that it lacks."""
    return np.array([-1.0] + [0.0] * 8)


def covariance(*sigmas: float) -> Array:
    """The flat diagonal covariance of independent axes."""
    return np.diag(np.square(sigmas, dtype=float)).ravel()


@dataclass(slots=True)
class Time:
    sec: int
    nanosec: int


@dataclass(slots=True)
class Header:
    stamp: Time
    frame_id: str


@dataclass(slots=True)
class Vector3:
    x: float
    y: float
    z: float


@dataclass(slots=True)
class Quaternion:
    x: float
    y: float
    z: float
    w: float


@dataclass(slots=True)
class Pose:
    position: Vector3
    orientation: Quaternion


@dataclass(slots=True)
class PoseWithCovariance:
    pose: Pose
    covariance: Array


@dataclass(slots=True)
class PoseWithCovarianceStamped:
    header: Header
    pose: PoseWithCovariance


@dataclass(slots=True)
class Twist:
    linear: Vector3
    angular: Vector3


@dataclass(slots=True)
class TwistStamped:
    header: Header
    twist: Twist


@dataclass(slots=True)
class TwistWithCovariance:
    twist: Twist
    covariance: Array


@dataclass(slots=True)
class TwistWithCovarianceStamped:
    header: Header
    twist: TwistWithCovariance


@dataclass(slots=True)
class Accel:
    linear: Vector3
    angular: Vector3


@dataclass(slots=True)
class AccelStamped:
    header: Header
    accel: Accel


@dataclass(slots=True)
class AccelWithCovariance:
    accel: Accel
    covariance: Array


@dataclass(slots=True)
class AccelWithCovarianceStamped:
    header: Header
    accel: AccelWithCovariance


@dataclass(slots=True)
class Odometry:
    header: Header
    child_frame_id: str
    pose: PoseWithCovariance
    twist: TwistWithCovariance


@dataclass(slots=True)
class NavSatStatus:
    status: int
    service: int


@dataclass(slots=True)
class NavSatFix:
    header: Header
    status: NavSatStatus
    latitude: float
    longitude: float
    altitude: float
    position_covariance: Array
    position_covariance_type: int


@dataclass(slots=True)
class Range:
    header: Header
    radiation_type: int
    field_of_view: float
    min_range: float
    max_range: float
    range: float
    variance: float


@dataclass(slots=True)
class Imu:
    header: Header
    orientation: Quaternion
    orientation_covariance: Array
    angular_velocity: Vector3
    angular_velocity_covariance: Array
    linear_acceleration: Vector3
    linear_acceleration_covariance: Array


@dataclass(slots=True)
class Transform:
    translation: Vector3
    rotation: Quaternion


@dataclass(slots=True)
class TransformStamped:
    header: Header
    child_frame_id: str
    transform: Transform


@dataclass(slots=True)
class TFMessage:
    transforms: list[TransformStamped]
