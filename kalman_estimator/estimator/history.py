"""Keeps recent readings in order of time, so that a late one gives the in-order result.

Adding a reading only files it. The filter catches up when an estimate is wanted, and so
rewinds once for any number of late readings.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray

from kalman_estimator.estimator.snapshots import Snapshot, restore, save
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.output import read_out
from kalman_estimator.maths.prediction import predict
from kalman_estimator.maths.records import Outcome, Reading, Setup, State
from kalman_estimator.maths.step import step

SPACING = 8  # readings from one snapshot to the next
HANDFUL = 8 * SPACING  # old readings that are worth moving the others up for
CAPACITY = 20_000  # readings; bounds memory even if the clock stands still
TOO_OLD, REPEATED = 0, 1  # the columns of History.dropped


class History(NamedTuple):
    span: int  # ns
    readings: list[Reading]
    outcomes: list[Outcome]  # of the first readings: those that the state includes
    snapshots: list[Snapshot]  # the state before every SPACING-th of those
    dropped: NDArray[Any]  # counts, by channel
    keeps_log: bool  # whether readings that can no longer change move to the two lists below
    settled_readings: list[Reading]
    settled_outcomes: list[Outcome]


def add(state: State, history: History, reading: Reading) -> None:
    readings = history.readings
    if len(readings) == 0 or reading > readings[-1]:
        readings.append(reading)
        return
    place = find_place(readings, reading)
    if reading.time < readings[-1].time - history.span or (
        place == 0 and len(readings) >= CAPACITY
    ):
        history.dropped[reading.channel, TOO_OLD] += 1
    elif place > 0 and readings[place - 1] == reading:
        history.dropped[reading.channel, REPEATED] += 1
    else:
        if place < len(history.outcomes):
            rewind(state, history, place // SPACING)
        readings.insert(place, reading)


def overfull(history: History) -> bool:
    """Whether to catch up now, though no estimate is wanted."""
    return len(history.readings) > CAPACITY + SPACING


def look_ahead(setup: Setup, state: State, time: int, row: Array) -> None:
    """Writes the estimate at `time` into `row`. Later updates start from the last reading."""
    before = save(state)
    predict(setup, state, time)
    read_out(setup, state, row)
    restore(state, before)


def catch_up(setup: Setup, state: State, history: History, time: int) -> None:
    readings, outcomes = history.readings, history.outcomes
    surplus = len(readings) - CAPACITY
    for index in range(len(outcomes), len(readings)):
        reading = readings[index]
        if reading.time > time and index > surplus:
            break
        if index % SPACING == 0 and index == len(history.snapshots) * SPACING:
            history.snapshots.append(save(state))
        outcomes.append(step(setup, state, reading))
    old = 0
    while old + SPACING < len(outcomes) and (
        readings[old + SPACING].time < readings[-1].time - history.span or old + SPACING <= surplus
    ):
        old += SPACING
    if old >= (SPACING if surplus > 0 else HANDFUL):
        settle(history, old)


def find_place(readings: list[Reading], reading: Reading) -> int:
    """Ties in time are broken by content, so that the order of arrival never matters."""
    low, place = 0, len(readings)
    while low < place:
        middle = (low + place) // 2
        if reading < readings[middle]:
            place = middle
        else:
            low = middle + 1
    return place


def rewind(state: State, history: History, snapshot: int) -> None:
    restore(state, history.snapshots[snapshot])
    del history.snapshots[snapshot + 1 :]
    del history.outcomes[snapshot * SPACING :]


def settle(history: History, count: int) -> None:
    """Lets go of the oldest readings: a multiple of SPACING, or all that have been run."""
    if history.keeps_log:
        for index in range(count):
            history.settled_readings.append(history.readings[index])
            history.settled_outcomes.append(history.outcomes[index])
    del history.readings[:count]
    del history.outcomes[:count]
    del history.snapshots[: (count + SPACING - 1) // SPACING]
