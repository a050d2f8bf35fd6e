"""The loops that are compiled. Each calls the same functions as the live node does."""

from __future__ import annotations

from typing import Any

from kalman_estimator.estimator.history import History, add, catch_up, look_ahead, overfull, settle
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.records import (
    FUSED,
    NEVER,
    Outcome,
    Reading,
    Setup,
    State,
    bare_outcome,
)
from kalman_estimator.maths.step import step
from kalman_estimator.offline.compiler import borrowed, empty_list
from kalman_estimator.offline.tables import Table


def run_queue(
    setup: Setup,
    state: State,
    history: History,
    readings: Any,
    ticks: Any,
    rows: Array,
    finish: bool,
) -> int:
    """A tick is how many readings came before it, and its time. Returns the count settled."""
    history, ticks, rows = borrowed((history, ticks, rows))
    tick = 0
    for index in range(len(readings) + 1):
        while tick < len(ticks) and ticks[tick][0] == index:
            catch_up(setup, state, history, ticks[tick][1])
            look_ahead(setup, state, ticks[tick][1], rows[tick])
            tick += 1
        if index < len(readings):
            add(state, history, as_reading(readings[index]))
            if overfull(history):
                catch_up(setup, state, history, NEVER)
    if finish:
        catch_up(setup, state, history, -NEVER)
        settle(history, len(history.outcomes))
    return len(history.settled_readings)


def run_in_order(setup: Setup, state: State, readings: Any, outcomes: Any) -> None:
    """Runs readings that are already sorted, such as an earlier run's log."""
    for index in range(len(readings)):
        put_outcome(outcomes[index], step(setup, state, as_reading(readings[index])))


def take_log(history: History, readings: Table, outcomes: Table) -> None:
    for index in range(len(readings)):
        put_reading(readings[index], history.settled_readings[index])
        put_outcome(outcomes[index], history.settled_outcomes[index])
    history.settled_readings.clear()
    history.settled_outcomes.clear()


def as_reading(row: Any) -> Reading:
    """From a row of a table, when compiled; else from anything with the same attributes."""
    return Reading(
        row.time,
        row.channel,
        row.value,
        row.variance,
        row.value_y,
        row.variance_y,
        row.lever_x,
        row.lever_y,
        row.lever_z,
        row.vector_x,
        row.vector_y,
        row.vector_z,
        row.beacon,
    )


def put_reading(row: Any, reading: Reading) -> None:
    row.time, row.channel, row.value, row.variance, row.value_y, row.variance_y = reading[:6]
    row.lever_x, row.lever_y, row.lever_z = reading[6:9]
    row.vector_x, row.vector_y, row.vector_z, row.beacon = reading[9:]


def put_outcome(row: Any, outcome: Outcome) -> None:
    row.verdict, row.weight, row.innovation, row.variance = outcome[:4]
    row.innovation_y, row.variance_y = outcome[4:]


def empty_history(span: int, dropped: Table, block: Table, reading: Reading) -> History:
    """`block` and `reading` are examples of what it will hold."""
    outcome = bare_outcome(FUSED)
    return History(
        span,
        empty_list(reading),
        empty_list(outcome),
        empty_list(block),
        dropped,
        True,
        empty_list(reading),
        empty_list(outcome),
    )
