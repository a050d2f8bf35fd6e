"""The bank as one estimate: the moments of the mixture, about the likeliest of its modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.headings import longest_lever
from kalman_estimator.estimator.inertial.local_frame import Pose
from kalman_estimator.estimator.inertial.output import (
    PLANAR,
    PLANAR_BLOCK,
    TWIST,
    Spatial,
    describe,
    twelve,
)
from kalman_estimator.estimator.series import Series
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.arrays import Array, Mask, diagonals, excess, symmetric, transposed
from kalman_estimator.filters.bank import Bank
from kalman_estimator.filters.blocks import ABSENT, wrapped
from kalman_estimator.models.constant_velocity import ConstantVelocity
from kalman_estimator.models.kinematic import Slope
from kalman_estimator.models.model import BASE, YAW, planar_rows
from kalman_estimator.models.strapdown import ANGLE, POSITION, attitudes_of, tilts_and_yaws

NEGLIGIBLE, AMBIGUOUS = 1e-4, 0.1  # probabilities
SIGNIFICANT = 3.0  # σ
YAW_HYSTERESIS = 0.4  # log-odds in favour of the last published yaw, so ties do not flicker


class CalibratedRate(NamedTuple):
    """A series that the leader trusts: rate = gain × (reading − offset)."""

    series: Series
    gain: float
    offset: float
    scale_variance: float
    offset_sigma: float
    lead: float  # s by which it is late


class Summary(NamedTuple):
    state: State
    mean: list[float]  # x, y, yaw and the three rates
    covariance: Array
    rates: list[float]  # those again, and their variances, as plain floats
    rate_variances: list[float]
    clock: int  # the delay state of the sensor that is taken to be on time
    ambiguous: bool  # whether a good part of the probability lies at another place
    # What dead reckoning needs: in the plane,
    sensors: Sequence[Sequence[CalibratedRate]] = ((), (), ())  # by axis
    densities: Sequence[float] = (0.0, 0.0, 0.0)  # of the process noise, by axis
    slip_arm: float = 0.0
    command_lag: int = 0  # ns
    slope: Slope = Slope()
    spatial: Spatial | None = None  # or in three dimensions


def summarise(
    setup: Setup, state: State, last_yaw: float | None = None, clock: int | None = None
) -> Summary:
    bank, weights = state.bank, state.bank.weights()
    kept = (weights > NEGLIGIBLE).nonzero()[0]
    clock = clock_of(setup, state) if clock is None else clock
    if setup.inertial:
        return summarise_in_space(setup, state, bank[kept], last_yaw, clock)
    model, x, weights = setup.kinematic, bank.x.take(kept, 0), weights[kept]
    place, (rates, H_rates) = model.locate(x, BASE, clock), model.twist(x)
    H = np.concatenate([planar_rows(place.H_position), place.H_yaw[:, None], H_rates], axis=1)
    covariances = H @ bank.P.take(kept, 0) @ transposed(H)
    means = np.array([place.position.real, place.position.imag, place.yaw, *rates.T]).T

    best = likeliest(means[:, 2], weights, last_yaw)
    offsets = means - means[best]
    offsets[:, 2] = wrapped(offsets[:, 2])
    near, facing = mode_of(best, offsets, covariances.diagonal(0, 1, 2))
    shift = mode_mean(offsets, weights * near, weights * facing, 2)
    covariance = mixed(covariances, offsets - shift, weights)
    if isinstance(model, ConstantVelocity) and not model.oriented:
        diagonals(covariance)[:2] += longest_lever(setup, state) ** 2 / 2

    leader = bank[kept[best : best + 1]]
    sensors = calibrated_rates(setup, leader, clock)
    measured = np.array([[bool(each) for each in sensors]])
    densities = model.process_noise(leader, measured) * model.moving_axes(leader)
    mean = (means[best] + shift).tolist()
    return Summary(
        state,
        mean,
        covariance,
        mean[3:],
        covariance.diagonal()[3:].tolist(),
        clock,
        bool(weights.dot(~near) > AMBIGUOUS),
        sensors,
        densities[0].tolist(),
        float(model.slip_arm(leader.x)[0]),
        round(leader.levels.item(0, setup.command_lag) * 1e9),
        state.tilt.slope(state.time),
    )


def summarise_in_space(
    setup: Setup, state: State, bank: Bank, last_yaw: float | None, clock: int
) -> Summary:
    body, twists, covariances = describe(setup, state, bank, state.time, clock)
    weights, spreads = bank.weights(), diagonals(covariances)[:, PLANAR]
    poses = np.column_stack([body.position[:, :2], bank.x[:, YAW]])
    best = likeliest(poses[:, 2], weights, last_yaw)
    apart = poses - poses[best]
    apart[:, 2] = wrapped(apart[:, 2])
    near, facing = mode_of(best, apart, spreads)
    turns = tilts_and_yaws(body.attitude @ body.attitude[best].T)
    offsets = np.hstack([body.position - body.position[best], turns, twists - twists[best]])
    shift = mode_mean(offsets, weights * near, weights * facing, 3)
    turn, covariance = (
        attitudes_of(shift[None, ANGLE])[0],
        mixed(covariances, offsets - shift, weights),
    )
    pose = Pose(body.position[best] + shift[POSITION], turn @ body.attitude[best])
    whole = twelve(pose, twists[best] + shift[TWIST])
    mean, planar = whole[PLANAR].tolist(), covariance[PLANAR_BLOCK]
    variances, ambiguous = planar.diagonal()[3:].tolist(), bool(weights[~near].sum() > AMBIGUOUS)
    spread = excess(covariance, covariances[best])
    spatial = Spatial(whole, covariance, bank[[best]], shift, turn, spread, clock)
    return Summary(state, mean, planar, mean[3:], variances, clock, ambiguous, spatial=spatial)


def mixed(covariances: Array, offsets: Array, weights: Array) -> Array:
    """The covariance of a mixture, about the point from which its means have these offsets."""
    within = weights.dot(covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    return symmetric(within + (offsets.T * weights).dot(offsets)) / sum(weights.tolist())


def likeliest(yaws: Array, weights: Array, last_yaw: float | None) -> int:
    """The hypothesis to publish. Rounding breaks no tie."""
    hysteresis = 0.0 if last_yaw is None else YAW_HYSTERESIS * np.cos(yaws - last_yaw)
    return int(np.rint((np.log(weights) + hysteresis) * 1e6).argmax())


def mode_of(best: int, offsets: Array, variances: Array) -> tuple[Mask, Mask]:
    """Those at its place, and those of them that face as it does. Columns begin x, y, yaw."""
    # Rounding can take a zero variance below zero, which would leave even the best one out.
    squares, spread = np.square(offsets).T, np.abs(variances + variances[best]).T
    near = squares[0] + squares[1] <= SIGNIFICANT**2 * (spread[0] + spread[1])
    return near, near & (squares[2] <= spread[2])


def mode_mean(offsets: Array, near: Array, facing: Array, dimensions: int) -> Array:
    """The position's mean by the weights `near`, and that of all else by `facing`."""
    mean = facing.dot(offsets) / sum(facing.tolist())
    mean[:dimensions] = near.dot(offsets[:, :dimensions]) / sum(near.tolist())
    return np.asarray(mean)


