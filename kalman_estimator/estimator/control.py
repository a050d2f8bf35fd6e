"""Recent commands as the control input u. One holds until the next, or until its timeout."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import NamedTuple

from kalman_estimator.config import Control, Triple
from kalman_estimator.estimator.reading_buffer import ReadingBuffer

REST = (0.0, 0.0, 0.0)


class Push(NamedTuple):
    """What u does to each rate over an interval."""

    change: Triple
    mean: Triple  # of that change, over the interval
    density: Triple  # of u's noise


NO_PUSH = Push(REST, REST, REST)


class ControlInput(ReadingBuffer):
    """A velocity command c drives a reference, ṙ = (c − r) / response_time, and u is ṙ.

    So only changes push, and a base that is blocked or runs slow leaves no standing error.
    """

    def __init__(self, settings: Control, error: float) -> None:
        super().__init__()
        self.of_velocity = settings.type.startswith("twist")
        self._settings, self._error = settings, error
        self._timeout = round(settings.timeout * 1e9)
        self._starts: list[tuple[Triple, Triple]] = []  # at each command: ∫u, and the reference

    def _recompute(self, first: int) -> None:
        del self._starts[first:]
        for index in range(first, len(self.times)):
            self._starts.append(self._after(index - 1, self.times[index]))

    def forget(self, count: int) -> None:
        super().forget(count)
        del self._starts[:count]

    def lapse(self, time: int) -> int:
        """When the command in force at `time` times out."""
        index = bisect_right(self.times, time) - 1
        return self.times[index] + self._timeout if index >= 0 else time

    def integral(self, time: int) -> Triple:
        return self._after(bisect_right(self.times, time) - 1, time)[0]

    def push(self, start: int, end: int) -> Push:
        middle = (start + end) // 2
        if end <= start or self.lapse(middle) <= middle:
            return NO_PUSH
        linear, angular = self.readings[bisect_right(self.times, middle) - 1].covariance
        first, half, last = map(self.integral, (start, middle, end))
        dt, axes = (end - start) * 1e-9, []
        share = (middle - start) / (end - start)
        for a, b, c, variance in zip(first, half, last, (linear, linear, angular), strict=True):
            # An error that lasts one period moves the robot as white noise of this density does.
            spread = variance + (self._error * (c - a) / dt) ** 2
            bulge = b - a - share * (c - a)
            axes.append((c - a, (c - a) / 2 + 2 / 3 * bulge, spread * self._settings.period))
        return Push(*zip(*axes, strict=True))

    def _after(self, index: int, time: int) -> tuple[Triple, Triple]:
        if index < 0:
            return self._starts[0] if self._starts else (REST, REST)
        (x, y, z), (rx, ry, rz) = self._starts[index]
        age, (cx, cy, cz) = time - self.times[index], self.readings[index].value
        dt = min(age, self._timeout) * 1e-9
        if not self.of_velocity:
            return (x + cx * dt, y + cy * dt, z + cz * dt), REST
        share = -math.expm1(-dt / self._settings.response_time)
        dx, dy, dz = (cx - rx) * share, (cy - ry) * share, (cz - rz) * share
        reference = (rx + dx, ry + dy, rz + dz) if age <= self._timeout else REST
        return (x + dx, y + dy, z + dz), reference
