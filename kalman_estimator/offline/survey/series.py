"""One topic's messages as columns of numbers."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymap3d

from kalman_estimator.offline.bag_reader import Topic
from kalman_estimator.offline.tables import Table
from kalman_estimator.offline.timeline import stamp_of
from kalman_estimator.sensors.claims import ABSENT_FIELD
from kalman_estimator.sensors.commands import MESSAGE_TYPES
from kalman_estimator.sensors.gnss import HIGHEST, NO_FIX
from kalman_estimator.sensors.imu import specific_force
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.sensors.pose import unpack
from kalman_estimator.sensors.sensor import FARTHEST, FASTEST, Refusal, check
from kalman_estimator.sensors.wheel_odometry import planar_pose

Row = tuple[float, ...]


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
    return point.x, point.y, yaw, 0.0 if covariance is None else covariance[0]


def odometry_row(message: Any) -> Row:
    v, w, claimed = (
        message.twist.twist.linear,
        message.twist.twist.angular,
        message.twist.covariance,
    )
    twist = v.x, v.y, v.z, w.x, w.y, w.z
    check(FASTEST, *twist)
    try:
        pose = pose_row(message)
    except Refusal:  # the twist is of use all the same
        pose = 0.0, 0.0, 0.0, 0.0
    return *pose, *twist, claimed[0], claimed[35], abs(claimed[1]) + abs(claimed[5])


def imu_row(message: Any) -> Row:
    w, q = message.angular_velocity, message.orientation
    if message.angular_velocity_covariance[0] == ABSENT_FIELD:
        raise Refusal("unmeasured")
    check(FASTEST, w.x, w.y, w.z)
    oriented = message.orientation_covariance[0] != ABSENT_FIELD and any((q.x, q.y, q.z))
    force = specific_force(message) or (math.nan,) * 3
    return w.x, w.y, w.z, *force, message.angular_velocity_covariance[8], oriented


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


class Kind(NamedTuple):
    columns: str
    row: Callable[[Any], Row]


FIX = Kind("latitude longitude altitude variance", fix_row)
POSE = Kind("x y yaw variance", pose_row)
ODOMETRY = Kind(
    "x y yaw pose_variance vx vy vz wx wy wz variance turn_variance coupling", odometry_row
)
IMU = Kind("wx wy wz ax ay az variance oriented", imu_row)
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
}


def words_of(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name.lower()))


class Series:
    """Filled by `add`, and then closed. Messages that hold no reading are left out."""

    def __init__(self, topic: Topic) -> None:
        self.topic, self.name, self.kind = topic, topic.name, KINDS[topic.type]
        self.frames: Counter[str] = Counter()
        self.child = ""
        self._times: list[tuple[int, int]] = []
        self._rows: list[Row] = []
        self._frame_of_each: list[str] = []

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, column: str) -> Table:
        return self._columns[column]

    def add(self, message: Any, received: int) -> None:
        if message is None:
            return
        try:
            self._rows.append(self.kind.row(message))
        except Refusal:
            return
        header = getattr(message, "header", None)
        self._times.append((received, stamp_of(message) if header else 0))
        self.frames[frame := frame_name(header.frame_id) if header else ""] += 1
        self._frame_of_each.append(frame)
        self.child = frame_name(getattr(message, "child_frame_id", ""))

    def close(self) -> Series:
        names = self.kind.columns.split()
        table = np.array(self._rows, dtype=float).reshape(-1, len(names))
        self._columns: dict[str, Table] = dict(zip(names, table.T, strict=True))
        self.received, self.stamps = np.array(self._times, dtype=np.int64).reshape(-1, 2).T
        self.t: Table = self.received / 1e9  # until `clocks` puts all topics on one clock
        if self.kind is FIX and len(self):
            latitude, longitude, altitude = np.median(table[:, :3], axis=0).tolist()
            self.origin = latitude, longitude, altitude
            x, y, _ = pymap3d.geodetic2enu(table[:, 0], table[:, 1], altitude, *self.origin)
            self._columns |= {"x": np.atleast_1d(x), "y": np.atleast_1d(y)}
        return self

    def vectors(self, prefix: str) -> Table:
        """A row for each message, of the columns that end in x, y and z."""
        return np.column_stack([self[prefix + axis] for axis in "xyz"])

    @property
    def places(self) -> Table:
        """x + iy, so that a turn is a product."""
        return np.asarray(self["x"] + 1j * self["y"])

    @property
    def frame(self) -> str:
        return self.frames.most_common(1)[0][0]

    @property
    def in_usual_frame(self) -> Table:
        """Which messages have the commonest frame, and so are of one beacon."""
        usual = self.frame
        return np.array([frame == usual for frame in self._frame_of_each])

    @property
    def rate(self) -> float:
        """In Hz, outages aside."""
        steps = np.diff(self.t)
        usual = steps[steps <= 3 * np.quantile(steps, 0.9)] if len(steps) else steps
        return float(len(usual) / usual.sum()) if usual.sum() > 0 else 0.0

    def claimed(self, column: str = "variance") -> float:
        """The usual σ that the messages state, or 0."""
        stated = self[column][self[column] > 0]
        return math.sqrt(np.median(stated)) if 2 * len(stated) > len(self) else 0.0
