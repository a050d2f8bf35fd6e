"""Makes a yaw rate whose integral follows an orientation's changes.

An IMU's orientation is the integral of its own gyro, less the bias that it has found. So the two
are one measurement: the gyro gives the detail, and the orientation slowly corrects it, as in a
complementary filter. Without a gyro, the orientation's changes are the rate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from transforms3d.axangles import axangle2mat

from kalman_estimator.config import Triple
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import NEVER, seconds
from kalman_estimator.sensors.increments import (
    LONGEST_STEP,
    ORIGIN,
    SHORTEST_STEP,
    Increment,
    Increments,
    Pose,
)
from kalman_estimator.sensors.orientation import Rotation
from kalman_estimator.sensors.sensor import Refusal

PLAIN_TURN = 0.1  # rad/s, beyond any bias
FOLLOWING_TIME = 1.0  # s in which a difference between the two is made up


class RelativeYaw:
    def __init__(self, priors: Priors, on_jump: Callable[[float, float], None]) -> None:
        self._increments = Increments(priors, on_jump)
        self._time, self._rate = NEVER, 0.0  # the gyro's latest reading
        self._turned = 0.0  # its integral
        self._behind = 0.0  # rad by which the corrected rate's integral trails the orientation
        self._has_gyro = False
        self._rotation: Rotation | None = None
        self._changed_at, self._alive = NEVER, False

    def interrupt(self) -> None:
        self._increments.interrupt()

    def corrected(self, time: int, rate: float) -> float:
        """Takes each reading of the gyro."""
        if abs(time - self._time) > LONGEST_STEP:
            self._time = time
        if (dt := seconds(time - self._time)) >= 0:
            self._turned += (self._rate + rate) / 2 * dt
            self._behind -= self._behind * min(dt / FOLLOWING_TIME, 1.0)
            self._time, self._rate = time, rate
        return rate + self._behind / FOLLOWING_TIME

    def follow(self, time: int, rotation: Rotation, up: Triple, has_gyro: bool) -> list[Increment]:
        """Takes each orientation. Returns its changes, if no gyro is there to carry them."""
        if has_gyro != self._has_gyro:
            self._has_gyro = has_gyro
            self.interrupt()
        if has_gyro and not self._is_alive(time, rotation):
            self.interrupt()
            return []
        if not self._increments.is_due(time):
            return []
        # With the gyro's turning taken out, what is left is its error, and jumps stand out.
        left = np.array(rotation) @ axangle2mat(up, -self._turned)
        increments = self._increments.add(Pose(time, ORIGIN.position, left))
        if not has_gyro:
            return increments
        self._behind += sum(float(each.twist[3:] @ up) * each.duration for each in increments)
        return []

    def _is_alive(self, time: int, rotation: Rotation) -> bool:
        """One that is unfilled or frozen would cancel all the gyro's turning."""
        if rotation != self._rotation:
            self._alive = self._rotation is not None
            self._rotation, self._changed_at = rotation, time
        elif abs(self._rate) < PLAIN_TURN:
            self._changed_at = time
        elif time - self._changed_at > 3 * SHORTEST_STEP:
            self._alive = False
            raise Refusal("unmeasured", "its orientation stands still while its gyro turns")
        return self._alive
