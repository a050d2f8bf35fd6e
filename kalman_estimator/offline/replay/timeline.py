"""Maps a recorder's receive times onto the clock of the sensors' stamps.

Mostly they are the same clock: the offset is then zero, and latency stays latency. Otherwise the
offset follows the sensors that agree with each other, a few seconds at a time, so it keeps up with
a simulation that runs slow, runs fast, pauses or starts again.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, pairwise, repeat
from typing import Any, NamedTuple, cast

import numpy as np

from kalman_estimator.estimator.clock import AHEAD
from kalman_estimator.estimator.fusion import CLOCK_JUMP
from kalman_estimator.offline.replay.clock_vote import (
    STRAYS,
    Clock,
    Vote,
    lags_at,
    vote,
    without_delays,
    witnesses,
)
from kalman_estimator.offline.results.tables import Table

# Receive time in ns, topic, message type, and the message: None if it could not be decoded.
Record = tuple[int, str, str, Any]

BLOCK_SPAN = 3_000_000_000  # ns of receive time in a block, at least...
FEWEST_STAMPS = 12  # ...and this many different stamps, so that it spans a pause...
MOST_RECORDS = 20_000  # ...but no more records than this
HANDFUL = 32  # records taken at a time
NOBODY = -1


class Block(NamedTuple):
    records: list[Record]
    received: Table
    stamps: Table
    sensors: Table  # NOBODY where the record has no say


class Timeline:
    """`sensors` numbers each topic that has a say. Lower numbers win ties.

    `latest` is the longest lag, in ns, that still counts as latency.
    """

    def __init__(self, sensors: Mapping[str, int], latest: int) -> None:
        self.offset = 0  # receive time less mapped time, of the latest record
        self._sensors, self._latest = sensors, latest
        self._now = 0
        self._forget()

    def mapped(self, records: Iterable[Record]) -> Iterator[tuple[list[int], list[Record]]]:
        """Lists of records with their times, which go back only when a new run begins."""
        blocks = self._blocks(iter(records))
        # Only a vote reads ahead: one block at a time stays in the processor's cache.
        ahead: list[Block] = []
        before: Block | None = None

        def following(block: Block) -> dict[int, Clock]:
            ahead.extend(islice(blocks, 1))
            return clocks_in(ahead[0]) if ahead and not restarts(block, ahead[0]) else {}

        while block := (ahead.pop() if ahead else next(blocks, None)):
            if before and restarts(before, block):
                self._forget()
            before = block
            yield self._times(block, following), block.records

    def _forget(self) -> None:
        self._on_recorder_clock = False
        self._leader = NOBODY
        self._outvoted: set[int] = set()
        self._tails: dict[int, Clock] = {}  # each sensor's last few stamps
        self._first_stamp = 0

    def _times(self, block: Block, following: Callable[[Block], dict[int, Clock]]) -> list[int]:
        heard, setback = clocks_in(block), self._latest + CLOCK_JUMP
        if heard and not self._first_stamp:
            self._first_stamp = int(block.stamps[block.sensors != NOBODY][0])
            setback = CLOCK_JUMP
        prompt = {
            each
            for each, clock in heard.items()
            if self._is_prompt(clock) or self._drifts(each, clock)
        }
        offsets = np.full(len(block.records), self.offset)
        trusted = heard.keys() - self._outvoted
        if trusted <= prompt and (trusted or self._on_recorder_clock):
            self._on_recorder_clock, offsets[:] = True, 0
            self._outvoted -= prompt
        elif heard:
            clocks = self._in_context(heard, following(block))
            if result := self._vote(clocks, block):
                offsets = self._offsets(block, clocks, result)
                setback = CLOCK_JUMP if len(clocks[result.leader].jumps()) else setback
        for sensor, clock in heard.items():
            tail = joined([self._tails.get(sensor), clock])
            self._tails[sensor] = tail.part(slice(-STRAYS - 1, None))
        self.offset = int(offsets[-1])
        return self._never_back(block.received - offsets, setback)

    def _is_prompt(self, clock: Clock) -> bool:
        """Whether its stamps can be on the recorder's clock."""
        lags = clock.lags
        if lags.min() < -AHEAD or lags.max() > self._latest:
            return False
        if self._on_recorder_clock or len(lags) < 2:
            return True
        early, late = np.array_split(lags, 2)
        return bool(abs(early.min() - late.min()) < AHEAD)  # else it only passes by

    def _drifts(self, sensor: int, clock: Clock) -> bool:
        """Whether it has only crept off the recorder's clock, which the estimator follows."""
        if not self._on_recorder_clock or sensor in self._outvoted or sensor not in self._tails:
            return False
        parts = [self._tails[sensor].lags, *np.array_split(clock.lags, min(len(clock.lags), 2))]
        return bool(
            np.ptp([part.min() for part in parts]) < AHEAD and np.ptp(clock.lags) < CLOCK_JUMP
        )

    def _in_context(self, heard: dict[int, Clock], later: dict[int, Clock]) -> dict[int, Clock]:
        clocks = {
            sensor: joined(
                [self._tails.get(sensor), heard.get(sensor), later.get(sensor)]
            ).cleaned()
            for sensor in heard.keys() | later.keys()
        }
        return {sensor: clock for sensor, clock in clocks.items() if len(clock.stamps) > 1}

    def _vote(self, clocks: dict[int, Clock], block: Block) -> Vote | None:
        """None if nobody has a good reason to move the offset."""
        start, end = int(block.received[0]), int(block.received[-1])
        trusted = sorted(
            clocks.keys() - self._outvoted,
            key=lambda one: (not self._is_prompt(clocks[one]), one != self._leader, one),
        )
        jumped, steady = witnesses(clocks, trusted, end, self._latest)
        if not steady and len(jumped) == 1 and self._is_own_fault(clocks[jumped[0]]):
            self._outvoted.update(jumped)
            return None
        if not steady and not jumped:
            return None
        result = vote(clocks, steady or jumped, (start, end), self._latest)
        self._outvoted -= result.agreeing
        if not len(clocks[result.leader].jumps()):  # else it may yet turn out to be the wrong one
            self._outvoted |= result.disagreeing
        self._leader = result.leader
        return result

    def _is_own_fault(self, clock: Clock) -> bool:
        """A lone sensor that leaps off the recorder's clock is wrong, unless it is in a loop."""
        jump = clock.jumps()[0]
        before, after = clock.stamps[jump - 1 : jump + 1]
        looped = after < before and abs(after - self._first_stamp) <= CLOCK_JUMP
        return self._is_prompt(clock.part(slice(jump))) and not looped

    def _offsets(self, block: Block, clocks: dict[int, Clock], result: Vote) -> Table:
        leader, (start, end) = clocks[result.leader], block.received[[0, -1]]
        jumps = [jump for jump in leader.jumps() if leader.received[jump - 1] <= end]
        agreeing = (clocks[sensor].during(start, end) for sensor in result.agreeing)
        if not jumps and any(len(clock.stamps) and self._is_prompt(clock) for clock in agreeing):
            self._on_recorder_clock = True
            return np.zeros_like(block.received)

        lags = without_delays(leader) - result.lead
        offsets = lags_at(leader.received, lags, block.received)
        own_lags = block.received - block.stamps
        for jump in jumps:
            old, new = lags[jump - 1 : jump + 1]
            since, until = leader.received[jump - 1 : jump + 1]
            between = (block.received >= since) & (block.received <= until)
            # The jump is at the first message of any sensor that is on the new time.
            moved = (np.abs(own_lags - new) < np.abs(own_lags - old)) & (block.sensors != NOBODY)
            offsets[between] = np.where(np.maximum.accumulate(moved[between]), new, old)
            if self._on_recorder_clock and jump == jumps[0]:
                offsets[(block.received <= until) & ~np.maximum.accumulate(moved & between)] = 0
        self._on_recorder_clock = False
        return offsets

    def _never_back(self, times: Table, setback: int) -> list[int]:
        """Time stands still rather than go back a little."""
        times = np.maximum(times, 0)
        cuts = np.flatnonzero(np.diff(times, prepend=self._now) < -setback)
        for run in np.split(times, cuts)[1:]:
            np.maximum.accumulate(run, out=run)
        first = times[: cuts[0]] if len(cuts) else times
        np.maximum.accumulate(np.maximum(first, self._now), out=first)
        self._now = int(times[-1])
        return cast(list[int], times.tolist())

    def _blocks(self, records: Iterator[Record]) -> Iterator[Block]:
        awaited = set(self._sensors.values())  # the first vote waits for all
        while True:
            taken: list[Record] = []
            different: set[int] = set()
            while len(taken) < MOST_RECORDS and (handful := list(islice(records, HANDFUL))):
                taken += handful
                if awaited or len(different) < FEWEST_STAMPS:
                    for _, topic, _, message in handful:
                        if topic in self._sensors:
                            awaited.discard(self._sensors[topic])
                            different.add(stamp_of(message))
                spanned = abs(taken[-1][0] - taken[0][0]) >= BLOCK_SPAN
                if spanned and not awaited and len(different) >= FEWEST_STAMPS:
                    break
            if not taken:
                return
            awaited.clear()
            yield from cut_where_recorder_restarts(taken, self._sensors)


