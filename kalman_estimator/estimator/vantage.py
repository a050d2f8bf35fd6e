"""Where and when a sensor made a reading, from the point and the time that the state describes."""

from __future__ import annotations

from kalman_estimator.estimator.inertial.series import LOOKAHEAD, WINDOW
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.bank import Bank
from kalman_estimator.models.model import Vantage
from kalman_estimator.sensors.channels.channel import Reading, seconds


def vantage_of(setup: Setup, state: State, bank: Bank, reading: Reading) -> Vantage:
    if setup.inertial:
        delay = setup.channels[reading.channel].delay
        return vantage_at(setup, state, bank, reading.time, reading.lever, delay)
    return Vantage(
        *state.tilt.level(reading.lever, reading.time), seconds(reading.time - state.time)
    )


def vantage_at(
    setup: Setup,
    state: State,
    bank: Bank,
    time: int,
    lever: tuple[float, ...],
    delay: int,
    window: int = WINDOW,
) -> Vantage:
    """A sensor is compared with what the IMU felt at its time, by the leader's delays."""
    assert setup.imu and setup.inertial
    x, y, z = (own - imus for own, imus in zip(lever, state.imu_lever or (0, 0, 0), strict=True))
    delays = bank.x[bank.leader()]
    then = time + round((delays[setup.inertial.delay] - delays[delay]) * 1e9)
    known = state.time + LOOKAHEAD
    motion = setup.imu.motion(state.time, then, known, window) if state.aligned else None
    return Vantage(complex(x, y), z, seconds(time - state.time), motion)
