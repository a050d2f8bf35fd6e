"""The published estimate in 3-D: the likeliest hypothesis, moved on to the present by the IMU."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.inertial.local_frame import Pose
from kalman_estimator.estimator.inertial.series import WINDOW
from kalman_estimator.estimator.inertial.standstill import GATE, rest_variances
from kalman_estimator.estimator.prediction import COAST, LOST
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.arrays import Array, diagonals, transposed
from kalman_estimator.filters.bank import Bank
from kalman_estimator.models.model import FORWARD, TURN, Vantage
from kalman_estimator.models.strapdown import (
    ANGLE,
    POSITION,
    RATE,
    SPEED,
    TURN_RATE,
    VELOCITY,
    Kinematics,
    body_twist,
)
from kalman_estimator.sensors.channels.channel import NEVER, seconds

SETTLED = 1_000_000_000  # ns of readings before which the bank cannot have found a standstill
TURNING = 0.5  # s for which a turn is extrapolated
TWIST = slice(SPEED.start, RATE.stop)
PLANAR = [0, 1, 5, 6, 7, 11]  # where x, y, yaw, vx, vy and the yaw rate are among the twelve
PLANAR_BLOCK = np.ix_(PLANAR, PLANAR)


class Spatial(NamedTuple):
    """Twelve values in the order of `spatial_row`, and what it takes to move them on."""

    mean: Array
    covariance: Array
    best: Bank  # the hypothesis that is moved on,
    shift: Array  # and what the others add to its mean,
    turn: Array  # as a rotation too,
    spread: Array  # and to its covariance
    clock: int  # the delay state of the sensor that is taken to be on time


def base_at(
    setup: Setup, state: State, x: Array, time: int, clock: int
) -> tuple[Kinematics, Vantage, float]:
    """The base by the IMU's readings since the state. Also the s that those do not cover."""
    assert setup.imu and setup.inertial
    start, motion = state.time, None
    time = start if start == NEVER else max(time, start)
    if is_standing(setup, state, time):
        x, time = x.copy(), start
        x[:, VELOCITY] = x[:, TURN_RATE] = 0.0
    elif state.aligned:
        end = max(setup.imu.covered_until(start, time), start)
        motion = setup.imu.motion(start, end, end)
        motion = motion and setup.imu.newest_rates(motion, end)
    blind = seconds(time - start) - (motion.dt if motion else 0.0)
    turning = 0.0 if motion else min(blind, TURNING)
    ahead, left, up = state.imu_lever or (0.0, 0.0, 0.0)
    vantage = Vantage(-complex(ahead, left), -up, motion.dt if motion else turning, motion)
    body = setup.inertial.point(x, vantage, clock)
    if blind > turning:  # it goes straight on for a while, and then stops
        coast = min(blind, seconds(COAST)) - turning
        body.H[:, POSITION] += body.H[:, SPEED] * coast
        body = body._replace(
            position=body.position + body.velocity * coast,
            velocity=body.velocity * (blind <= seconds(COAST)),
            rate=body.rate * 0.0,
        )
    return body, vantage, min(blind, seconds(LOST))


def is_standing(setup: Setup, state: State, end: int) -> bool:
    """Whether it was parked, and the IMU reads as it did. At first only wheels can tell."""
    series, start = setup.imu, state.time
    assert series
    if not series.covers(start - SETTLED, start):
        wheels = [setup.series[index] for index, each in setup.rates.items() if each.rolls]
        if wheels and all(
            each.covers(end, end) and each.still_since(end) == each.times[0] for each in wheels
        ):
            return True
    if not state.parked:
        return False
    if not series.covers(start - WINDOW, end):
        return False
    before, since = series.means(start - 5 * WINDOW, start), series.means(start - WINDOW, end)
    noise = before[6:] + since[6:] + rest_variances(setup.priors)
    return bool((np.square(since[:6] - before[:6]) / noise).sum() < 2 * GATE)


def describe(
    setup: Setup, state: State, bank: Bank, time: int, clock: int
) -> tuple[Kinematics, Array, Array]:
    """The base in each hypothesis, its twist, and the covariance of its pose and twist."""
    assert setup.inertial
    body, vantage, blind = base_at(setup, state, bank.x, time, clock)
    twist, H_twist = body_twist(body)
    H = np.concatenate([body.H[:, : ANGLE.stop], H_twist], axis=1)
    covariances = H @ bank.P @ transposed(H)
    noise = np.zeros(12)
    if motion := vantage.motion:
        turned, sped = motion.variances[:3], motion.variances[3:]
        noise = np.concatenate([sped * motion.dt**2 / 3, turned, sped, motion.latest_variances[:3]])
    elif not state.parked:
        noise[RATE.start : RATE.stop - 1] = setup.inertial.tilt_variance
    else:
        noise[RATE] = setup.priors.steady_rate**2
    if blind:
        linear, angular = setup.inertial.noise.manoeuvres[[FORWARD, TURN]]
        speed = np.square(bank.x[:, VELOCITY]).sum(axis=1).max()
        noise[POSITION] += (speed * min(blind / 2, 1.0) ** 2 / 2 + linear * blind / 3) * blind**2
        noise[ANGLE] += setup.inertial.tilt_variance * min(blind, 1.0)
        noise[ANGLE.stop - 1] += (bank.x[0, TURN_RATE] ** 2 + angular * blind / 3) * blind**2
        noise[SPEED] += linear * blind + speed * (blind > seconds(COAST))
        noise[RATE] += angular * blind
    diagonals(covariances)[:] += noise
    return body, twist, covariances


def pose_at(setup: Setup, state: State, spatial: Spatial, time: int) -> Pose:
    return pose_of(spatial, base_at(setup, state, spatial.best.x, time, spatial.clock)[0])


def pose_of(spatial: Spatial, body: Kinematics) -> Pose:
    return Pose(body.position[0] + spatial.shift[POSITION], spatial.turn.dot(body.attitude[0]))


def moved_on(setup: Setup, state: State, spatial: Spatial, time: int) -> tuple[Pose, Array, Array]:
    """The pose, the twelve values and their covariance."""
    body, twists, covariances = describe(setup, state, spatial.best, time, spatial.clock)
    pose = pose_of(spatial, body)
    return pose, twelve(pose, twists[0] + spatial.shift[TWIST]), covariances[0] + spatial.spread


def twelve(pose: Pose, twist: Array) -> Array:
    return np.array([*pose.position.tolist(), *pose.angles(), *twist.tolist()])
