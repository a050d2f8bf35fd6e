"""The kinds of topic that `init` reads, and the numbers that it keeps of each message."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from kalman_estimator.offline.bags.reader import Topic
from kalman_estimator.sensors.commands import MESSAGE_TYPES
from kalman_estimator.sensors.covariances import ABSENT_FIELD, NO_COVARIANCE
from kalman_estimator.sensors.gnss import HIGHEST, NO_FIX
from kalman_estimator.sensors.gravity import STRONGEST, WEAKEST
from kalman_estimator.sensors.orientation import check_yaw, matrix_of
from kalman_estimator.sensors.pose import unpack
from kalman_estimator.sensors.sensor import FARTHEST, FASTEST, Refusal, check
from kalman_estimator.sensors.twist import STAMPED_TWISTS, unpack_twist
from kalman_estimator.sensors.wheel_odometry import planar_pose

Row = tuple[float, ...]
COMMAND_WORDS = {"cmd", "command", "commands", "commanded"}
NO_ORIENTATION = (math.nan,) * 4


def quaternion_row(q: Any) -> Row:
    try:
        matrix_of(q)
    except Refusal:
        return NO_ORIENTATION
    return q.x, q.y, q.z, q.w


def fix_row(message: Any) -> Row:
    if message.status.status == NO_FIX or not (message.latitude or message.longitude):
        raise Refusal("no_fix")
    check(90.000001, message.latitude)
    check(360.000001, message.longitude)
    altitude = message.altitude if abs(message.altitude) < HIGHEST else 0.0
    return message.latitude, message.longitude, altitude, message.position_covariance[0]


def pose_row(message: Any) -> Row:
    point, orientation, covariance = unpack(message)
    check(FARTHEST, point.x, point.y)
    pose = getattr(message.pose, "pose", message.pose) if orientation else None
    yaw = planar_pose(pose, 0).yaw if pose else 0.0
    z = point.z if abs(point.z) < FARTHEST else 0.0
    q = quaternion_row(orientation) if orientation else NO_ORIENTATION
    return point.x, point.y, z, yaw, *q, 0.0 if covariance is None else covariance[0]


def twist_row(message: Any) -> Row:
    twist, covariance = unpack_twist(message)
    if not any(abs(value) < FASTEST for value in twist[:2]):
        raise Refusal("not_finite")
    claimed = NO_COVARIANCE if covariance is None else covariance[::7]
    return *(value if abs(value) < FASTEST else 0.0 for value in twist), claimed[0], claimed[5]


def odometry_row(message: Any) -> Row:
    try:
        pose = pose_row(message)
    except Refusal:  # the twist is of use all the same
        pose = 0.0, 0.0, 0.0, 0.0, *NO_ORIENTATION, 0.0
    claimed = message.twist.covariance
    return *pose, *twist_row(message), abs(claimed[1]) + abs(claimed[5])


def imu_row(message: Any) -> Row:
    w, claimed = message.angular_velocity, message.angular_velocity_covariance
    try:
        check_yaw(message.orientation, message.orientation_covariance[::4])
        q = quaternion_row(message.orientation)
    except Refusal:
        q = NO_ORIENTATION
    rates = [rate if abs(rate) < FASTEST else math.nan for rate in (w.x, w.y, w.z)]
    has_gyro = claimed[0] != ABSENT_FIELD and not all(map(math.isnan, rates))
    if not has_gyro and q is NO_ORIENTATION:
        raise Refusal("unmeasured")
    rates = [rate if has_gyro and rate == rate else 0.0 for rate in rates]
    a, absent = (
        message.linear_acceleration,
        message.linear_acceleration_covariance[0] == ABSENT_FIELD,
    )
    size = math.nan if absent else math.hypot(a.x, a.y, a.z) or math.nan
    force = (a.x, a.y, a.z) if WEAKEST < size < STRONGEST else (math.nan,) * 3
    return *rates, *force, size, claimed[8], has_gyro, *q, message.orientation_covariance[8]


def heading_row(message: Any) -> Row:
    matrix_of(message.quaternion)
    return *quaternion_row(message.quaternion), 0.0


def range_row(message: Any) -> Row:
    check(FARTHEST, message.range)
    if message.range < max(message.min_range, 0) or 0 < message.max_range < message.range:
        raise Refusal("out_of_limits")
    return message.range, getattr(message, "variance", 0.0)


def command_row(message: Any) -> Row:
    while not hasattr(message, "linear"):
        message = message.accel if hasattr(message, "accel") else message.twist
    check(FASTEST, message.linear.x, message.angular.z)
    return message.linear.x, message.angular.z


@dataclass(frozen=True, eq=False)
class Kind:
    columns: str
    row: Callable[[Any], Row]


FIX = Kind("latitude longitude altitude variance", fix_row)
POSE = Kind("x y z yaw qx qy qz qw variance", pose_row)
TWIST = Kind("vx vy vz wx wy wz variance turn_variance", twist_row)
ODOMETRY = Kind(f"x y z yaw qx qy qz qw pose_variance {TWIST.columns} coupling", odometry_row)
HEADING = Kind("qx qy qz qw yaw_variance", heading_row)
IMU = Kind(f"wx wy wz ax ay az force variance has_gyro {HEADING.columns}", imu_row)
# No message type is either of these. A series becomes one for what it is seen to hold.
VISUAL, GNSS_VELOCITY = replace(POSE), replace(TWIST)
RANGE = Kind("range variance", range_row)
COMMAND = Kind("linear angular", command_row)
COMMAND_TYPES = {each: name for name, types in MESSAGE_TYPES.items() for each in types}
KINDS = {
    "sensor_msgs/msg/NavSatFix": FIX,
    "nav_msgs/msg/Odometry": ODOMETRY,
    "sensor_msgs/msg/Imu": IMU,
    "sensor_msgs/msg/Range": RANGE,
    "geometry_msgs/msg/PoseWithCovarianceStamped": POSE,
    "geometry_msgs/msg/PoseStamped": POSE,
    "geometry_msgs/msg/PointStamped": POSE,
    **dict.fromkeys(COMMAND_TYPES, COMMAND),
    **dict.fromkeys(STAMPED_TWISTS, TWIST),
    "geometry_msgs/msg/QuaternionStamped": HEADING,
}


def kind_of(topic: Topic) -> Kind:
    commands = topic.type in COMMAND_TYPES and words_of(topic.name) & COMMAND_WORDS
    return COMMAND if commands else KINDS[topic.type]


def words_of(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name.lower()))
