"""The hypotheses that the estimate is simply wrong, and the robot is somewhere or some way else."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.estimator.headings import (
    HEADINGS,
    all_headings,
    longest_lever,
    other_than_own,
)
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.start import MOVED, VAGUE, placed
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.bank import ONSET, Bank, Transition
from kalman_estimator.models.model import OPEN_YAW, VX, YAW, X
from kalman_estimator.sensors.channels.channel import Kind, Reading, seconds

RELOCATION_MARGIN = 10.0  # log-likelihood that a relocation may lose while it settles


def relocations(
    setup: Setup, state: State, leader: Bank, reading: Reading, size: float
) -> Iterator[Transition]:
    """The robot is where this source says, facing as before or any other way, and all is well."""
    if math.inf in reading.variances[:2]:
        return  # one axis does not say where that is
    priors, model, leader = setup.priors, setup.model, leader.copy()
    # Had this been so since the leader's faults began, it would have been spared their cost.
    # Its own offset is left out, as the channel weighs the adoption of that.
    channel = setup.absolutes[reading.channel]
    own = [] if channel.fault is None else [channel.fault]
    lasted = np.delete(leader.modes[0], own + model.signs).max(initial=0.0)
    spared = math.exp(min(lasted / priors.fault_time, 50))
    # Early on, it is as likely that the first readings were the faulty ones.
    age = seconds(reading.time - state.located_at)
    young = priors.outlier_share * math.exp(-age / priors.fault_time)
    probability = max(min(priors.relocation * spared, priors.source_fault / 10), young)
    probability = max(probability, channel.relocation_odds)

    disputed_for = np.delete(leader.modes[0], model.signs).max(initial=0.0)
    signs = leader.modes[:, model.signs]
    leader.modes[:] = 0.0
    banks = [leader]
    if state.restored:
        size = max(size, MOVED**2)
    says_heading = channel.intermittent and len(channel.siblings) > 1
    stands = state.parked or (setup.inertial and model.is_still(leader)[0])
    is_open = setup.inertial and leader.variances[0, YAW] > OPEN_YAW
    if model.steers and (not stands or is_open or state.restored) and not says_heading:
        banks.append(all_headings(leader))
        banks[1].log_weight -= math.log(HEADINGS)
        banks[0].log_weight -= math.log(HEADINGS) * bool(is_open)
        for rate in setup.rates.values():
            rate.forget_calibration(banks[1])
    leader.modes[:, model.signs] = signs  # they go with the heading
    if state.parked and disputed_for and not setup.inertial:
        banks.append(driven_off(setup, leader, disputed_for))
    for turned, bank in enumerate(banks):
        model.restart_rates(bank, bool(turned))
        for absolute in setup.absolutes.values():
            absolute.relocate(bank, bool(turned))
    children = placed(setup, state, Bank.joined(banks), reading, size)
    # The jump is about as large as the innovation, though a position's variance must be far larger.
    axes = min(model.dimensions, 2) + (reading.height is not None)
    bonus = axes / 2 * math.log(VAGUE) * (setup.kind(reading.channel) == Kind.POSITION)
    children.log_weight += bonus
    name = channel.relocation
    yield Transition(
        name, priors.relocation and probability, children, margin=RELOCATION_MARGIN + bonus
    )


def driven_off(setup: Setup, leader: Bank, disputed_for: float) -> Bank:
    """The wheels died while they stood, and the sensors that seem to have failed are right."""
    bank = all_headings(leader) if setup.model.steers else leader.copy()
    bank.log_weight -= math.log(len(bank))
    bank.modes[:, [each.fault for each in setup.rates.values() if each.rolls]] = ONSET
    bank.x[:, VX] = setup.priors.hard_acceleration * disputed_for / 2
    return bank


def other_headings(setup: Setup, state: State, leader: Bank) -> Iterator[Transition]:
    """Until the robot has left a saved pose, nothing shows that it was not turned while off."""
    if state.restored and setup.model.steers:
        children = other_than_own(leader)
        children.widen(slice(X, X + 2), (2 * longest_lever(setup, state)) ** 2)
        odds = setup.priors.turned_while_off / len(children)
        yield Transition("turned while off", odds, children, margin=RELOCATION_MARGIN)