def calibrated_rates(setup: Setup, leader: Bank, clock: int) -> list[list[CalibratedRate]]:
    x, variances = leader.x[0].tolist(), leader.P[0].diagonal().tolist()
    sensors: list[list[CalibratedRate]] = [[], [], []]
    for index, series in setup.series.items():
        channel = setup.rates[index]
        if not leader.modes[0, channel.fault]:
            gain = setup.model.gains[channel.axis]
            sign = np.ravel(channel.sign(leader)).item()
            sensor = CalibratedRate(
                series,
                sign * (1 + x[gain]) / (1 + x[channel.scale]),
                x[channel.offset],
                variances[gain] + variances[channel.scale],
                math.sqrt(abs(variances[channel.offset])),
                x[channel.delay] - x[clock],
            )
            sensors[channel.axis].append(sensor)
    return sensors


def clock_of(setup: Setup, state: State) -> int:
    """The most precise position source defines time, unless others plainly find it late.

    One other position source is enough for that. Of the remaining sensors it takes them all, and
    at least two, because a wrong conclusion costs a car a metre for each tenth of a second.
    """
    heard = [index for index in setup.sources if state.channels[index].fused]
    if not heard:
        return ABSENT
    bank, leader = state.bank, state.bank.leader()
    x, P = bank.x[leader], bank.P[leader]

    def noise(index: int) -> float:
        return state.channels[index].variance * math.exp(
            bank.levels[leader, setup.absolutes[index].white]
        )

    def is_earlier(delay: int, than: int) -> bool:
        variance = P.item(delay, delay) + P.item(than, than) - 2 * P.item(delay, than)
        return bool(x.item(than) - x.item(delay) > SIGNIFICANT * math.sqrt(abs(variance)))

    if len(heard) > 1:
        heard.sort(key=noise)
    clock, *sources = (setup.channels[index].delay for index in heard)
    for delay in sources:
        clock = delay if is_earlier(delay, clock) else clock
    others = {each.delay for each in (*setup.rates.values(), setup.imu_channel) if each}
    if len(others) > 1 and all(is_earlier(delay, clock) for delay in others):
        return min(others, key=lambda delay: (P[delay, delay] - 2 * P[delay, clock], delay))
    return clock
