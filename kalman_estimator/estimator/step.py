"""The filter's one step: predict every hypothesis to a time, and fuse the reading made there."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator import (
    faults,
    headings,
    hypotheses,
    redundancy,
    repeats,
    start,
    transitions,
)
from kalman_estimator.estimator.prediction import begin_span, predict
from kalman_estimator.estimator.rates import SURPRISE, Span, measured_axes
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import Outcome, State, Status
from kalman_estimator.estimator.vantage import vantage_of
from kalman_estimator.filters import kalman, robust
from kalman_estimator.filters.arrays import diagonals, semidefinite, symmetric
from kalman_estimator.filters.bank import Bank
from kalman_estimator.models.kinematic import RATES
from kalman_estimator.sensors.channels.channel import INPUTS, Kind, Reading

MOST_SHRINKAGE = 1e12  # of a variance in one update, beyond which even Joseph's form loses P
HELD, WAITING = Outcome(Status.HELD), Outcome(Status.WAITING, 0.0)


class Trial(NamedTuple):
    """What became of a reading, and how the hypothesis that led before the step fared."""

    outcome: Outcome
    surprised: bool
    size: float = 0.0  # the square of its innovation, plus what was to be expected


def step(setup: Setup, before: State, time: int, reading: Reading | None) -> tuple[State, Outcome]:
    """`before` is left as it was."""
    state = before.fork()
    if reading and reading.channel in state.channels:
        state.channels[reading.channel] = copy.copy(state.channels[reading.channel])
        if not repeats.adds_anything(setup, state, reading):
            return state, HELD
    span = begin_span(
        setup, state, time, may_wait=bool(reading and reading.channel in setup.absolutes)
    )
    state.bank = state.bank.copy()
    if setup.textbook or (reading and reading.channel not in setup.absolutes):
        return state, plain_step(setup, state, span, reading)
    if waiting := reading and not prepare(setup, state, reading):
        reading = None

    bank = state.bank.copy()
    outcome, surprised, size = advance(setup, state, bank, span, reading)
    if surprised or transitions.are_due(state, reading):
        # The step is run again, now also with each thing that may just have changed.
        changes = transitions.gather(setup, state, span, reading, surprised, size)
        bank = hypotheses.branch(state.bank, changes, state.driven)
        outcome = advance(setup, state, bank, span, reading).outcome
        headings.equalise_headings(setup, state, bank)
        bank = hypotheses.reduce(setup.layout, bank)
    bank.P = symmetric(bank.P)  # every update magnifies what rounding has left uneven
    state.bank = bank
    transitions.conclude(setup, state)
    if reading:
        tally(setup, state, reading, outcome)
    faults.review(setup, state)
    return state, WAITING if waiting else outcome


def advance(setup: Setup, state: State, bank: Bank, span: Span, reading: Reading | None) -> Trial:
    """Predict, update and weigh, for every hypothesis at once."""
    leader = bank.leader()
    surprised = bool(predict(setup, state, bank, span)[leader] > 0)
    if reading is None:
        return Trial(HELD, surprised)

    channel, channel_state = setup.absolutes[reading.channel], state.channels[reading.channel]
    observation = channel.observe(
        bank, channel_state, reading, vantage_of(setup, state, bank, reading)
    )
    found = kalman.innovation(bank.P, *observation)
    likelihood = robust.judge(found, channel.degrees, setup.priors.outlier_share)
    measured = measured_axes(setup, bank, span)
    fixed = channel.unobservable(bank, channel_state, measured)
    fixed = headings.hold_yaw(setup, state, bank, reading, measured, fixed)
    bank.log_weight += channel_state.independence * likelihood.log_likelihood
    setup.layout.plus(bank.x, kalman.update(bank.P, found, likelihood.weight, fixed))
    channel.learn(bank, channel_state, found, likelihood)

    axes, winner = found.value.shape[1], bank.leader()
    status = Status.OUTLIER if likelihood.outlier[winner] else Status.FUSED
    return Trial(
        outcome_of(found, winner, status, likelihood.weight[winner]),
        surprised or bool(found.nis[leader] > SURPRISE + 2 * axes),
        float(np.square(found.value[leader]).sum() + found.S[leader].trace()) / axes,
    )


def prepare(setup: Setup, state: State, reading: Reading) -> bool:
    """Readies the bank for an absolute reading. Says whether there is anything to compare."""
    channel, channel_state = setup.absolutes[reading.channel], state.channels[reading.channel]
    channel_state.height = reading.lever[2] * (
        not (setup.inertial or state.tilt.known(reading.time))
    )
    channel_state.parked = state.parked
    if len(setup.sources) > 1:
        redundancy.compare(setup, state, reading)
    heard_again = start.remember_range(setup, state, reading)
    is_velocity = setup.kind(reading.channel) == Kind.VELOCITY
    if state.first_fix and state.first_fix.channel != reading.channel:
        state.first_fix = None
    is_source = reading.channel in setup.sources
    if is_source and all(state.channels[each].latest is None for each in setup.sources):
        start.widen_given_pose(setup, state, reading)
    if is_source and (state.first_fix or not state.located):
        return start.start(setup, state, reading, heard_again)
    start.meet_first_height(setup, state, reading)
    if is_velocity and not state.located:
        return False  # the start would forget the heading, and keep a speed of either sign
    if setup.kind(reading.channel) == Kind.HEADING:
        headings.initialise_yaw(setup, state, reading)
    state.bank = channel.prepare(state.bank, channel_state, reading)
    if (is_source or is_velocity) and setup.model.steers:
        state.bank = headings.split_lost_headings(state.bank)
    return True


def plain_step(setup: Setup, state: State, span: Span, reading: Reading | None) -> Outcome:
    """A pose that is set by hand, or `textbook: true`: every reading fused alone, at its word."""
    predict(setup, state, state.bank, span)
    if reading and setup.kind(reading.channel) == Kind.SET_POSE:
        start.set_pose(setup, state, reading)
    if not reading or setup.kind(reading.channel) in INPUTS:
        return HELD
    channel_state = state.channels[reading.channel]
    if rate := setup.rates.get(reading.channel):
        channel_state.variance, H = reading.covariance[0], np.zeros_like(state.bank.x)
        innovation = reading.value - rate.observe(state.bank, H, RATES, reading.lever)[:, None]
        observation = innovation, H[:, None], np.full((1, 1, 1), channel_state.variance)
    elif prepare(setup, state, reading):
        channel = setup.absolutes[reading.channel]
        observation = channel.observe(
            state.bank, channel_state, reading, vantage_of(setup, state, state.bank, reading)
        )
    else:
        return WAITING
    bank, found = state.bank, kalman.innovation(state.bank.P, *observation)
    setup.layout.plus(bank.x, kalman.update(bank.P, found))
    if len(bank) > 1:  # only until the heading is found
        bank.log_weight -= found.nis / 2 + found.log_sigma.sum(axis=1)
        state.bank = hypotheses.reduce(setup.layout, bank)
    if (diagonals(found.S) > MOST_SHRINKAGE * diagonals(found.R)).any():
        state.bank.P = semidefinite(state.bank.P)
    state.bank.P = symmetric(state.bank.P)
    outcome = outcome_of(found, bank.leader(), Status.FUSED, 1.0)
    tally(setup, state, reading, outcome)
    return outcome


def outcome_of(found: kalman.Innovation, index: int, status: Status, weight: float) -> Outcome:
    values, variances = found.value[index].tolist(), diagonals(found.S[index]).tolist()
    return Outcome(status, float(weight), tuple(values), tuple(variances))


def tally(setup: Setup, state: State, reading: Reading, outcome: Outcome) -> None:
    """The counts are part of the state, so that a rewind takes them back."""
    channel_state = state.channels[reading.channel]
    if setup.kind(reading.channel) not in (Kind.YAW_RATE, Kind.HEIGHT, Kind.HEADING):
        state.measured_at = state.time
    if outcome.status == Status.OUTLIER:
        channel_state.outliers += 1
        return
    channel_state.fused, channel_state.fused_at = channel_state.fused + 1, reading.time
    nis = sum(v * v / S for v, S in zip(outcome.innovation, outcome.variance, strict=True))
    channel_state.nis += 0.02 * (min(nis / len(outcome.variance), 25) - channel_state.nis)
