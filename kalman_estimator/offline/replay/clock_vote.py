"""Compares the clocks of a bag's sensors over a few seconds, and picks the one to go by."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalman_estimator.estimator.fusion import CLOCK_JUMP
from kalman_estimator.offline.results.tables import Table

CLOSE = 500_000_000  # ns within which two clocks are one
STRAYS = 2  # wrong stamps in a row that do not make a jump


class Clock(NamedTuple):
    """What one sensor's stamps read at the times when its messages were received. All in ns."""

    received: Table
    stamps: Table

    @property
    def lags(self) -> Table:
        return self.received - self.stamps

    def part(self, which: Table | slice) -> Clock:
        return Clock(self.received[which], self.stamps[which])

    def during(self, start: int, end: int) -> Clock:
        return self.part((self.received >= start) & (self.received <= end))

    def cleaned(self) -> Clock:
        """Without repeated stamps and strays. A median leaves steps and slopes as they are."""
        clock = self.part(np.diff(self.stamps, prepend=0) != 0)
        if len(clock.stamps) <= 2 * STRAYS:
            return clock
        lags = clock.lags
        around = sliding_window_view(np.pad(lags, STRAYS, mode="reflect"), 2 * STRAYS + 1)
        return clock.part(np.abs(lags - np.sort(around)[:, STRAYS]) <= CLOSE)

    def jumps(self) -> Table:
        """The index of the first stamp after each leap. A pause is no leap."""
        waits, steps = np.diff(self.received), np.diff(self.stamps)
        usual_step = max(float(np.median(steps)), 0.0)
        pace = max(usual_step / max(float(np.median(waits)), 1e5), 1.0)
        ahead = steps > np.maximum(waits * pace, usual_step) + CLOSE
        return np.flatnonzero(ahead | (steps < -CLOCK_JUMP)) + 1

    def longest_silence(self, start: int, end: int) -> int:
        waits = np.diff(np.clip(self.received, start, end), prepend=start, append=end)
        return int(waits.max())


class Vote(NamedTuple):
    leader: int  # the sensor whose clock is followed
    lead: int  # ns by which the promptest sensor on that clock beats it
    agreeing: set[int]
    disagreeing: set[int]


def vote(
    clocks: Mapping[int, Clock], candidates: list[int], span: tuple[int, int], latest: int
) -> Vote:
    """The candidate with whom the most sensors agree. Earlier candidates win ties.

    A sensor whose stamps trail by up to `latest` ns may just be slow to deliver.
    """
    leads = {one: _leads_over(clocks, one) for one in candidates}

    def close_to(sensor: int) -> list[int]:
        return [other for other, lead in leads[sensor].items() if abs(lead) <= CLOSE]

    def agreeing_with(sensor: int) -> set[int]:
        return {other for other, lead in leads[sensor].items() if -latest <= lead <= CLOSE}

    winner = max(candidates, key=lambda one: (len(close_to(one)), len(agreeing_with(one))))
    leader = min(
        (sensor for sensor in candidates if sensor in close_to(winner)),
        key=lambda sensor: clocks[sensor].longest_silence(*span),
    )
    lead = max(leads[leader][other] for other in close_to(leader))
    agreeing = agreeing_with(winner)
    return Vote(leader, lead, agreeing, leads[winner].keys() - agreeing)


def witnesses(
    clocks: Mapping[int, Clock], sensors: Collection[int], end: int, latest: int
) -> tuple[list[int], list[int]]:
    """The sensors whose clocks jump, if any does by `end`, and those seen to carry on anyway."""
    jumped_at, steady_until = {}, {}
    for sensor in sensors:
        received, jumps = clocks[sensor].received, clocks[sensor].jumps()
        steady_until[sensor] = received[jumps[0] - 1 if len(jumps) else -1]
        if len(jumps):
            jumped_at[sensor] = received[jumps[0]]
    first = min(jumped_at.values(), default=end + 1)
    if first > end:
        return [], list(sensors)
    steady = [
        sensor
        for sensor in sensors
        if steady_until[sensor] > first + latest and jumped_at.get(sensor, end + 1) > end
    ]
    return [sensor for sensor in jumped_at if sensor not in steady], steady


def _leads_over(clocks: Mapping[int, Clock], sensor: int) -> dict[int, int]:
    """By how much each clock is ahead of this sensor's of late, where the two can be compared."""
    leads = {other: _lead(clock, clocks[sensor]) for other, clock in clocks.items()}
    return {other: lead for other, lead in leads.items() if lead is not None} | {sensor: 0}


def _lead(clock: Clock, reference: Clock) -> int | None:
    if len(clock.stamps) > len(reference.stamps):  # the denser one interpolates better
        behind = _lead(reference, clock)
        return None if behind is None else -behind
    shared = clock.during(*reference.received[[0, -1]])
    if not len(shared.stamps):
        return None
    leads = lags_at(reference.received, reference.lags, shared.received) - shared.lags
    recent = np.sort(leads[len(leads) // 2 :])
    return int(recent[len(recent) // 2])


def lags_at(received: Table, lags: Table, times: Table) -> Table:
    """Linear interpolation that keeps every ns of a lag of fifty years."""
    after = np.clip(np.searchsorted(received, times, side="right"), 1, len(received) - 1)
    before = after - 1
    share = (times - received[before]) / np.maximum(received[after] - received[before], 1)
    change = np.clip(share, 0.0, 1.0) * (lags[after] - lags[before])
    return np.asarray(lags[before] + np.rint(change).astype(np.int64))


def without_delays(clock: Clock) -> Table:
    """The lags, less the peaks of messages that were held up. Slopes and steps stay."""
    width = int(np.clip(CLOSE // max(float(np.median(np.diff(clock.stamps))), 1.0), 2, 500))
    floor = sliding_window_view(np.pad(clock.lags, width - 1, mode="edge"), width).min(axis=1)
    return np.asarray(sliding_window_view(floor, width).max(axis=1))
