"""Commands become the control input u. One holds until the next, or until its timeout."""

from __future__ import annotations

import math

from kalman_estimator.maths.records import (
    SIDE_SPEED,
    SPEED,
    TURN_RATE,
    VELOCITY_COMMAND,
    VX,
    Reading,
    Setup,
    State,
)

RESPONSE_DOUBT = 0.5  # σ of how hard a base chases a velocity command, as a share of the model's
LAG_MEMORY = 120.0  # s
LONGEST_LAG = 1.5


def hold_command(setup: Setup, state: State, kind: int, reading: Reading) -> None:
    """`vector` is forward, sideways and turning; the variances are linear and angular."""
    memory, axes = state.memory, state.axes
    if reading.time > memory.commanded_until:
        for axis in range(len(axes)):
            axes[axis].reference = state.x[VX + axis]
    memory.commanded_until = reading.time + int(setup.command_timeout * 1e9 + 0.5)
    memory.commands_velocity = kind == VELOCITY_COMMAND
    axes[SPEED].command = reading.vector_x
    axes[SIDE_SPEED].command = reading.vector_y
    axes[TURN_RATE].command = reading.vector_z
    # An error that lasts one period moves the robot as white noise of this density does.
    axes[SPEED].command_density = reading.variance * setup.command_period
    axes[SIDE_SPEED].command_density = reading.variance * setup.command_period
    axes[TURN_RATE].command_density = reading.variance_y * setup.command_period


def push(setup: Setup, state: State, index: int, dt: float) -> tuple[float, float]:
    """One axis's commanded acceleration over dt, and the density of all its process noise."""
    memory, axis = state.memory, state.axes[index]
    density = setup.densities[index] * axis.agility
    if memory.time >= memory.commanded_until:
        return 0.0, density
    density += axis.command_density
    if not memory.commands_velocity:
        axis.unconfirmed += abs(axis.command) * dt
        return axis.command, density

    # Only changes of a velocity command push, so a base that runs slow or is blocked
    # leaves no standing error.
    response = setup.response_time + (memory.lag if index == SPEED else 0.0)
    change = (axis.command - axis.reference) * (1 - math.exp(-dt / response))
    axis.reference += change
    axis.unconfirmed += abs(change)
    acceleration = change / dt
    if index == SPEED and setup.adapt_motion:
        learn_lag(state, acceleration, dt)
    return acceleration, density + (RESPONSE_DOUBT * acceleration) ** 2 * response


def learn_lag(state: State, acceleration: float, dt: float) -> None:
    """A speed that trails its reference by a·lag while it changes is `lag` seconds late."""
    memory = state.memory
    shortfall = state.axes[SPEED].reference - state.x[VX]
    memory.lag_evidence += (acceleration**2 - memory.lag_evidence / LAG_MEMORY) * min(dt, 1.0)
    lag = memory.lag + acceleration * shortfall * dt / (memory.lag_evidence + 0.01)
    memory.lag = min(max(lag, 0.0), LONGEST_LAG)
