"""The recent readings of the IMU, with their running integral and their noise.

Nothing here depends on a hypothesis, or on the order in which readings arrive. The noise of each
reading is taken from its second difference, in which smooth motion cancels. So it follows the
vibration at once, and a spike brings its own variance.
"""

from __future__ import annotations

import math
from bisect import bisect_right

import numpy as np

from kalman_estimator.estimator.reading_buffer import ReadingBuffer
from kalman_estimator.filters.arrays import Array
from kalman_estimator.models import preintegration
from kalman_estimator.models.preintegration import (
    NOTHING,
    SUMS,
    VARIANCES,
    VELOCITY,
    Integral,
    Preintegrated,
)
from kalman_estimator.sensors.channels.channel import NEVER, seconds

LONGEST_GAP = 250_000_000  # ns between two readings that are joined by a line
WINDOW = 100_000_000  # ns over which the rates and the force of an instant are averaged
LOOKAHEAD = 200_000_000  # ns after a step up to which it may look up readings
LARGEST_SPEED = 1e4  # m/s of the integral, beyond which differences would lose precision
SILENT = (0.0,) * 6


class ImuSeries(ReadingBuffer):
    def __init__(self, learns: bool) -> None:
        super().__init__()
        self.integrals: list[Integral] = []
        self.resumed: list[int] = []  # for each reading, the end of the last gap
        self.forgotten = 0
        self._share = learns / 6  # of a second difference's variance that is one reading's

    def _recompute(self, first: int) -> None:
        del self.integrals[first:], self.resumed[first:]
        for index in range(first, len(self.times)):
            self._integrate(index)

    def forget(self, count: int) -> None:
        self.forgotten += count
        super().forget(count)
        del self.integrals[:count], self.resumed[:count]
        if count and self.times and math.hypot(*self.integrals[0][VELOCITY]) > LARGEST_SPEED:
            self.integrals = [
                preintegration.rebased(each, self.integrals[0], seconds(time - self.times[0]))
                for time, each in zip(self.times, self.integrals, strict=True)
            ]

    def index(self, time: int) -> int:
        """Of the last reading at or before `time`; −1 if there is none."""
        return bisect_right(self.times, time) - 1

    def covered_since(self, time: int) -> int | None:
        """The start of the unbroken run of readings that reaches this time, if one does."""
        last = self.index(time)
        if last < 0 or time - self.times[last] > LONGEST_GAP:
            return None
        return max(self.resumed[last], self.times[0])

    def covers(self, start: int, end: int) -> bool:
        since = self.covered_since(end)
        return since is not None and since <= start

    def covered_until(self, start: int, end: int) -> int:
        """How far from `start` towards `end` the readings reach."""
        last = self.index(end)
        while last >= 0 and self.resumed[last] > start:
            last = self.index(self.resumed[last] - 1)
        return NEVER if last < 0 else min(self.times[last] + LONGEST_GAP, end)

    def at(self, time: int) -> Integral:
        """As known at that time: the next reading corrects what holding the last got wrong."""
        index = max(self.index(time), 0)
        value, dt = self.readings[index].value, seconds(time - self.times[index])
        if not dt:
            return self.integrals[index]
        return preintegration.advanced(self.integrals[index], value, value, SILENT, dt)

    def means(self, start: int, end: int) -> Array:
        """Of the six axes, between the readings that these times follow. Then their variances."""
        last = max(self.index(end), 0)
        first = max(self.index(max(start, self.resumed[last])), 0)  # the integral restarts at a gap
        if not (dt := seconds(self.times[last] - self.times[first])):
            return np.array(self.readings[last].value + SILENT)
        sums = slice(SUMS.start, VARIANCES.stop)
        means = np.subtract(self.integrals[last][sums], self.integrals[first][sums]) / dt
        means[6:] /= dt
        return np.asarray(means)

    def newest_rates(self, motion: Preintegrated, time: int) -> Preintegrated:
        """With the last reading's rates in place of their means, which trail them."""
        last, first = self.index(time), self.index(time - WINDOW)
        latest, variances = motion.latest.copy(), motion.latest_variances.copy()
        rates = self.readings[last].value[:3]
        variances[:3] = variances[:3] * (last - first) + np.square(latest[:3] - rates) / 4
        latest[:3] = rates
        return motion._replace(latest=latest, latest_variances=variances)

    def motion(
        self, start: int, end: int, known: int, window: int = WINDOW
    ) -> Preintegrated | None:
        """From the readings up to the time `known`, as far towards `end` as they go."""
        since = self.covered_since(start)
        if since is None:
            return None
        known = self.covered_until(start, known)
        end = min(max(end, since), known)
        last = min(end + window // 2, known)
        means = self.means(max(last - window, since), last)
        return preintegration.between(self.at(start), self.at(end), seconds(end - start), means)

    def _integrate(self, index: int) -> None:
        time, _, value, stated = self.readings[index][:4]
        gap = time - self.times[index - 1] if index else 0
        if not index or gap > LONGEST_GAP:
            self.integrals.append(preintegration.advanced(NOTHING, value, value, SILENT, 0.0))
            self.resumed.append(time)
            return
        share, last = self._share, self.readings[index - 1].value
        earlier = self.readings[index - 2].value if index > 1 else last
        noise = [
            share * (a - 2 * b + c) ** 2 + variance
            for a, b, c, variance in zip(value, last, earlier, stated, strict=True)
        ]
        integral = preintegration.advanced(self.integrals[-1], last, value, noise, gap * 1e-9)
        self.integrals.append(integral)
        self.resumed.append(self.resumed[-1])
