"""What the filter has learned about one measured quantity, in that quantity's unit."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.faults import WRONG_SIGN, fault_probability
from kalman_estimator.estimator.inertial.series import ImuSeries
from kalman_estimator.estimator.log import rate_outcome
from kalman_estimator.filters.blocks import ABSENT
from kalman_estimator.sensors.channels.channel import NEVER, Kind

COUNTS = ("fused", "outliers", "recoveries", "faults", "slips")
RECENT = 50  # readings behind a rate's NIS


class Findings(NamedTuple):
    unit: str
    fused: int
    outliers: int
    recoveries: int
    slips: int
    faults: int
    fault_probability: float
    nis: float  # recent mean, per axis
    claimed_sigma: float  # of the latest reading, as reported or configured
    white_sigma: float
    drift_sigma: float
    calibration: dict[str, tuple[float, float]]  # scale, offset and delay: each value and its σ


def findings(engine: Engine, index: int) -> Findings:
    setup, state = engine.setup, engine.state
    nis, reported, white, drift = 1.0, 0.0, 1.0, 0.0
    if index in state.channels:
        nis, reported = state.channels[index].nis, state.channels[index].variance
    if channel := setup.absolutes.get(index):
        leader = state.bank[[state.bank.leader()]]
        white = channel.white_ratio(leader)[0]
        drift = channel.drift_variance(leader, state.channels[index])
    elif (series := setup.series.get(index)) and series.samples:
        reported, white = series.readings[-1].covariance[0], series.samples[-1].white
        outcomes = [
            rate_outcome(each, state.residuals.get(index, 0.0)) for each in series.samples[-RECENT:]
        ]
        if squares := [
            min(each.innovation[0] ** 2 / each.variance[0], 25)
            for each in outcomes
            if each.innovation
        ]:
            nis = sum(squares) / len(squares)
    elif (imu := imu_of(engine, index)) and imu.times:  # of its gyro about z
        first = imu.index(max(imu.times[-1] - 1_000_000_000, imu.resumed[-1], imu.times[0]))
        samples = len(imu.times) - first - 1
        reported = imu.means(imu.times[first], imu.times[-1])[8] * samples
    count = counts(engine, index)
    return Findings(
        unit=engine.quantities[index].unit,
        **{name: count[index, name] for name in COUNTS},
        fault_probability=fault_probability(setup, state, index),
        nis=nis,
        claimed_sigma=math.sqrt(reported),
        white_sigma=math.sqrt(reported * white),
        drift_sigma=math.sqrt(drift),
        calibration=calibration(engine, index),
    )


def counts(engine: Engine, index: int) -> Counter[tuple[int, str]]:
    """Since the estimator was made, whatever resets there have been."""
    state, numbers = engine.state, (0, 0, 0)
    if channel_state := state.channels.get(index):
        numbers = channel_state.fused, channel_state.outliers, channel_state.recoveries
    elif (series := engine.setup.series.get(index)) and series.samples:
        outliers = series.samples[-1].outliers
        numbers = series.forgotten + len(series.samples) - outliers, outliers, 0
    elif imu := imu_of(engine, index):
        numbers = imu.forgotten + len(imu.times), 0, 0
    faults = sum(count for (channel, _), count in state.fault_counts.items() if channel == index)
    is_speed = engine.setup.kind(index) <= Kind.SIDE_SPEED
    slips = (faults - state.fault_counts[index, WRONG_SIGN]) * is_speed
    found = zip(COUNTS, (*numbers, faults, slips), strict=True)
    return Counter({(index, name): engine.earlier[index, name] + count for name, count in found})


def fused_at(engine: Engine, index: int) -> int:
    if channel_state := engine.state.channels.get(index):
        return channel_state.fused_at
    return max((imu_of(engine, index) or engine.setup.series[index]).times[-1:], default=NEVER)


def imu_of(engine: Engine, index: int) -> ImuSeries | None:
    return engine.setup.imu if engine.setup.kind(index) == Kind.INERTIAL else None


def calibration(engine: Engine, index: int) -> dict[str, tuple[float, float]]:
    """reading = (1 + scale) × truth + offset, stamped `delay` late."""
    setup, bank, channel = engine.setup, engine.state.bank, engine.setup.channels[index]
    x, P = bank.x[bank.leader()].tolist(), bank.P[bank.leader()]

    def sigma(state: int, less: int = ABSENT) -> float:
        return math.sqrt(abs(P[state, state] + P[less, less] - 2 * P[state, less]))

    found = {name: (x[state], sigma(state)) for name, state in channel.calibration.items()}
    if "scale" in found and not setup.inertial and (rate := setup.rates.get(index)):
        gain = setup.model.gains[rate.axis]
        found["scale"] = (1 + x[rate.scale]) / (1 + x[gain]) - 1, sigma(rate.scale, gain)
    if any(each.delay != ABSENT for each in setup.channels):
        clock = engine.summary.clock
        found["delay"] = x[channel.delay] - x[clock], sigma(channel.delay, clock)
    return found
