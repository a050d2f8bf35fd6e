"""Dead reckoning from the bank's last step to the present, by the readings that came since.

It works on plain floats, so that every message can move the published estimate although the bank
steps only a few times a second.
"""

from __future__ import annotations

import cmath
from typing import NamedTuple

from kalman_estimator.estimator.prediction import COAST, LOST
from kalman_estimator.estimator.series import GATE, LONGEST_GAP
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.summary import CalibratedRate, Summary
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN
from kalman_estimator.sensors.channels.channel import NEVER, seconds

TURN_COAST = 2_000_000_000  # ns after its last measurement at which a turn is taken to end
COASTS = COAST, COAST, TURN_COAST  # by axis


class Axis(NamedTuple):
    """The motion along one axis."""

    distance: float = 0.0
    first_half: float = 0.0  # of that, in the first half of the time
    rate: float = 0.0  # at the end
    blind: float = 0.0  # s at the end for which nothing measured it
    noise: float | None = None  # variance of the rate, if a new reading gave it
    scale_variance: float = 0.0
    unseen: float = 0.0  # the distance that a late sensor has yet to show


class Motion(NamedTuple):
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
    ahead, aside = (along(setup, summary, axis, time, turn) for axis in (FORWARD, SIDEWAYS))
    slope = state.tilt.slope(state.time)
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
    sensor = live_sensor(summary, axis, end)
    since = sensor.series.times[max(sensor.series.index(end), 0)] if sensor else start
    stop = max(min(end, since + COASTS[axis]), min(start, end))
    middle, blind = (
        min((start + min(end, start + COAST)) // 2, stop),
        seconds(min(max(end - since, 0), LOST)),
    )
    if sensor:
        moved = measured(sensor, axis, start, middle, stop, turn)._replace(blind=blind)
    else:
        moved = Axis(rate * seconds(stop - start), rate * seconds(middle - start), rate, blind)
    if setup.commands.times and stop > since:
        push = setup.commands.push(since - summary.command_lag, stop - summary.command_lag)
        distance = moved.distance + push.mean[axis] * seconds(stop - max(since, start))
        moved = moved._replace(distance=distance, rate=moved.rate + push.change[axis])
    return moved if stop >= end else moved._replace(rate=0.0)


def live_sensor(summary: Summary, axis: int, time: int) -> CalibratedRate | None:
    """None after a leap, which is for the bank to judge."""
    start = summary.state.time
    for sensor in summary.sensors[axis]:
        series = sensor.series
        if series.times and series.times[-1] >= start - LONGEST_GAP:
            last = max(series.index(time), 0)
            dt = abs(seconds(series.times[last] - start))
            leap = sensor.gain * (series.samples[last].value - sensor.offset) - summary.rates[axis]
            doubt = summary.rate_variances[axis] + series.noise(last)
            doubt += series.density * dt + series.burst_variance(last, dt)
            return sensor if leap * leap <= GATE * GATE * doubt else None
    return None


def measured(
    sensor: CalibratedRate, axis: int, start: int, middle: int, end: int, turn: Axis
) -> Axis:
    series, gain, offset, scale_variance, _, late = sensor
    (first, at_start), (_, at_middle), (last, at_end) = map(series.at, (start, middle, end))
    index = max(series.index(end), 0)
    x, y, _ = series.readings[index].lever
    swing = (-y, x, 0.0)[axis]
    rate = gain * (series.samples[index].level - offset) - swing * turn.rate
    return Axis(
        distance=gain * (at_end - at_start - offset * seconds(end - start)) - swing * turn.distance,
        first_half=gain * (at_middle - at_start - offset * seconds(middle - start)),
        rate=rate,
        noise=series.noise(index) + scale_variance * rate * rate,
        scale_variance=scale_variance,
        unseen=gain * (last - first) * late,
    )


class LocalPose(NamedTuple):
    """The integral of the published twist, which no position and no rewind can make jump."""

    place: complex = 0j
    yaw: float = 0.0
    travel_time: float = 0.0  # s not parked

    def after(self, motion: Motion, steers: bool) -> LocalPose:
        duration, step, turned, _ = motion
        place = self.place + step * cmath.rect(1, self.yaw * steers)
        return LocalPose(place, self.yaw + turned, self.travel_time + duration)

    def before(self, motion: Motion, steers: bool) -> LocalPose:
        duration, step, turned, _ = motion
        place = self.place - step * cmath.rect(1, (self.yaw - turned) * steers)
        return LocalPose(place, self.yaw - turned, self.travel_time - duration)
