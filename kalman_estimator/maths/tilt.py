"""Which way is up. Tilt is not a state: it only corrects lever arms, speed and yaw rate."""

from __future__ import annotations

import math

from kalman_estimator.maths.records import (
    ORIENTATION,
    SPEED,
    VX,
    YAW_RATE,
    Memory,
    Reading,
    State,
    seconds,
)

GRAVITY = 9.80665
SETTLING_TIME = 2.0  # s over which gravity corrects the gyros
STALE = 1.0  # s after which the tilt counts as unknown
LEAST_UP = 0.7  # steeper than 45° is a wrong mounting or a crash, not a slope
FASTEST_TILT = 3.0  # rad/s


def tilt_known(memory: Memory) -> bool:
    return seconds(memory.time - memory.tilted_at) < STALE


def track_tilt(state: State, kind: int, reading: Reading) -> None:
    """`value` and `value_y` are the roll and pitch rates; `vector` is up, or the specific force."""
    memory = state.memory
    dt = seconds(reading.time - memory.tilted_at)
    fresh = dt < STALE
    if fresh and reading.channel != memory.tilt_source:
        return
    if max(abs(reading.value), abs(reading.value_y)) > FASTEST_TILT:
        return
    if kind == ORIENTATION:
        x, y, z = reading.vector_x, reading.vector_y, reading.vector_z
    elif fresh:
        x, y, z = blend_gravity(state, reading, dt)
    else:
        x, y, z = reading.vector_x / GRAVITY, reading.vector_y / GRAVITY, reading.vector_z / GRAVITY
    length = math.sqrt(x * x + y * y + z * z)
    if z <= LEAST_UP * length:
        return
    memory.up_x, memory.up_y, memory.up_z = x / length, y / length, z / length
    memory.pitch_rate = reading.value_y
    memory.tilt_speed = float(state.x[VX])
    memory.tilted_at, memory.tilt_source = reading.time, reading.channel


def blend_gravity(state: State, reading: Reading, dt: float) -> tuple[float, float, float]:
    """A complementary filter: turn by the gyros, then lean towards gravity."""
    memory = state.memory
    x, y, z = memory.up_x, memory.up_y, memory.up_z
    speed, turn = float(state.x[VX]), float(state.x[YAW_RATE]) * dt
    roll, pitch = reading.value * dt, reading.value_y * dt
    # The accelerometer also feels the robot speed up and corner, which the wheels tell us of.
    gained = cornering = 0.0
    if seconds(reading.time - state.axes[SPEED].measured_at) < STALE:
        gained = min(max(speed - memory.tilt_speed, -1.0), 1.0)
        cornering = speed * turn
    pull = 1 / (GRAVITY * SETTLING_TIME)
    keep = 1 - dt / SETTLING_TIME
    return (
        keep * (x + y * turn - z * pitch) + pull * (reading.vector_x * dt - gained),
        keep * (y + z * roll - x * turn) + pull * (reading.vector_y * dt - cornering),
        keep * (z + x * pitch - y * roll) + pull * reading.vector_z * dt,
    )


def slope_factors(memory: Memory) -> tuple[float, float, float, float]:
    """Level motion per unit of forward, sideways and turning motion; and yaw rate from pitching."""
    if not tilt_known(memory):
        return 1.0, 1.0, 1.0, 0.0
    squared = 1 - memory.up_x * memory.up_x
    cos_pitch = math.sqrt(squared)
    pitching = memory.pitch_rate * memory.up_y / squared
    return cos_pitch, memory.up_z / cos_pitch, memory.up_z / squared, pitching


def level_lever(memory: Memory, reading: Reading) -> tuple[float, float, float]:
    """The sensor's offset from the base: ahead, to the left and up, in level axes."""
    x, y, z = reading.lever_x, reading.lever_y, reading.lever_z
    if not tilt_known(memory):
        return x, y, z
    cos_pitch = math.sqrt(1 - memory.up_x * memory.up_x)
    upright = memory.up_y * y + memory.up_z * z
    return (
        cos_pitch * x - memory.up_x * upright / cos_pitch,
        (memory.up_z * y - memory.up_y * z) / cos_pitch,
        memory.up_x * x + upright,
    )
