"""Steady time is the clock less its forward steps, in which no time passed."""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Times = TypeVar("Times", int, NDArray[np.int64])


class ClockSteps(NamedTuple):
    """Each step's last reading of the clock before it, and its size. All in ns."""

    steps: tuple[tuple[int, int], ...] = ()
    total: int = 0

    def with_step(self, after: int, size: int) -> ClockSteps:
        return ClockSteps((*self.steps, (after, size)), self.total + size)

    def at_most(self, count: int) -> ClockSteps:
        """With the oldest steps joined into one. Times since then convert as they did."""
        if len(self.steps) <= count:
            return self
        first = len(self.steps) - count
        (after, size), *later = self.steps[first:]
        earlier = sum(each for _, each in self.steps[:first])
        return ClockSteps(((after - earlier, size + earlier), *later), self.total)

    def to_steady(self, times: Times) -> Times:
        for after, size in reversed(self.steps):
            times = times - size * (times > after + size)
        return times

    def to_clock(self, times: Times) -> Times:
        for after, size in self.steps:
            times = times + size * (times > after)
        return times
