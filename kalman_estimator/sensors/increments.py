"""Turns poses in a frame of their own into twists, and leaves out the jumps between them.

Each twist is the constant one that leads from a pose to the next, so their integral is the poses'
change. A twist that differs suddenly from the last waits for those that follow. A manoeuvre goes
on, and is then passed on a little late. A jump does not, and is dropped, as in a Hampel filter.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import seconds
from kalman_estimator.sensors.sensor import FASTEST, Refusal

SHORTEST_STEP = 90_000_000  # ns: the difference of closer poses is mostly their noise
LONGEST_STEP = 1_500_000_000  # ns over which a twist can pass for constant
GATE = 5.0  # times the mean change from one twist to the next: 4 σ
WITNESSES = 2  # later twists that must bear out a sudden one
LONGEST_WAIT = 1.2  # s for those, so that it is still within the usual `history`


class Pose(NamedTuple):
    time: int
    position: Array
    rotation: Array

    def equals(self, other: Pose) -> bool:
        return bool(
            (self.position == other.position).all() and (self.rotation == other.rotation).all()
        )


class Increment(NamedTuple):
    time: int  # of its middle
    duration: float
    twist: Array  # linear and angular, in the moving frame


ORIGIN = Pose(0, np.zeros(3), np.eye(3))


class Increments:
    def __init__(self, priors: Priors, on_jump: Callable[[float, float], None]) -> None:
        """`on_jump` is told the metres and radians of each."""
        self._priors, self._on_jump = priors, on_jump
        self._pose: Pose | None = None
        self._last: Increment | None = None  # that was passed on
        self._waiting: list[Increment] = []
        self._change, self._changes = np.zeros(6), 0  # the mean, and how many it has seen

    def interrupt(self) -> None:
        """The next pose may be in another frame."""
        self._pose = None
        self._waiting.clear()

    def is_due(self, time: int) -> bool:
        """Whether a pose of this time would be used."""
        return not (self._pose and -LONGEST_STEP <= time - self._pose.time < SHORTEST_STEP)

    def add(self, pose: Pose) -> list[Increment]:
        before = self._pose
        if not self.is_due(pose.time):
            return []
        if before and pose.equals(before) and self._was_moving():
            raise Refusal("repeated", "the pose stands still, though it has just been moving")
        if before is None or abs(pose.time - before.time) > LONGEST_STEP:
            self.interrupt()
            self._pose = pose
            if before:
                raise Refusal("unmeasured", "poses over 1.5 s apart give no speed")
            return []
        self._pose, increment = pose, increment_between(before, pose)
        restarted = pose.equals(ORIGIN) and before.position.any()
        if restarted or np.abs(increment.twist).max() >= FASTEST:
            self._drop(increment)
            return []
        self._waiting.append(increment)
        return self._judge()

    def _judge(self) -> list[Increment]:
        passed = []
        while self._waiting:
            first, *later = self._waiting
            if not (self._last and self._is_between(first, self._last, self._last)):
                if len(later) < min(WITNESSES, LONGEST_WAIT // first.duration):
                    break
                if len(later) > 1:  # or noise that sets in would be jumps for ever
                    self._learn(later[0], later[1])
                if not all(self._is_between(first, self._last or each, each) for each in later):
                    self._drop(self._waiting.pop(0))
                    continue
            elif self._last:
                self._learn(self._last, first)
            self._last = self._waiting.pop(0)
            passed.append(first)
        return passed

    def _is_between(self, increment: Increment, one: Increment, other: Increment) -> bool:
        """Within the usual change, and what a hard manoeuvre adds."""
        margin = GATE * self._change + self._priors.hard_acceleration * increment.duration
        low, high = np.minimum(one.twist, other.twist), np.maximum(one.twist, other.twist)
        return bool(((low - margin <= increment.twist) & (increment.twist <= high + margin)).all())

    def _learn(self, one: Increment, other: Increment) -> None:
        self._changes += 1
        most = GATE * self._change + self._priors.hard_acceleration * other.duration
        change = np.minimum(np.abs(other.twist - one.twist), most)
        self._change += (change - self._change) / min(self._changes, self._priors.noise_memory or 1)

    def _was_moving(self) -> bool:
        """Too fast to have stopped within one step."""
        last = self._waiting[-1] if self._waiting else self._last
        return bool(
            last and np.abs(last.twist).max() > self._priors.hard_acceleration * last.duration
        )

    def _drop(self, jump: Increment) -> None:
        step = (jump.twist - (self._last.twist if self._last else 0.0)) * jump.duration
        self._on_jump(math.hypot(*step[:3]), math.hypot(*step[3:]))


def increment_between(before: Pose, after: Pose) -> Increment:
    """By the logarithm of SE(3)."""
    turn = before.rotation.T @ after.rotation
    chord = before.rotation.T @ (after.position - before.position)
    skew = (turn - turn.T) / 2
    sine = math.hypot(skew[2, 1], skew[0, 2], skew[1, 0])
    angle = math.atan2(sine, (turn.trace() - 1) / 2)
    bend = 1 / 12
    if angle > 1e-4:
        skew *= angle / max(sine, 1e-12)
        bend = (1 - angle / 2 / math.tan(angle / 2)) / angle**2
    arc = chord - skew @ (chord / 2 - bend * (skew @ chord))
    duration = seconds(after.time - before.time)
    twist = np.array([*arc, skew[2, 1], skew[0, 2], skew[1, 0]]) / duration
    return Increment((before.time + after.time) // 2, duration, twist)
