"""Holds an odometry's twist against its own poses, and puts right the usual mistakes.

The poses win: they are what the robot's owner sees on TF, so their mistakes get mended.
"""

from __future__ import annotations

import cmath
import math
from typing import Any

from kalman_estimator.config import Triple
from kalman_estimator.sensors.mounts import quaternion_yaw
from kalman_estimator.sensors.sensor import FARTHEST

AS_GIVEN = ""
REVERSED = "its speed has the opposite sign to the motion of its poses"
UNSIGNED = "its speed stays positive while its poses move backward"
IN_PARENT = "its twist is in the frame of its poses, and not in child_frame_id"
TURN_REVERSED = "its yaw rate has the opposite sign to the turning of its poses"
TURN_IN_DEGREES = "its yaw rate is in degrees a second, as its poses show"
TURN_GAINS = {AS_GIVEN: 1.0, TURN_REVERSED: -1.0, TURN_IN_DEGREES: math.pi / 180}

SHORTEST, LONGEST = 100_000_000, 2_000_000_000  # ns over which the two are compared
LEAST_STEP = 0.01  # m or rad that are worth comparing
TOLERANCE = 0.25  # of the step
MEMORY, MARGIN = 50, 3  # comparisons: those that count, and the lead that wins
ASKEW = 5  # comparisons in a row that show the poses' own yaw to be wrong
UPRIGHT = 0.1  # most x² + y² of a pose's quaternion: a tilt of 37°


class Vote:
    """Which reading of the twist has lately fitted the poses most often. The first wins ties."""

    def __init__(self) -> None:
        self.winner = AS_GIVEN
        self._scores: dict[str, float] = {}

    def judge(self, step: complex, candidates: dict[str, complex]) -> bool:
        """Says whether any fits."""
        scores, tolerance, any_fits = self._scores, TOLERANCE * abs(step), False
        for name, each in candidates.items():
            fits = length(each - step) < tolerance
            scores[name] = scores.get(name, 0.0) * (1 - 1 / MEMORY) + fits
            any_fits |= fits
        best = max(scores, key=scores.__getitem__)
        if scores[best] > scores[self.winner] + MARGIN:
            self.winner = best
        return any_fits


class TwistCheck:
    def __init__(self) -> None:
        self._linear, self._angular = Vote(), Vote()
        self._time = self._start = self._next_look = 0
        self._pose: tuple[complex, float] | None = None  # at the start
        self._travel, self._turned = 0j, 0.0  # the twist's integral since
        self._direction, self._askew = 1.0, 0
        self.mistakes: list[str] = []

    def corrected(self, message: Any, time: int, vx: float, vy: float, wz: float) -> Triple:
        """Takes each Odometry with its vx, vy and yaw rate, and gives those three back."""
        if self._askew >= ASKEW:
            return vx, vy, wz
        if time > self._time:
            dt, self._time = (time - self._time) * 1e-9, time
            self._travel += complex(vx, vy) * dt
            self._turned += wz * dt
            if time >= self._next_look:
                self._look(level_pose(message.pose.pose), time)
        elif time < self._time - LONGEST:
            self._time, self._next_look, self._pose = time, time, None

        if mistake := self._linear.winner:
            if mistake == REVERSED:
                vx, vy = -vx, -vy
            elif mistake == UNSIGNED:
                vx *= self._direction
            elif pose := level_pose(message.pose.pose):
                velocity = complex(vx, vy) * cmath.rect(1, -pose[1])
                vx, vy = velocity.real, velocity.imag
            else:
                vx = vy = math.nan
        return vx, vy, wz * TURN_GAINS[self._angular.winner]

    def _look(self, pose: tuple[complex, float] | None, time: int) -> None:
        self._next_look = time + SHORTEST
        if pose and self._pose and time - self._start < LONGEST:
            shift, turned = (
                pose[0] - self._pose[0],
                math.remainder(pose[1] - self._pose[1], math.tau),
            )
            if max(abs(shift), abs(turned)) < LEAST_STEP:
                return
            self._compare(shift, turned, cmath.rect(1, turned / 2 - pose[1]))
        self._pose, self._start, self._travel, self._turned = pose, time, 0j, 0.0

    def _compare(self, shift: complex, turned: float, into_body: complex) -> None:
        step, travel, poses_agree = shift * into_body, self._travel, True
        if abs(step) >= LEAST_STEP:
            self._direction = math.copysign(1.0, step.real)
            candidates = {
                AS_GIVEN: travel,
                REVERSED: -travel,
                UNSIGNED: complex(travel.real * self._direction, travel.imag),
                IN_PARENT: travel * into_body,
            }
            poses_agree = self._linear.judge(step, candidates)
            as_far = abs(length(travel) - abs(step)) < TOLERANCE * abs(step)
            self._askew = (self._askew + 1) * (as_far and not poses_agree)
        if abs(turned) >= LEAST_STEP and poses_agree:
            self._angular.judge(turned, {name: self._turned * g for name, g in TURN_GAINS.items()})
        winners = (self._linear.winner, self._angular.winner) if self._askew < ASKEW else ()
        self.mistakes = list(filter(None, winners))


def length(vector: complex) -> float:
    """As `abs`, which raises where a wild value overflows."""
    return math.hypot(vector.real, vector.imag)


def level_pose(pose: Any) -> tuple[complex, float] | None:
    """The place and yaw, of a real pose that is about level."""
    q, place = pose.orientation, complex(pose.position.x, pose.position.y)
    level = q.x * q.x + q.y * q.y < UPRIGHT and 0.9 < math.hypot(q.x, q.y, q.z, q.w) < 1.1
    if level and length(place) < FARTHEST:
        return place, quaternion_yaw(q)
    return None
