"""With `publish_tf: map` the base owns odom. This tells where the base would put itself now.

Its latest pose is carried from its own stamp to the tick by our dead reckoning. So map→odom is
composed of two poses of one instant, however late the base is. Times are the filter's steady time.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple, cast

import numpy as np
from transforms3d.euler import mat2euler

from kalman_estimator.estimator.clock import StampGuard
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.ros.clock import read_stamp
from kalman_estimator.ros.pose import Pose
from kalman_estimator.sensors.channels.channel import NEVER, seconds
from kalman_estimator.sensors.mounts import UNTURNED, Mount, frame_name, rotation_of, rows
from kalman_estimator.sensors.orientation import yaw_of_base
from kalman_estimator.sensors.sensor import FARTHEST
from kalman_estimator.sensors.wheel_odometry import WheelOdometry
from kalman_estimator.wire.messages import NS_PER_S

SILENCE = 2 * NS_PER_S
AT_BASE = Mount()
LEVEL = 1e-6  # rad; a base that reports less roll and pitch than this does not estimate them


class Tick(NamedTuple):
    time: int
    reckoned: Pose
    twist: Sequence[float]  # linear and angular

    def in_plane(self) -> Tick:
        x, y, _, yaw, _ = self.reckoned
        ahead, aside, *_, turn = self.twist
        return Tick(self.time, Pose(x, y, 0.0, yaw), (ahead, aside, 0.0, 0.0, 0.0, turn))


class Report(NamedTuple):
    """The pose in odom of some frame on the robot."""

    time: int
    position: Any
    orientation: Any
    mount: Mount


class BaseFollower:
    def __init__(self, fusion: Fusion) -> None:
        self._fusion, config = fusion, fusion.config
        self._wheels = next(
            (feed for feed in fusion.feeds if isinstance(feed.source, WheelOdometry)), None
        )
        self._ticks: deque[Tick] = deque(maxlen=math.ceil(config.history * config.frequency) + 1)
        self._report: Report | None = None
        self._offset = Pose()  # from the frame of our dead reckoning to odom
        self._spatial = config.model == "inertial"
        self._flatten = False  # whether our estimate is 3-D and the base's is planar
        self._wheels_heard = self._wheels_have_pose = False
        self._restart_clock()

    @property
    def ready(self) -> bool:
        """False while the base's first word could still make the pose jump."""
        return self._wheels is None or self._wheels_heard or self._tf_at != NEVER

    def hear_transform(self, transform: Any, arrival: int) -> None:
        """Takes one from odom. Its child may be any frame that is fixed to the base."""
        mount = self._mount(transform.child_frame_id)
        if mount is not None:
            self._tf_at, pose = self._fusion.steady(arrival), transform.transform
            time = self._time_of(self._tf_guard, transform, arrival)
            self._report = Report(time, pose.translation, pose.rotation, mount)

    def hear(self, feed: Feed, message: Any, arrival: int) -> None:
        """Until the base is heard on TF, the first wheel odometry's pose stands in."""
        if feed is not self._wheels or self._tf_at != NEVER or feed.last_refusal:
            return
        self._wheels_heard = True
        pose = message.pose.pose  # each look decodes it
        position, orientation = pose.position, pose.orientation
        # A driver that fills only the twist leaves the pose at the origin.
        self._wheels_have_pose |= bool(position.x or position.y or orientation.z)
        if self._wheels_have_pose:
            time = self._time_of(self._wheels_guard, message, arrival)
            mount = cast(WheelOdometry, feed.source).mount(message.child_frame_id)
            self._report = Report(time, position, orientation, mount)

    def pose(self, tick: Tick) -> Pose:
        if self._ticks and tick.time < self._ticks[-1].time:
            self._restart_clock()
        self._ticks.append(tick)
        report, self._report = self._report, None
        reported = report and base_pose(report, self._spatial)
        if report and reported:
            self._flatten = self._spatial and reported.tilt is None
            self._offset = reported @ self._reckoned_at(report.time).inverse()
        return self._offset @ self._as_base(tick).reckoned

    def complaint(self, now: int) -> str:
        config = self._fusion.config
        transform = f"{config.odom_frame}→{config.base_frame}"
        if self._tf_at == NEVER:
            stand_in = "the wheels' pose" if self._wheels_have_pose else "dead reckoning"
            return (
                f"Nobody publishes {transform}, so {stand_in} stands in for it. "
                "If the base does not, set publish_tf: both."
            )
        if self._fusion.steady(now) - self._tf_at > SILENCE:
            return f"The base has stopped publishing {transform}, so dead reckoning carries it on."
        return ""

    def _restart_clock(self) -> None:
        history = round(self._fusion.config.history * NS_PER_S)
        self._tf_guard, self._wheels_guard = StampGuard(history), StampGuard(history)
        self._ticks.clear()
        self._tf_at = NEVER

    def _time_of(self, guard: StampGuard, message: Any, arrival: int) -> int:
        """A stamp may have missed any of the clock's steps, on its way or on another computer."""
        stamp, arrival = read_stamp(message.header.stamp), self._fusion.steady(arrival)
        if stamp and (steps := self._fusion.steps.steps):
            made = accumulate((size for _, size in steps), initial=0)
            stamp -= min(made, key=lambda total: abs(stamp - total + guard.lag - arrival))
        return guard.time_of(stamp, arrival)

    def _as_base(self, tick: Tick) -> Tick:
        """A planar base's next transform will not climb or tilt, whatever the robot does."""
        return tick.in_plane() if self._flatten else tick

    def _reckoned_at(self, time: int) -> Pose:
        """From the first tick after that time, back along its arc."""
        nearest = self._ticks[-1]
        for tick in reversed(self._ticks):
            if tick.time < time:
                break
            nearest = tick
        nearest = self._as_base(nearest)
        dt = seconds(max(time - nearest.time, -SILENCE))
        vx, vy, vz, wx, wy, wz = nearest.twist
        if not (wx or wy):  # the same as below, without composing rotations
            chord = cmath.rect(dt, wz * dt / 2) * complex(vx, vy)
            return nearest.reckoned @ Pose(chord.real, chord.imag, vz * dt, wz * dt)
        half_turn = Pose.from_euler(0.0, 0.0, 0.0, wx * dt / 2, wy * dt / 2, wz * dt / 2)
        step = Pose(vx * dt, vy * dt, vz * dt, half_turn.yaw, half_turn.tilt)
        return nearest.reckoned @ half_turn @ step

    def _mount(self, frame: str) -> Mount | None:
        transforms, base = self._fusion.transforms, self._fusion.config.base_frame
        if frame_name(frame) == frame_name(base):
            return AT_BASE
        pose = transforms.find(frame, base)
        return None if pose is None else Mount(tuple(pose[:3, 3].tolist()), rows(pose[:3, :3]))


