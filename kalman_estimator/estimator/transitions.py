"""All that may just have changed, gathered from the model and the channels."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.estimator import hypotheses, rate_faults, relocation, start
from kalman_estimator.estimator.inertial import prediction as inertial
from kalman_estimator.estimator.prediction import lag_transitions
from kalman_estimator.estimator.rates import SURPRISE, Span, measured_axes
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.bank import Transition
from kalman_estimator.models.model import POSE
from kalman_estimator.sensors.channels.channel import NEVER, PLACING, Kind, Reading

PERIOD = 900_000_000  # ns: the priors' probabilities are for about this long
RELOCATION_PERIODS = 10_000_000_000, 1_900_000_000  # ns, as a rule and after a surprise


def are_due(state: State, reading: Reading | None) -> bool:
    if state.branched_at < (state.quiet.since or NEVER):  # it may just have come to rest
        return True
    if reading:
        return reading.time - state.channels[reading.channel].branched_at > PERIOD
    return state.time - state.branched_at > 2 * PERIOD


def gather(
    setup: Setup, state: State, span: Span, reading: Reading | None, surprised: bool, size: float
) -> Iterator[Transition]:
    """`size` is the square of the innovation that they are to explain."""
    state.branched_at = state.time
    if reading:
        channel, channel_state = setup.absolutes[reading.channel], state.channels[reading.channel]
        channel_state.branched_at = reading.time
        channel.review(state.bank, channel_state)
    parents = hypotheses.parents_of(state.bank)
    measured = measured_axes(setup, parents, span)
    may_move = surprised or not state.parked  # or nothing could tell a calibration
    if span.start == span.end and not setup.sources:
        # A child that ignored the very first rates would keep the speed's vague prior, and no
        # position would ever narrow it.
        span = span._replace(covered=[])
    for index in span.covered:
        yield from setup.rates[index].transitions(parents, may_move)
    yield from rate_faults.wheel_failures(setup, parents, span)
    may_show = bool(reading and shows_travel(setup, reading))
    if may_show or setup.inertial:
        yield from rate_faults.wheel_spin(setup, parents, span)
    yield from rate_faults.wheel_recovery(setup, state.bank, span)
    places = bool(reading and reading.channel in setup.sources)
    most = size * surprised if places else math.inf
    yield from rate_faults.sign_changes(setup, state, parents, span, most, may_show)
    if setup.inertial:
        yield from inertial.transitions(setup, setup.inertial, state, parents, span, surprised)
    if reading is None:
        return
    if not setup.inertial:
        yield from rate_faults.other_culprits(setup, state, parents, span, size * places)
    yield from setup.model.manoeuvres(parents, measured)
    if setup.inertial and surprised:
        yield setup.inertial.noise.aliasing(parents)
    yield from setup.model.transitions(parents, measured, may_move)
    yield from lag_transitions(setup, parents, span, measured)
    yield from channel.transitions(parents, channel_state, size)

    # More noise can excuse a fault or a manoeuvre, and then no single change is any better.
    # An IMU would have felt either.
    leader = parents[[0]]
    if calm := None if setup.inertial else channel.calmed(leader, channel_state):
        for name, probability, children, *_ in (
            Transition("", setup.priors.source_fault, calm.copy()),
            *rate_faults.wheel_failures(setup, calm, span),
            *setup.model.manoeuvres(calm, measured[:1], leaps_only=True),
        ):
            yield Transition(
                f"{channel.name} is calm, {name}", probability * setup.priors.recovery, children
            )

    start.note_departure(setup, state)
    yield from relocation.other_headings(setup, state, leader)
    wait = min(RELOCATION_PERIODS[surprised], state.relocated_at - state.located_at)
    if channel.intermittent:
        wait = 0 if surprised else -NEVER
    if places and state.time - state.relocated_at >= wait:
        state.relocated_at = state.time
        yield from relocation.relocations(setup, state, calm or leader, reading, size)


def shows_travel(setup: Setup, reading: Reading) -> bool:
    """Whether it can tell how far the robot goes, whichever way that is."""
    is_whole = math.inf not in reading.variances[:2]
    return is_whole and setup.kind(reading.channel) in (*PLACING, Kind.VELOCITY)


def conclude(setup: Setup, state: State) -> None:
    """Ends the leader's trial if it has won. A relocation that changes the pose is counted."""
    bank, leader = state.bank, state.bank.leader()
    runner_up = int(
        np.where(bank.origin == bank.origin[leader], -math.inf, bank.log_weight).argmax()
    )
    origin = hypotheses.establish(bank)
    for index, channel in setup.absolutes.items() if origin else ():
        if origin == hypotheses.origin_of(channel.relocation):
            x, y, yaw = np.square(setup.layout.minus(bank.x[leader], bank.x[runner_up])[POSE])
            var_x, var_y, var_yaw = SURPRISE * bank.variances[[leader, runner_up], POSE].sum(axis=0)
            if x + y > var_x + var_y or yaw > var_yaw:
                channel_state = state.channels[index] = state.channels[index].relocated()
                channel_state.agreed_for = 0.0
                channel_state.recoveries += 1
                channel_state.moved_by, channel_state.turned_by = math.sqrt(x + y), math.sqrt(yaw)