def cut_where_recorder_restarts(
    records: list[Record], numbers: Mapping[str, int]
) -> Iterator[Block]:
    times, topics, _, messages = zip(*records, strict=True)
    columns = times, [*map(stamp_of, messages)], [*map(numbers.get, topics, repeat(NOBODY))]
    received, stamps, sensors = (np.frombuffer(array("q", each), np.int64) for each in columns)
    sensors[stamps <= 0] = NOBODY
    cuts = np.flatnonzero(np.diff(received) < -CLOCK_JUMP) + 1
    for start, end in pairwise([0, *cuts, len(records)]):
        in_order = np.maximum.accumulate(received[start:end])
        yield Block(records[start:end], in_order, stamps[start:end], sensors[start:end])


def restarts(block: Block, following: Block) -> bool:
    return bool(following.received[0] < block.received[-1] - CLOCK_JUMP)


def stamp_of(message: Any) -> int:
    """In ns; 0 if it has none."""
    try:
        stamp = message.header.stamp
    except AttributeError:
        return 0
    time: int = stamp.sec * 1_000_000_000 + stamp.nanosec
    return time


def clocks_in(block: Block) -> dict[int, Clock]:
    whole = Clock(block.received, block.stamps)
    sensors = set(np.unique(block.sensors).tolist()) - {NOBODY}
    return {sensor: whole.part(block.sensors == sensor) for sensor in sensors}


def joined(clocks: list[Clock | None]) -> Clock:
    present = [clock for clock in clocks if clock is not None]
    received, stamps = map(np.concatenate, zip(*present, strict=True))
    return Clock(np.maximum.accumulate(received), stamps)
