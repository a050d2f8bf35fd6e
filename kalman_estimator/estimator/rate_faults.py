"""The transitions of wheels and other rate sensors that are more than one channel's failure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from kalman_estimator.estimator.headings import LOST_YAW
from kalman_estimator.estimator.hypotheses import unnoticed
from kalman_estimator.estimator.prediction import positioned_at
from kalman_estimator.estimator.rates import AGREEMENT, SURPRISE, Span, measured_axes, significant
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.filters.bank import ONSET, Bank, Transition
from kalman_estimator.models.model import FORWARD, OPEN_YAW, TURN, VX, YAW
from kalman_estimator.sensors.channels.channel import seconds

FORWARD_ODDS = 2.0  # that a robot sets off forward, if its speed does not say


def wheel_failures(setup: Setup, parents: Bank, span: Span) -> Iterator[Transition]:
    """The wheels' channels often fail together, and a robot off the ground can move any way."""
    if not (modes := wheel_modes(setup, span)):
        return
    failures = [("wheels", modes, setup.priors.wheel_fault)]
    if setup.model.sliding is not None:
        failures.append(("carried", [*modes, setup.model.sliding], setup.priors.sliding))
    for name, own, probability in failures:
        children = parents[(parents.modes[:, own] == 0).any(axis=1) & (len(own) > 1)]
        begun = children.modes[:, own].any()
        children.modes[:, own] = np.maximum(children.modes[:, own], ONSET)
        yield Transition(name, math.sqrt(probability) if begun else probability, children)


def wheel_spin(setup: Setup, parents: Bank, span: Span) -> Iterator[Transition]:
    """A robot can come to rest or go back unseen, while its wheels seem to go on."""
    for channel in (setup.rates[index] for index in span.covered):
        if channel.rolls and channel.axis == FORWARD:
            moves = np.square(parents.x[:, VX]) > SURPRISE * parents.variances[:, VX]
            moves &= parents.variances[:, YAW] < OPEN_YAW  # or it would stand in for the heading
            children = parents[moves & channel.trusted(parents)]
            children.modes[:, channel.fault] = ONSET
            reach = 1.0 if channel.wrong_sign is None else 0.5  # that mode covers going back
            children.reset(VX, 0.0, np.square(reach * children.x[:, [VX]]))
            yield Transition("wheels spin", setup.priors.wheel_fault, children)


def wheel_recovery(setup: Setup, bank: Bank, span: Span) -> Iterator[Transition]:
    """A brief fault may be over before it has come to lead, and is proved only afterwards."""
    modes = wheel_modes(setup, span)
    failed = np.flatnonzero((bank.modes[:, modes] > 1.0).any(axis=1))
    if len(failed):
        child = bank[[failed[bank.log_weight[failed].argmax()]]]
        child.modes[:, modes] = 0.0
        yield Transition("wheels recover", setup.priors.recovery, child, margin=6.0)


def wheel_modes(setup: Setup, span: Span) -> list[int]:
    return [setup.rates[index].fault for index in span.covered if setup.rates[index].rolls]


def sign_changes(
    setup: Setup, state: State, parents: Bank, span: Span, most: float, may_show: bool
) -> Iterator[Transition]:
    """One is begun only where it `may_show`, or another speed can check it.

    It has put the position off by `most` m² at most.
    """
    speeds = [index for index in span.covered if setup.rates[index].axis == FORWARD]
    if len(speeds) == 1:  # while the heading is open, reversing would only stand in for it
        parents = parents[parents.variances[:, YAW] < OPEN_YAW]
    for index in speeds if setup.priors.wrong_sign and setup.priors.reverse_time else ():
        channel, series = setup.rates[index], setup.series[index]
        z = significant(series.at(span.end)[0], series.noise(series.index(span.end)))
        if (mode := channel.wrong_sign) is None or not z:
            continue
        if z < -AGREEMENT:
            state.signed |= {index}
        others = span._replace(covered=[each for each in speeds if each != index])
        checked = may_show | measured_axes(setup, parents, others)[:, FORWARD]
        odds = sign_odds(setup, state, parents, index, z, checked)
        if not len(children := parents[odds > 0]):
            continue
        children.log_weight += np.log(odds[odds > 0] / odds.max())
        children.modes[:, channel.fault] = 0.0
        children.modes[:, mode] = ONSET * (children.modes[:, mode] == 0)
        # It has gone the wrong way since the last stop, or since the last position.
        unchecked = min(state.since_stop, seconds(span.end - positioned_at(setup, state)))
        opposed = z * channel.sign(children) * children.x[:, VX] < 0
        setup.kinematic.reverse(children, opposed, min(most, (2 * z * unchecked) ** 2))
        yield Transition(f"{channel.name} sign", odds.max(), children)


def sign_odds(
    setup: Setup, state: State, parents: Bank, index: int, z: float, checked: Mask
) -> Array:
    """An inverted speed has been wrong all along. An unsigned one changes only at a stop.

    Neither may have the robot reverse from the start, which would excuse any heading that is half
    a turn off. For a speed that is left out anyway, either is only another explanation.
    """
    priors, channel = setup.priors, setup.rates[index]
    excluded_for, wrong_for = parents.modes[:, channel.fault], parents.modes[:, channel.wrong_sign]
    odds = np.where(excluded_for, priors.recovery, priors.wrong_sign) * checked
    unnoticed_for = np.maximum(state.driven - excluded_for - wrong_for, 0.0)
    unnoticed_for[z * channel.sign(parents) > 0] = math.inf
    has_stopped = state.driven - state.since_stop > priors.reverse_time
    if z > 0 and has_stopped and index not in state.signed:
        unnoticed_for = np.minimum(unnoticed_for, state.since_stop)
        ended = wrong_for > state.since_stop
        odds[ended], unnoticed_for[ended] = FORWARD_ODDS, state.since_stop
    return np.asarray(odds * np.exp(-unnoticed_for / priors.reverse_time))


def other_culprits(
    setup: Setup, state: State, parents: Bank, span: Span, size: float
) -> Iterator[Transition]:
    """Of two sensors of one rate that disagree, the sound one has been left out."""
    for index, other in permutations(span.covered, 2):
        sound, faulty = setup.rates[index], setup.rates[other]
        residual = state.residuals.get(index, 0.0)
        if sound.axis != faulty.axis or abs(residual) < AGREEMENT:
            continue
        if not (mistaken := faulty.trusted(parents) & ~sound.trusted(parents)).any():
            continue
        children, rate = parents[mistaken], VX + sound.axis
        lasted = children.modes[:, sound.fault].copy()
        children.log_weight += np.log(unnoticed(lasted))
        if sound.axis == TURN:
            children.widen(YAW, np.minimum(np.square(residual * lasted), LOST_YAW))
        children.widen(setup.model.position, size)
        children.reset(rate, 0.0, np.square(abs(residual) + np.abs(children.x[:, [rate]])))
        children.modes[:, sound.fault], children.modes[:, faulty.fault] = 0.0, ONSET
        sound.forget_calibration(children)
        faulty.forget_calibration(children)
        yield Transition(f"{faulty.name} instead", faulty.errors.fault, children)
