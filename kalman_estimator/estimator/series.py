"""The recent readings of one rate, as a function of time that can be integrated.

The filter takes its mean over each step, and the output its integral since the last. Nothing here
depends on a hypothesis, or on the order in which readings arrive.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, replace

from kalman_estimator.estimator.reading_buffer import ReadingBuffer

LONGEST_GAP = 1_500_000_000  # ns between two readings that are joined by a line
HOLD = 250_000_000  # ns for which the last reading stands in for the next
GATE = 5.0  # σ by which a lone reading may differ from the one before
LEAST_WHITE = 0.25**2  # learning may shrink the reported variance to this share
MEDIAN = 0.455  # of χ² with one degree of freedom
FLAT = 1e-6  # a change of less than this share of the variance is only rounding
STILL_TIME = 0.5  # s over which noisy wheels are averaged, to see whether they stand
STANDING, CREEPING = 0.001, 0.02  # m/s or rad/s: no motion, and the most that noise may excuse


@dataclass(slots=True)
class Sample:
    """A reading, and what is known of the series up to it."""

    value: float  # a spike is replaced by the value before it
    integral: float
    period: float  # s since the reading before; 0 after a gap
    white: float  # learned variance over reported variance
    bends: int  # the readings that `white` has learned from
    change: float  # since the reading before
    change_variance: float
    mean: float  # over STILL_TIME
    moved_at: int  # the last time that it was not plainly zero
    outliers: int  # so far
    level: float  # the value with less noise
    varied_at: int  # the last time that it differed from the reading before
    refused: bool = False
    leap: float = 0.0  # how many σ² of a hard manoeuvre the value has just changed by


class Series(ReadingBuffer):
    def __init__(self, memory: float, burst: float, hardest: float) -> None:
        """`memory` is that of the noise estimate, in readings. 0 learns nothing."""
        super().__init__()
        self.samples: list[Sample] = []
        self.forgotten = 0
        self.density = 0.0  # of the rate's process noise
        self.hardest = hardest
        self._memory, self._burst = memory, burst**2

    def _recompute(self, first: int) -> None:
        del self.samples[first:]
        for index in range(first, len(self.times)):
            self.samples.append(self._sample(index))

    def forget(self, count: int) -> None:
        self.forgotten += count
        super().forget(count)
        del self.samples[:count]

    def index(self, time: int) -> int:
        """Of the last reading at or before `time`; −1 if there is none."""
        return bisect_right(self.times, time) - 1

    def latest(self, time: int) -> int:
        """As `index`, but the first reading stands in for those before it."""
        return bisect_right(self.times, time, 1) - 1

    def covers(self, start: int, end: int) -> bool:
        times, first, last = self.times, self.index(start), self.index(end)
        if first < 0:
            return False
        for index in range(first + 1, last + 1):
            if times[index] - times[index - 1] > LONGEST_GAP:
                return False
        return end - times[last] <= max(HOLD, 1.5e9 * self.samples[last].period)

    def at(self, time: int) -> tuple[float, float]:
        """The last value, and the integral by the trapezoidal rule, as known at that time.

        The next reading corrects what holding the last one got wrong, so no error builds up.
        """
        index = self.latest(time)
        sample = self.samples[index]
        return sample.value, sample.integral + sample.value * (time - self.times[index]) * 1e-9

    def mean(self, start: int, end: int) -> float:
        return (self.at(end)[1] - self.at(start)[1]) / ((end - start) * 1e-9)

    def noise(self, index: int) -> float:
        """The variance of one reading."""
        return self.samples[index].white * self.readings[index].covariance[0]

    def burst_variance(self, index: int, dt: float) -> float:
        """The variance of a change over dt that would be a burst, and no more, for this robot."""
        sample = self.samples[index]
        motion = max(sample.change_variance - 2 * self.noise(index), 0.0)
        return self._burst * motion * max(dt / (sample.period or math.inf), 1.0)

    def largest_leap(self, start: int, end: int) -> float:
        samples = self.samples[self.index(start) + 1 : self.index(end) + 1]
        return max((each.leap for each in samples), default=0.0)

    def is_flat(self, time: int) -> bool:
        """Whether it has kept one value for longer than a sensor with any noise would."""
        return time - self.samples[self.latest(time)].varied_at > STILL_TIME * 1e9

    def still_since(self, time: int) -> int:
        return self.samples[self.latest(time)].moved_at

    def _sample(self, index: int) -> Sample:
        reading = self.readings[index]
        time, value, reported = reading.time, reading.value[0], reading.covariance[0]
        if not index:
            return Sample(
                value, 0.0, 0.0, 1.0, 0, math.nan, 2 * reported, value, time, 0, value, time
            )
        before, gap = self.samples[index - 1], time - self.times[index - 1]
        last, integral, expected = before.value, before.integral, before.change_variance
        white, count, outliers = before.white, before.bends, before.outliers
        dt, change, noise = gap * 1e-9, value - last, white * reported
        if gap > LONGEST_GAP:
            return replace(
                before,
                value=value,
                integral=integral + last * dt,
                period=0.0,
                change=math.nan,
                mean=value,
                moved_at=time,
                level=value,
                varied_at=time,
                refused=False,
                leap=0.0,
            )

        # A leap counts once a second reading bears it out.
        usual = 2 * noise + self.density * dt
        burst = self._burst * (expected - 2 * noise) if expected > 2 * noise else 0.0
        bound = GATE * GATE * (usual + burst)
        again = value - self.readings[index - 1].value[0]
        if refused := change * change > bound and again * again > bound:
            outliers += 1
            value = last
        leap = (value - last) ** 2 / ((self.hardest * dt) ** 2 + 2 * noise + burst)
        # A change within the noise is mostly noise, and a larger one is motion.
        news = value - before.level
        level = value - news * noise / (2 * noise + news * news / 4) if self._memory else value
        if not self._memory:
            expected = usual
        elif change and before.change and (bend := change - before.change) and bend == bend:
            # In the second difference, smooth motion cancels and white noise is six times itself.
            # A step between two steady values is motion too.
            count += 1
            share = 1 / (count + 1 if count < self._memory else self._memory)
            # Its median is tracked, which manoeuvres hardly move.
            white *= math.exp(2.4 * (share if bend * bend > 6 * MEDIAN * noise else -share))
            white = white if white > LEAST_WHITE else LEAST_WHITE
            expected += share * (min(change * change, 25 * expected) - expected)

        share = dt / (STILL_TIME + dt)
        limit = min(4 * math.sqrt(noise * share / (2 - share)), CREEPING) + STANDING
        # Clipped, so that the mean is back inside its limit soon after a stop.
        mean = before.mean + share * (value - before.mean)
        if abs(mean) > 2 * limit:
            mean = math.copysign(2 * limit, mean)
        moves = value and (abs(mean) > limit or value * value > GATE * GATE * noise)
        integral += (last + value) / 2 * dt
        if before.refused and abs(again) < abs(value - last):  # it was no spike after all
            integral += (value - again - last) * (before.period + dt) / 2
        return Sample(
            value,
            integral,
            dt,
            white,
            count,
            change,
            expected,
            mean,
            time if moves else before.moved_at,
            outliers,
            level,
            time if again * again > FLAT * noise else before.varied_at,
            refused,
            leap,
        )
