"""The smoother's loops, which may be compiled. They run the filter's own step.

That step also restarts states, widens priors and folds the heading search into YAW, so it has no
one F to smooth with. Instead the state is doubled: at each node its second half becomes a frozen
copy of the first. By the next node, P holds how the two have come to correlate, whatever was done
in between, and that is all that the Rauch-Tung-Striebel gain needs.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kalman_estimator.estimator.snapshots import restore, save
from kalman_estimator.maths.arrays import Array, assign, product, symmetric
from kalman_estimator.maths.drift import size_drift
from kalman_estimator.maths.heading import direction, settle_heading
from kalman_estimator.maths.models import FREE, PLANAR
from kalman_estimator.maths.output import read_out
from kalman_estimator.maths.prediction import predict
from kalman_estimator.maths.records import (
    ABSENT,
    DISTANCE,
    POSITION,
    VX,
    VY,
    YAW,
    Reading,
    Setup,
    State,
    X,
    Y,
    seconds,
)
from kalman_estimator.maths.step import prepare, step
from kalman_estimator.offline.loops import as_reading

RIDGE = 1e-14  # keeps correlations that have rounded to 1 invertible


def run_nodes(
    setup: Setup, state: State, readings: Any, nodes: Any, rows: Array, x: Array, P: Array
) -> None:
    """Filters from node to node. Each is a time, and how many of the readings lead up to it.

    If there are `rows` to fill, the state must be doubled, and it is smoothed back again. x and P
    come as the smoothed estimate at the last node, or NaN if nothing follows it, and leave as
    that of the moment before the first reading.
    """
    snapshots = [save(state)]
    done = 0
    for node in range(len(nodes)):
        time, count = nodes[node]
        if len(rows):
            freeze_copy(state, len(x))
        for index in range(done, count):
            reading = as_reading(readings[index])
            if len(rows):
                shield_copy(setup, state, reading, len(x))
            step(setup, state, reading)
        done = count
        predict(setup, state, time)
        if len(rows):
            snapshots.append(save(state))
    for node in range(len(rows) - 1, -1, -1):
        restore(state, snapshots[node])
        was_located, since = state.memory.located, state.memory.time
        restore(state, snapshots[node + 1])
        smooth_node(setup, state, was_located, seconds(state.memory.time - since), rows[node], x, P)


def freeze_copy(state: State, size: int) -> None:
    x, P = state.x, state.P
    for row in range(size):
        x[size + row] = x[row]
        for column in range(size):
            P[row, size + column] = P[size + row, column] = P[row, column]
            P[size + row, size + column] = P[row, column]


def shield_copy(setup: Setup, state: State, reading: Reading, size: int) -> None:
    """Offsets what the step will do to the copy if it narrows the prior of this sensor's drift.

    The filter does that with a made-up measurement. It changes the model from now on, and is no
    evidence about the past, which would grow surer each time that a claimed σ rose and fell.
    """
    channel = setup.channels[reading.channel]
    if channel.drift == ABSENT or channel.kind not in (POSITION, DISTANCE):
        return
    prepare(setup, state, reading)
    before = save(state)
    size_drift(setup, state, channel, reading)
    narrowed_x, narrowed_P = state.x[size:].copy(), state.P[size:, size:].copy()
    restore(state, before)
    x, P = state.x[size:], state.P[size:, size:]
    assign(x, x + (x - narrowed_x))
    assign(P, P + (P - narrowed_P))


def smooth_node(
    setup: Setup, state: State, was_located: bool, dt: float, row: Array, x: Array, P: Array
) -> None:
    """Reads the smoothed x and P out into `row`, and takes them back to the node before."""
    size = len(x)
    if not math.isfinite(state.x.sum() + state.P.sum()):
        row[:], x[:] = math.nan, math.nan
        return
    if not math.isfinite(x.sum() + P.sum()):
        assign(x, state.x[:size])
        assign(P, state.P[:size, :size])
    first_position = state.memory.located and not was_located
    earlier_x, earlier_P = step_back(state, x, P, first_position)
    if first_position:
        retrace(setup, earlier_x, x, dt)

    assign(state.x[:size], x)
    assign(state.P[:size, :size], P)
    if setup.model == PLANAR and not state.memory.heading_known:
        settle_heading(state)  # hindsight knows COS and SIN from the start of their search
    state.memory.holds_yaw = False  # in hindsight it was right all along
    read_out(setup, state, row)
    assign(x, earlier_x)
    assign(P, earlier_P)


def step_back(state: State, x: Array, P: Array, first_position: bool) -> tuple[Array, Array]:
    """The smoothed frozen copy, given the smoothed x and P of the present."""
    size = len(x)
    gain = regression(state.P, size)
    # The copy less what the present explains of it. As a product, its covariance stays positive.
    rest = np.zeros((size, 2 * size))
    for row in range(size):
        if first_position and row <= Y:
            # Locating forgets the position before, yet the robot was only a step away.
            gain[row, :] = 0.0
            gain[row, row] = 1.0
            continue
        rest[row, size + row] = 1.0
        for column in range(size):
            rest[row, column] = -gain[row, column]
    earlier_x = state.x[size:] + product(x - state.x[:size], gain.T)
    unexplained = product(rest, product(rest, state.P).T.copy())
    return earlier_x, symmetric(unexplained + product(gain, product(gain, P).T.copy()))


def regression(joint: Array, size: int) -> Array:
    """The gain from the first `size` states to the others. Those that are certain get none."""
    scale = np.zeros(size)
    for row in range(size):
        scale[row] = 1 / math.sqrt(joint[row, row]) if joint[row, row] > 0.0 else 0.0
    column = scale.reshape(size, 1)
    correlations = joint[:size, :size] * scale * column
    for row in range(size):
        correlations[row, row] = 1 + RIDGE
    gain: Array = (np.linalg.solve(correlations, joint[:size, size:] * column) * column).T.copy()
    return gain


def retrace(setup: Setup, earlier: Array, x: Array, dt: float) -> None:
    """Puts `earlier` where the robot was `dt` before it came to x."""
    cos, sin = (1.0, 0.0) if setup.model == FREE else direction(earlier, earlier[YAW])
    earlier[X] = x[X] - (cos * x[VX] - sin * x[VY]) * dt
    earlier[Y] = x[Y] - (sin * x[VX] + cos * x[VY]) * dt
