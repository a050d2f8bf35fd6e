"""Copies of the state, to come back to."""

from __future__ import annotations

from typing import Any

from kalman_estimator.maths.records import State

Snapshot = Any  # compiled code keeps its state, and so its copies, in another form


def save(state: State) -> Snapshot:
    records = [vars(record).copy() for record in _records(state)]
    return state.x.copy(), state.P.copy(), state.decay.copy(), state.spread.copy(), records


def restore(state: State, snapshot: Snapshot) -> None:
    state.x[:], state.P[:], state.decay[:], state.spread[:], records = snapshot
    for record, values in zip(_records(state), records, strict=True):
        vars(record).update(values)


def _records(state: State) -> tuple[object, ...]:
    return (state.memory, *state.axes, *state.learned, *state.lanes)
