"""Runs the steps in order of time, and rewinds so that a late reading gives the in-order result.

The bank steps to each position, range and heading, and at least every STRIDE. Rates, tilts and
commands are only filed, for the steps to look up. The bank stays LAG behind the newest of those,
which spares it a rewind for each one that is a little late. An inertial model fuses everything at
a delayed horizon, so that it has the readings of an IMU that is later than the other sensors.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from kalman_estimator.estimator.inertial.series import LOOKAHEAD, ImuSeries
from kalman_estimator.estimator.prediction import COAST
from kalman_estimator.estimator.reading_buffer import ReadingBuffer
from kalman_estimator.estimator.series import LONGEST_GAP, Series
from kalman_estimator.estimator.setup import LONGEST_DELAY, Setup
from kalman_estimator.estimator.state import Outcome, State
from kalman_estimator.estimator.step import step
from kalman_estimator.estimator.tilt import Tilts
from kalman_estimator.sensors.channels.channel import NEVER, Kind, Reading

STRIDE = 250_000_000  # ns: short enough for a turn to be an arc
LAG = 150_000_000  # ns
BATCH = 200_000_000  # ns
PATIENCE = 500_000_000  # ns for which the bank waits for the readings of its IMU
CAPACITY = 20_000  # readings of each kind; bounds memory even if the clock stands still
KEPT_LONGER = LONGEST_GAP + round(2 * LONGEST_DELAY * 1e9)  # ns before a step that it may look up


class Step(NamedTuple):
    time: int
    reading: Reading | None
    outcome: Outcome
    residuals: Mapping[int, float]


class Snapshot(NamedTuple):
    steps: int  # how many it includes,
    events: int  # and how many of those had a reading
    state: State


class History:
    def __init__(
        self, setup: Setup, state: State, settled: Callable[[int, list[Step]], None]
    ) -> None:
        """`settled` is given a time, and the steps after it that can change no more."""
        self.setup, self.state, self._settled = setup, state, settled
        self.span = round(setup.config.history * 1e9)
        self.events: list[Reading] = []  # the readings that get a step each
        self.steps: list[Step] = []
        self.newest = self._oldest = NEVER
        self._snapshots = [Snapshot(0, 0, state)]
        self._stale_from: int | None = None  # steps after this time looked up inputs since changed
        self._ran_at = NEVER
        self._set_at = NEVER  # of the last pose that was set by hand, which waits for no horizon
        self.inputs: dict[int, ReadingBuffer] = {}
        self.inputs |= {**setup.series, **setup.tilts}
        for index in range(len(setup.channels)):
            if setup.kind(index) == Kind.COMMAND:
                self.inputs[index] = setup.commands
            elif setup.imu and setup.kind(index) == Kind.INERTIAL:
                self.inputs[index] = setup.imu

    def add(self, reading: Reading, dropped: Counter[tuple[int, str]]) -> None:
        time, channel = reading.time, reading.channel
        if time > self.newest:
            self._oldest, self.newest = (time if self.newest == NEVER else self._oldest), time
        elif time < self.newest - self.span or time < self._snapshots[0].state.time:
            dropped[channel, "too_old"] += 1
            return
        elif time < self._oldest:
            self._oldest, self._stale_from = time, NEVER
        if (series := self.inputs.get(channel)) is not None:
            if not series.add(reading):
                dropped[channel, "repeated"] += 1
                return
            if len(series.times) > 8 * CAPACITY:  # the clock stands still
                series.forget(CAPACITY)
            first_use = time - LOOKAHEAD if series is self.setup.imu else time
            if first_use <= self.state.time:
                self._stale_from = min(first_use - 1, self._stale_from or first_use)
            if not self.setup.textbook or isinstance(series, Tilts):
                return
        place = bisect_left(self.events, reading)
        if self.events[place : place + 1] == [reading]:
            dropped[channel, "repeated"] += 1
            return
        self.events.insert(place, reading)
        if self.setup.kind(channel) == Kind.SET_POSE:
            self._set_at = time
        self._rewind(lambda each: each.events <= place and not self._passed(each, time))

    def has_due_event(self, now: int) -> bool:
        done, events = self._snapshots[-1].events, self.events
        if done == len(events):
            return False
        return events[done].time <= self._horizon(now) or done + CAPACITY < len(events)

    def is_behind(self, now: int) -> bool:
        """Whether `catch_up` has work. Changed inputs wait for a step that is due anyway."""
        if self.has_due_event(now) or self.state.time == NEVER:
            return self.newest != NEVER
        if self._stale_from is not None and now - self._ran_at > STRIDE:
            return True
        if now - LAG < self.state.time + STRIDE and not self.setup.textbook:
            return False  # no stride is shorter
        return self.next_stop(self.state) <= self._stride_horizon(now)

    def catch_up(self, now: int, horizon: int | None = None) -> None:
        if (stale := self._stale_from) is not None:
            self._rewind(lambda each: each.state.time <= stale)
        self._stale_from, self._ran_at = None, now
        horizon = self._stride_horizon(now) if horizon is None else horizon
        while True:
            done, stop = self._snapshots[-1].events, self.next_stop(self.state)
            event = self.events[done] if done < len(self.events) else None
            if event and self.has_due_event(now):
                self._step(*((stop, None) if stop < event.time else (event.time, event)))
            elif self.state.time == NEVER or (stop <= horizon and (not event or stop < event.time)):
                self._step(stop, None)
            else:
                break
        self._settle()

    def finish(self) -> None:
        """Runs every reading that is left, and lets go of all steps."""
        if self.newest != NEVER:
            self.catch_up(self.newest + PATIENCE * bool(self.setup.inertial), self.newest)
            if self.state.time < self.newest:
                self._step(self.newest, None)
            self._let_go(len(self._snapshots) - 1)

    def next_stop(self, state: State) -> int:
        """The latest time for the step after this state."""
        if state.time == NEVER:
            return self._oldest
        # Strides lengthen through a long silence, which so costs only its logarithm.
        silence = state.time - state.measured_at
        stride = (
            max(STRIDE, (silence - COAST) // 2) if self.setup.reckons else max(COAST, silence // 2)
        )
        for series in self.inputs.values() if silence > COAST else ():
            if not isinstance(series, Series | ImuSeries):
                continue
            if series.covers(state.time, state.time):
                stride = STRIDE
            elif (resumed := series.index(state.time) + 1) < len(series.times):
                stride = min(stride, max(series.times[resumed] - state.time, STRIDE))
        lapse = self.setup.commands.lapse(state.time) if self.setup.textbook else NEVER
        return lapse if state.time < lapse < state.time + stride else state.time + stride

    def _horizon(self, now: int) -> int:
        """Up to which readings are fused. A delayed one moves in batches, to share costs."""
        if (imu := self.setup.imu) is None:
            return now
        if imu.times and now - imu.times[-1] < PATIENCE:
            now = min(now, imu.times[-1] - LOOKAHEAD)
        return max(now // BATCH * BATCH, self._set_at)

    def _stride_horizon(self, now: int) -> int:
        return min(min(now, self.newest) - LAG, self._horizon(now))

    def _passed(self, snapshot: Snapshot, time: int) -> bool:
        """Whether a reading at this time should have come before the snapshot's last step."""
        if not snapshot.steps:
            return False
        last = self.steps[snapshot.steps - 1]
        return last.reading is None and last.time >= max(time, self._oldest + 1)

    def _step(self, time: int, reading: Reading | None) -> None:
        self.state, outcome = step(self.setup, self.state, time, reading)
        self.steps.append(Step(self.state.time, reading, outcome, self.state.residuals))
        snapshots, count = self._snapshots, len(self.steps)
        snapshots.append(Snapshot(count, snapshots[-1].events + (reading is not None), self.state))
        # The further back, the fewer: a rewind then costs at most twice the steps that it must.
        for index in range(len(snapshots) - 3, 0, -1):
            later = snapshots[index + 1].steps
            if later - snapshots[index - 1].steps <= count - later:
                del snapshots[index]

    def _rewind(self, is_valid: Callable[[Snapshot], bool]) -> None:
        while len(self._snapshots) > 1 and not is_valid(self._snapshots[-1]):
            self._snapshots.pop()
        self.state = self._snapshots[-1].state
        del self.steps[self._snapshots[-1].steps :]

    def _settle(self) -> None:
        cutoff = self.newest - self.span - STRIDE
        for index in range(len(self._snapshots) - 1, 0, -1):
            if self._snapshots[index].state.time < cutoff or (
                index == 1 and len(self.steps) > CAPACITY
            ):
                self._let_go(index)
                break

    def _let_go(self, index: int) -> None:
        steps, events, state = self._snapshots[index]
        self._settled(self._snapshots[0].state.time, self.steps[:steps])
        del self.steps[:steps], self.events[:events]
        self._snapshots = [
            Snapshot(each.steps - steps, each.events - events, each.state)
            for each in self._snapshots[index:]
        ]
        for series in self.inputs.values():
            old = bisect_right(series.times, state.time - KEPT_LONGER) - 1
            series.forget(max(old, 0))
