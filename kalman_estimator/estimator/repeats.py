"""A reading that repeats the last exactly: either nothing has changed, or its sensor has frozen."""

from __future__ import annotations

import cmath
import math

from kalman_estimator.estimator.faults import FAR
from kalman_estimator.estimator.rates import measured_axes, span_of
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.blocks import ABSENT
from kalman_estimator.models.model import BASE, TURN, YAW, X, Y
from kalman_estimator.sensors.channels.channel import Kind, Reading
from kalman_estimator.sensors.channels.heading import SHORTEST_PERIOD

REPEATED = 1_100_000_000  # ns for which a driver may just be sending its last reading again
SLOWEST = 10_000_000_000  # ns: the same, for one whose readings have been coming that seldom
LEAST_MOTION = 0.1  # m, m/s or rad that a sensor must have missed to count as frozen
FREEZING = (Kind.POSITION, Kind.VELOCITY, Kind.HEADING)


def adds_anything(setup: Setup, state: State, reading: Reading) -> bool:
    channel, channel_state = setup.absolutes.get(reading.channel), state.channels[reading.channel]
    if channel is None or channel.is_news(channel_state, reading):
        channel_state.intervals = channel_state.intervals[1], reading.time - channel_state.news_at
        channel_state.frozen, channel_state.news_at = False, reading.time
        channel_state.news_place = None
        return True
    if not channel_state.frozen and repeat_holds(setup, state, reading):
        return True
    if not channel_state.frozen:
        channel_state.fused_at = reading.time
    elif channel_state.latest and channel.quantity.kind != Kind.POSITION:
        # Or the map's own turn would in the end pass for news.
        channel_state.latest = channel_state.latest._replace(value=reading.value)
    channel_state.fused += 1
    return False


def repeat_holds(setup: Setup, state: State, reading: Reading) -> bool:
    """Whether to fuse it. If other sensors show that its value has moved on, it is frozen."""
    channel, channel_state = setup.absolutes[reading.channel], state.channels[reading.channel]
    assert channel_state.latest
    kind, since = channel.quantity.kind, reading.time - channel_state.latest.time
    if kind not in FREEZING or (kind == Kind.HEADING and since <= SHORTEST_PERIOD):
        return False
    if kind == Kind.HEADING and not turn_is_measured(setup, state):
        return True
    here, given, variance = compare(setup, state, reading)
    if channel_state.news_place is None or (kind == Kind.HEADING and state.parked):
        channel_state.news_place = here
    period = min(channel_state.intervals) if max(channel_state.intervals) < SLOWEST else 0
    if since <= max(1.1 * period, REPEATED):
        return False
    if kind == Kind.POSITION and (state.parked or reading.time - state.measured_at > REPEATED):
        return True
    white = channel_state.variance * channel.white_ratio(state.bank)[state.bank.leader()]
    missed = abs(here - channel_state.news_place)
    if kind != Kind.POSITION:  # an estimate that has come round to the reading is no evidence
        missed = min(missed, abs(here - given))
    channel_state.frozen = missed > FAR * math.sqrt(white + variance) + LEAST_MOTION
    return kind == Kind.HEADING and not channel_state.frozen  # it may well be driving straight


def turn_is_measured(setup: Setup, state: State) -> bool:
    measured = measured_axes(setup, state.bank, span_of(setup, state.time, state.time))
    return bool(measured[state.bank.leader(), TURN])


def compare(setup: Setup, state: State, reading: Reading) -> tuple[complex, complex, float]:
    """The leader's estimate and the reading, as vectors in the plane, and the noise of a change.

    Dead reckoning makes the change of a pose precise. A velocity is estimated afresh.
    """
    kind, leader = setup.kind(reading.channel), state.bank.leader()
    x, P = state.bank.x[leader], state.bank.P[leader]
    if kind == Kind.POSITION:
        return complex(x[X], x[Y]), reading.place, 0.0
    if kind == Kind.HEADING:
        return cmath.exp(1j * x[YAW]), cmath.exp(1j * reading.value[0]), 0.0
    (velocity,), (H,) = setup.model.velocity(x[None], BASE, ABSENT)
    return complex(*velocity[:2]), reading.place, float((H[:2] @ P * H[:2]).sum())
