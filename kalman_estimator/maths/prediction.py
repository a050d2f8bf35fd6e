"""Moves the estimate forward in time: x ← f(x, u), P ← F P Fᵀ + Q."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.maths.arrays import add, cleared, floats, multiply, scale_symmetric
from kalman_estimator.maths.commands import push
from kalman_estimator.maths.covariance import restart
from kalman_estimator.maths.kalman import transform_first
from kalman_estimator.maths.models import FREE, PLANAR, advance
from kalman_estimator.maths.models.drive import Drive
from kalman_estimator.maths.records import (
    COS,
    NEVER,
    SIDE_SPEED,
    SIN,
    SPEED,
    TURN_RATE,
    VX,
    VY,
    YAW_RATE,
    Setup,
    State,
    gain,
    seconds,
)
from kalman_estimator.maths.tilt import slope_factors

STRIDE = 150_000_000  # ns: short enough for a turn to be a chord
TURN_COAST = 2_000_000_000  # ns without any measurement after which the estimate stops turning,
COAST = 5_000_000_000  # and stops altogether
LOST = 600_000_000_000  # by then P says "anywhere", and any more would only cost it precision
LONGEST_UNFADED = 0.25  # s
RATE_TIMEOUT = 1.5  # s of silence after which a rate counts as unmeasured
PARKED_DENSITY = 1e-10  # keeps P positive while nothing moves

# Dead reckoning errs by these random walks, beyond what the sensors' noise explains.
CREEP_PER_METRE = 0.01  # m/√m
CREEP_PER_RADIAN = 0.01  # m/√rad: no robot turns exactly about base_link
VEER_PER_METRE = 0.0005  # rad/√m
VEER_PER_RADIAN = 0.005  # rad/√rad


def predict(setup: Setup, state: State, time: int) -> None:
    memory = state.memory
    if memory.time == NEVER:
        memory.time = memory.measured_at = memory.moved_at = memory.located_at = time
    start = memory.time
    while memory.time < time:
        # Strides lengthen through a long silence, which so costs only its logarithm.
        until = min(time, memory.time + max(STRIDE, (memory.time - start) // 2))
        if memory.time < memory.commanded_until < until:
            until = memory.commanded_until
        if not setup.textbook:
            until = bound_coasting(setup, state, until)
        if memory.time - memory.measured_at < LOST:
            stride(setup, state, seconds(until - memory.time))
        memory.time = until


def stride(setup: Setup, state: State, dt: float) -> None:
    drive = drive_over(setup, state, dt)
    reckon_locally(setup, state, drive, dt)

    state.memory.unfaded += dt
    if state.memory.unfaded > LONGEST_UNFADED:
        fade_errors(state)
    F, Q = cleared(state.F), cleared(state.Q)
    for index in range(len(F)):
        F[index, index] = 1.0
    advance(setup.model, state, drive, dt, F, Q)
    transform_first(state.P, F)
    add(state.P[: len(Q)], Q)


def fade_errors(state: State) -> None:
    """Predicts the sensors' error states: Gauss-Markov processes, whose F and Q are diagonal.

    That can wait for a position or a heading. The errors of rates take hours to change.
    """
    kept = np.exp(state.decay * -state.memory.unfaded)
    state.memory.unfaded = 0.0
    multiply(state.x, kept)
    scale_symmetric(state.P, kept, state.spread * (1 - kept * kept))


def drive_over(setup: Setup, state: State, dt: float) -> Drive:
    memory, x, P = state.memory, floats(state.x), state.P
    if memory.parked:
        return Drive(0.0, 0.0, 0.0, PARKED_DENSITY, 0.0, PARKED_DENSITY, PARKED_DENSITY, 0.0, 0.0)
    forward, forward_density = push(setup, state, SPEED, dt)
    sideways, sideways_density = push(setup, state, SIDE_SPEED, dt) if setup.omni else (0.0, 0.0)
    turn, turn_density = push(setup, state, TURN_RATE, dt)

    position_density = 0.0
    turn_arm, yaw_density = dt / 2, turn_density * dt * dt / 12  # white acceleration, exactly
    if not setup.textbook:
        axis = state.axes[TURN_RATE]
        waited = seconds(memory.time - axis.measured_at) + dt
        if waited < 1.5 * axis.interval:
            # Encoders and gyros average over their interval, so no turn hides between two
            # readings: each change of rate counts as if it came half-way.
            turn_arm, yaw_density = waited - axis.interval / 2, 0.0
        if measured(state, SPEED):
            position_density = memory.roughness * creep_density(state)
            yaw_density += memory.roughness * VEER_PER_METRE**2 * abs(x[VX])
        yaw_density += VEER_PER_RADIAN**2 * abs(x[YAW_RATE])
        silence = memory.time - memory.measured_at
        if silence >= TURN_COAST:
            turn = 0.0
            # The robot may have gone any way, at the speed it had or now might have.
            position_density += (x[VX] * x[VX] + P[VX, VX]) * (seconds(silence) + dt / 2)
        if silence >= COAST:
            forward = sideways = 0.0
    if setup.model == PLANAR and not memory.heading_known:
        # An unsure speed in an unsure direction: a product that no Jacobian sees.
        position_density += P[VX, VX] * (P[COS, COS] + P[SIN, SIN]) * max(dt, STRIDE * 1e-9)
    return Drive(
        forward,
        sideways,
        turn,
        forward_density,
        sideways_density,
        turn_density,
        position_density,
        yaw_density,
        turn_arm,
    )


def creep_density(state: State) -> float:
    x = floats(state.x)
    return CREEP_PER_METRE**2 * math.hypot(x[VX], x[VY]) + CREEP_PER_RADIAN**2 * abs(x[YAW_RATE])


def measured(state: State, axis: int) -> bool:
    return seconds(state.memory.time - state.axes[axis].measured_at) < RATE_TIMEOUT


def bound_coasting(setup: Setup, state: State, until: int) -> int:
    """Stops an estimate that nothing feeds, and ends the stride where that is next due."""
    memory = state.memory
    silence = memory.time - memory.measured_at
    if silence < TURN_COAST:
        return min(until, memory.measured_at + TURN_COAST)
    memory.parked = memory.holds_yaw = False
    if not measured(state, TURN_RATE):
        halt(state, YAW_RATE)
    if silence < COAST:
        return min(until, memory.measured_at + COAST)
    halt(state, VX)
    if setup.omni or setup.model == FREE:
        halt(state, VY)
    return until


def halt(state: State, index: int) -> None:
    if state.x[index] != 0.0:
        restart(state, index, 0.0, state.P[index, index] + state.x[index] ** 2)


def reckon_locally(setup: Setup, state: State, drive: Drive, dt: float) -> None:
    """Integrates the velocities alone, into a pose that no fix can make jump."""
    memory, x = state.memory, floats(state.x)
    if memory.parked:
        return
    level_x, level_y, level_turn, extra_turn = slope_factors(memory)
    ahead = level_x * gain(state, SPEED) * (x[VX] + drive.forward * dt / 2) * dt
    aside = level_y * gain(state, SIDE_SPEED) * (x[VY] + drive.sideways * dt / 2) * dt
    turned = level_turn * gain(state, TURN_RATE) * (x[YAW_RATE] + drive.turn * dt / 2) * dt
    turned += extra_turn * dt
    yaw = memory.local_yaw + turned / 2
    if setup.model == FREE:  # its velocity is level already, and in the map
        ahead, aside, yaw = x[VX] * dt, x[VY] * dt, 0.0
    memory.local_x += math.cos(yaw) * ahead - math.sin(yaw) * aside
    memory.local_y += math.sin(yaw) * ahead + math.cos(yaw) * aside
    memory.local_yaw += turned
    memory.travel += math.hypot(ahead, aside)
    memory.travel_time += dt
