"""Dead reckoning from the bank's last step to the present, by the readings that came since.

It works on plain floats, so that every message can move the published estimate although the bank
steps only a few times a second.
"""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from typing import NamedTuple

from kalman_estimator.estimator.prediction import COAST, LOST
from kalman_estimator.estimator.series import GATE, LONGEST_GAP
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.summary import CalibratedRate, Summary
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN
from kalman_estimator.sensors.channels.channel import NEVER, seconds

TURN_COAST = 2_000_000_000  # ns after its last measurement at which a turn is taken to end
COASTS = COAST, COAST, TURN_COAST  # by axis


@dataclass(slots=True)
class Axis:
    """The motion along one axis."""

    distance: float = 0.0
    first_half: float = 0.0  # of that, in the first half of the time
    rate: float = 0.0  # at the end
    noise: float | None = None  # variance of the rate, if a new reading gave it
    scale_variance: float = 0.0
    unseen: float = 0.0  # the distance that a late sensor has yet to show
    blind: float = 0.0  # s at the end for which nothing measured it


@dataclass(slots=True)
class Motion:
    duration: float  # s; 0 while parked
    step: complex  # in the body at the start, or in the map for a model that does not steer
    turned: float
    axes: tuple[Axis, Axis, Axis]


STILL = Axis()
PARKED = Motion(0.0, 0j, 0.0, (STILL, STILL, STILL))


def reckon(setup: Setup, summary: Summary, time: int) -> Motion:
    """In two chords, on the slope."""
    state = summary.state
    if state.time == NEVER or (state.parked and still_parked(setup, state.time, time)):
        return PARKED
    turn = along(setup, summary, TURN, time, STILL)
    ahead = along(setup, summary, FORWARD, time, turn)
    aside = along(setup, summary, SIDEWAYS, time, turn)
    slope = summary.slope
    step = complex(slope.forward * ahead.distance, slope.sideways * aside.distance)
    turned = slope.turn * turn.distance
    if setup.model.steers:
        first = complex(slope.forward * ahead.first_half, slope.sideways * aside.first_half)
        half = slope.turn * turn.first_half
        first, step = first + 1j * summary.slip_arm * half, step + 1j * summary.slip_arm * turned
        step = first * cmath.rect(1, half / 2) + (step - first) * cmath.rect(1, (half + turned) / 2)
    return Motion(seconds(time - state.time), step, turned, (ahead, aside, turn))


def still_parked(setup: Setup, start: int, end: int) -> bool:
    return end - start < LONGEST_GAP and all(
        not series.times or series.still_since(end) <= start
        for index, series in setup.series.items()
        if setup.rates[index].rolls
    )


def along(setup: Setup, summary: Summary, axis: int, end: int, turn: Axis) -> Axis:
    """By the best sensor of the axis, or else at the last rate. Then commands push it."""
    if axis not in setup.model.axes and not summary.densities[axis]:
        return STILL
    start, rate = summary.state.time, summary.rates[axis]
    sensor, since = live_sensor(summary, axis, end)
    stop = end if end <= since + COASTS[axis] else max(since + COASTS[axis], min(start, end))
    middle = min((start + min(end, start + COAST)) // 2, stop)
    if sensor:
        moved = measured(sensor, axis, start, middle, stop, turn)
    else:
        moved = Axis(rate * seconds(stop - start), rate * seconds(middle - start), rate)
    if end > since:
        moved.blind = seconds(min(end - since, LOST))
    if setup.commands.times and stop > since:
        push = setup.commands.push(since - summary.command_lag, stop - summary.command_lag)
        moved.distance += push.mean[axis] * seconds(stop - max(since, start))
        moved.rate += push.change[axis]
    if stop < end:
        moved.rate = 0.0
    return moved


def live_sensor(summary: Summary, axis: int, time: int) -> tuple[CalibratedRate | None, int]:
    """And when the rate was last known. None after a leap, which is for the bank to judge."""
    start = summary.state.time
    for sensor in summary.sensors[axis]:
        series = sensor.series
        if series.times and series.times[-1] >= start - LONGEST_GAP:
            last = series.latest(time)
            since = series.times[last]
            dt = abs(seconds(since - start))
            leap = sensor.gain * (series.samples[last].value - sensor.offset) - summary.rates[axis]
            spread = summary.rate_variances[axis] + series.noise(last)
            spread += series.density * dt + series.burst_variance(last, dt)
            if leap * leap <= GATE * GATE * spread:
                return sensor, since
            break
    return None, start


def measured(
    sensor: CalibratedRate, axis: int, start: int, middle: int, end: int, turn: Axis
) -> Axis:
    series, gain, offset, scale_variance, _, late = sensor
    (first, at_start), (last, at_end) = series.at(start), series.at(end)
    index = series.latest(end)
    x, y, _ = series.readings[index].lever
    swing = (-y, x, 0.0)[axis]
    distance = gain * (at_end - at_start - offset * seconds(end - start)) - swing * turn.distance
    first_half = gain * (series.at(middle)[1] - at_start - offset * seconds(middle - start))
    rate = gain * (series.samples[index].level - offset) - swing * turn.rate
    noise = series.noise(index) + scale_variance * rate * rate
    return Axis(distance, first_half, rate, noise, scale_variance, gain * (last - first) * late)


class LocalPose(NamedTuple):
    """The integral of the published twist, which no position and no rewind can make jump."""

    place: complex = 0j
    yaw: float = 0.0
    travel_time: float = 0.0  # s not parked

    def after(self, motion: Motion, steers: bool) -> LocalPose:
        place = self.place + motion.step * cmath.rect(1, self.yaw * steers)
        return LocalPose(place, self.yaw + motion.turned, self.travel_time + motion.duration)

    def before(self, motion: Motion, steers: bool) -> LocalPose:
        yaw = self.yaw - motion.turned
        place = self.place - motion.step * cmath.rect(1, yaw * steers)
        return LocalPose(place, yaw, self.travel_time - motion.duration)
