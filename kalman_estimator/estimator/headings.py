"""Keeps several headings in the running, for as long as one Gaussian will not do."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.estimator import hypotheses
from kalman_estimator.estimator.rates import SURPRISE
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.arrays import Mask
from kalman_estimator.filters.bank import ESTABLISHED, Bank
from kalman_estimator.models.model import FORWARD, UNKNOWN_YAW, YAW, X
from kalman_estimator.sensors.channels.channel import Kind, Reading

HEADINGS = 6
LOST_YAW = 1.0  # rad²: beyond it one Gaussian will not do


def all_headings(parents: Bank) -> Bank:
    bank, step = parents.repeated(HEADINGS), math.tau / HEADINGS
    turns = np.tile(np.arange(HEADINGS) * step, len(parents))
    bank.reset(YAW, (bank.x[:, YAW] + turns)[:, None], (step / 2) ** 2)
    return bank


def other_than_own(parents: Bank) -> Bank:
    return all_headings(parents)[np.arange(len(parents) * HEADINGS) % HEADINGS > 0]


def split_lost_headings(bank: Bank) -> Bank:
    """As after a long outage. The position can no longer be trusted to lie across the heading."""
    if not (lost := (bank.variances[:, YAW] > LOST_YAW) & (bank.weights() > 0.05)).any():
        return bank
    children = all_headings(bank[lost])
    children.widen(slice(X, X + 2), children.variances[:, X : X + 2].sum(axis=1, keepdims=True))
    children.log_weight -= math.log(HEADINGS)
    return Bank.joined([bank[~lost], children])


def equalise_headings(setup: Setup, state: State, bank: Bank) -> None:
    """Standing tells no heading from another, so chance must not let one of them pull ahead."""
    leader, step = bank.leader(), math.tau / HEADINGS
    is_free = setup.inertial and not setup.inertial.in_body
    unmoved = (is_free or state.start_place is not None) and not state.restored
    unknown = bank.variances[leader, YAW] > 0.9 * (step / 2) ** 2
    if unmoved and unknown and setup.model.is_still(bank)[leader]:
        sectors = np.rint((bank.x[:, YAW] - bank.x[leader, YAW]) / step).astype(int) % HEADINGS
        best = np.full(HEADINGS, -math.inf)
        np.maximum.at(best, sectors, bank.log_weight)
        bank.log_weight -= best[sectors]


def hold_yaw(
    setup: Setup, state: State, bank: Bank, reading: Reading, measured: Mask, fixed: Mask | None
) -> Mask | None:
    """Adds the yaw to the `fixed` states of hypotheses that stand.

    A lever arm or a velocity then says nothing of it, though its changing Jacobian would.
    """
    kind = setup.kind(reading.channel)
    if kind == Kind.HEADING or not (
        kind == Kind.VELOCITY or any(reading.lever[:2]) or setup.inertial
    ):
        return fixed
    can_tell = measured[:, FORWARD] | (kind == Kind.VELOCITY) | (state.start_place is not None)
    fixed = np.zeros(bank.x.shape, bool) if fixed is None else fixed
    fixed[:, YAW] |= can_tell & setup.model.is_still(bank)
    return fixed


def initialise_yaw(setup: Setup, state: State, reading: Reading) -> None:
    """Turns a lost yaw to a heading, as a lever arm swings too far for a linear update.

    Before the robot has gone anywhere, what positions have seemed to say of the yaw is chance.
    The other headings stay in the running, for a sensor that is mounted wrong.
    """
    bank, channel_state = state.bank, state.channels[reading.channel]
    channel_state.swing = 2 * longest_lever(setup, state)
    sensors = (each for each in setup.absolutes if setup.kind(each) == Kind.HEADING)
    first = all(state.channels[each].latest is None for each in sensors)
    if first and state.restored:
        miss = math.remainder(reading.value[0] - bank.x[bank.leader(), YAW], math.tau)
        spread = bank.variances[bank.leader(), YAW] + reading.covariance[0]
        state.restored = bool(miss * miss < SURPRISE * spread)
    unmoved = first and state.start_place is not None and not state.restored
    if unmoved or (channel_state.swing and bank.variances[:, YAW].min() > LOST_YAW):
        bank.widen(slice(X, X + 2), channel_state.swing**2)
        bank.reset(YAW, reading.value[0], UNKNOWN_YAW)
        state.bank = bank = hypotheses.reduce(setup.layout, bank)
        # A pose's yaw stands or falls with its position.
        kinds = [each.quantity.kind for each in setup.channels[reading.channel].siblings]
        if unmoved and setup.model.steers and not (setup.textbook or Kind.POSITION in kinds):
            others = other_than_own(bank[bank.origin == ESTABLISHED])
            setup.absolutes[reading.channel].relocate(others, turned=True)
            others.log_weight += math.log(setup.priors.outlier_share / (HEADINGS - 1))
            state.bank = Bank.joined([bank, others])


def longest_lever(setup: Setup, state: State) -> float:
    readings = (state.channels[index].latest for index in setup.sources)
    return max((math.hypot(*each.lever[:2]) for each in readings if each), default=0.0)
