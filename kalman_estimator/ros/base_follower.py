"""With `publish_tf: map` the base owns odom. This tells where the base would put itself now.

Its latest pose is carried from its own stamp to the tick by our dead reckoning. So map→odom is
composed of two poses of one instant, however late the base is. Times are the filter's steady time.
"""

from __future__ import annotations

import math
from collections import deque
from itertools import accumulate
from typing import Any, NamedTuple, cast

import numpy as np

from kalman_estimator.estimator.clock import StampGuard
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.ros.planar import Pose, read_stamp
from kalman_estimator.sensors.channels.channel import NEVER, seconds
from kalman_estimator.sensors.mounts import Mount, frame_name, rotation_of, rows
from kalman_estimator.sensors.orientation import yaw_of_base
from kalman_estimator.sensors.sensor import FARTHEST
from kalman_estimator.sensors.wheel_odometry import WheelOdometry
from kalman_estimator.wire.messages import NS_PER_S

SILENCE = 2 * NS_PER_S
AT_BASE = Mount()


class Tick(NamedTuple):
    time: int
    reckoned: Pose
    twist: list[float]  # ahead, aside and turning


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
        reported = report and base_pose(report)
        if report and reported:
            self._offset = reported @ self._reckoned_at(report.time).inverse()
        return self._offset @ tick.reckoned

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
        made = accumulate((size for _, size in self._fusion.steps.steps), initial=0)
        stepped = min(made, key=lambda total: abs(stamp - total + guard.lag - arrival))
        return guard.time_of(stamp and stamp - stepped, arrival)

    def _reckoned_at(self, time: int) -> Pose:
        """From the first tick after that time, back along its arc."""
        nearest = self._ticks[-1]
        for tick in reversed(self._ticks):
            if tick.time < time:
                break
            nearest = tick
        dt = seconds(max(time - nearest.time, -SILENCE))
        ahead, aside, turned = (rate * dt for rate in nearest.twist)
        half_turn = Pose(0.0, 0.0, turned / 2)
        return nearest.reckoned @ half_turn @ Pose(ahead, aside, turned / 2)

    def _mount(self, frame: str) -> Mount | None:
        transforms, base = self._fusion.transforms, self._fusion.config.base_frame
        if frame_name(frame) == frame_name(base):
            return AT_BASE
        pose = transforms.find(frame, base)
        return None if pose is None else Mount(tuple(pose[:3, 3].tolist()), rows(pose[:3, :3]))


def base_pose(report: Report) -> Pose | None:
    rotation, mount = rotation_of(report.orientation), report.mount
    x, y = report.position.x, report.position.y
    if rotation is None or not math.hypot(x, y) < FARTHEST:
        return None
    if any(mount.xyz):
        lever = np.dot(mount.xyz, mount.rotation) if mount.rotation else mount.xyz
        shift_x, shift_y, _ = np.dot(rotation, lever).tolist()
        x, y = x - shift_x, y - shift_y
    return Pose(x, y, yaw_of_base(rotation.tolist(), mount))