def base_pose(report: Report, spatial: bool) -> Pose | None:
    """None if the report is invalid. Unless `spatial`, it is projected onto the plane."""
    _, position, q, mount = report
    x, y, z = position.x, position.y, position.z if spatial else 0.0
    if not math.hypot(x, y, z) < FARTHEST:
        return None
    if mount is AT_BASE and not (q.x or q.y) and abs(math.hypot(q.z, q.w) - 1) < 0.01:
        return Pose(x, y, z, 2 * math.atan2(q.z, q.w))  # the usual case needs no matrix
    if (rotation := rotation_of(q)) is None:
        return None
    if any(mount.xyz):
        lever = np.dot(mount.xyz, mount.rotation) if mount.rotation else mount.xyz
        shift_x, shift_y, shift_z = np.dot(rotation, lever).tolist()
        x, y, z = x - shift_x, y - shift_y, z - shift_z
    if not spatial:
        return Pose(x, y, 0.0, yaw_of_base(rotation.tolist(), mount))
    roll, pitch, yaw = mat2euler(rotation.dot(np.transpose(mount.rotation or UNTURNED)))
    if math.hypot(roll, pitch) < LEVEL:
        return Pose(x, y, z, yaw)
    return Pose.from_euler(x, y, z, roll, pitch, yaw)
