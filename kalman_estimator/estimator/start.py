"""Puts the robot on the map: at the start, by hand, and whenever the estimate may be wrong."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from kalman_estimator.estimator import hypotheses
from kalman_estimator.estimator.rates import SURPRISE
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.estimator.trilateration import Circle, likely_places
from kalman_estimator.filters.bank import ESTABLISHED, Bank, Transition
from kalman_estimator.filters.blocks import ABSENT
from kalman_estimator.models.model import UNKNOWN_YAW, YAW, X
from kalman_estimator.sensors.channels.absolute import ChannelState
from kalman_estimator.sensors.channels.channel import NEVER, Kind, Reading, seconds
from kalman_estimator.sensors.channels.distance import MOST_IN_VIEW, DistanceChannel

HEADINGS = 6
LOST_YAW = 1.0  # rad²: beyond it one Gaussian will not do
EXACT = 1e-3  # m or rad; a σ of zero would break whoever inverts the covariance
VAGUE = 1e6  # how much larger the position's variance is than that of the reading that sets it
RELOCATION_MARGIN = 10.0  # log-likelihood that a relocation may lose while it settles
MOVED = 1.0  # m: the least that counts as having left a place
RANGE_AGE = 2_000_000_000  # ns for which a range helps to find the robot


def initial_state(setup: Setup) -> State:
    config, bank = setup.config, Bank.single(setup.layout)
    setup.model.start(bank)
    channels = {index: each.state_type() for index, each in setup.absolutes.items()}
    state = State(
        bank, channels | {index: ChannelState() for index in setup.rates if setup.textbook}
    )
    if config.initial_pose is not None:
        sigma = config.initial_sigma
        set_pose(setup, state, pose_reading(0, 0, config.initial_pose, sigma.position, sigma.yaw))
    elif not setup.sources:
        # Nothing will ever say where the map is, so it is where the robot starts.
        yaw_sigma = math.sqrt(UNKNOWN_YAW) if setup.absolutes else EXACT
        set_pose(setup, state, pose_reading(0, 0, (0.0, 0.0, 0.0), EXACT, yaw_sigma))
    return state


def pose_reading(
    time: int, channel: int, pose: Sequence[float], position_sigma: float, yaw_sigma: float
) -> Reading:
    return Reading(time, channel, tuple(pose), (position_sigma**2, yaw_sigma**2))


def set_pose(setup: Setup, state: State, reading: Reading) -> None:
    (x, y, yaw), (position_variance, yaw_variance) = reading.value, reading.covariance
    bank = state.bank = state.bank[[state.bank.leader()]]
    if setup.model.dimensions > 1:
        bank.reset(YAW, yaw, yaw_variance)
        bank.x[:, YAW] -= setup.model.locate(bank.x, 0j, ABSENT).yaw - yaw
    move_to(setup, bank, complex(x, y), position_variance, 0j, ABSENT)
    for channel in setup.absolutes.values():
        channel.relocate(bank, turned=False)
    state.channels = {index: each.relocated() for index, each in state.channels.items()}
    state.located_at, state.first_fix = reading.time, None
    state.start_place, state.restored = None, False


def remember_range(setup: Setup, state: State, reading: Reading) -> bool:
    """Says whether that beacon has just been heard before."""
    channel, key = setup.channels[reading.channel], (reading.channel, reading.beacon)
    if not isinstance(channel, DistanceChannel):
        return False
    (x, y, z), known = channel.beacons[reading.beacon][1], state.circles
    radius = math.sqrt(max(reading.value[0] ** 2 - (z - reading.lever[2]) ** 2, 0.0))
    others = [
        each for each in known.items() if each[0] != key and reading.time - each[1].time < RANGE_AGE
    ]
    state.circles = dict([*others[-MOST_IN_VIEW:], (key, Circle(reading.time, x + 1j * y, radius))])
    return key in known


def start(setup: Setup, state: State, reading: Reading, heard_again: bool) -> bool:
    """Makes the first hypotheses from a position or from ranges, if there are enough.

    Headings count from the direction between two beacons, or from one fix to the next, so that
    the map's axes do not matter. Hence the start is made again at the second fix.
    """
    ranges = setup.kind(reading.channel) == Kind.DISTANCE
    # Two beacons will do once it is plain that no third is in view.
    if ranges and len({each.centre for each in state.circles.values()}) < 3 - heard_again:
        return False
    channel_state, earlier = state.channels[reading.channel], state.first_fix
    channel_state.begun, state.first_fix = False, None
    bank = setup.absolutes[reading.channel].prepare(
        state.bank[[state.bank.leader()]], channel_state, reading
    )
    if setup.model.steers and (earlier or bank.P[0, YAW, YAW] > LOST_YAW):
        if ranges:
            first, *_, last = state.circles.values()
            bank.x[:, YAW] = cmath.phase(last.centre - first.centre)
        elif earlier:
            bank.x[:, YAW] = cmath.phase(complex(*reading.value) - complex(*earlier.value))
        else:
            state.first_fix, bank.x[:, YAW] = reading, -setup.config.map_yaw
        bank = all_headings(bank)
    state.bank = placed(setup, state, bank, reading, channel_state.variance)
    state.start_place = complex(*state.bank.x[0, X : X + 2])
    channel_state.branched_at = state.branched_at = state.relocated_at = state.located_at = (
        reading.time
    )
    return True


def relocations(
    setup: Setup, state: State, leader: Bank, reading: Reading, size: float
) -> Iterator[Transition]:
    """The robot is where this source says, facing as before or any other way, and all is well."""
    if math.inf in reading.covariance:
        return  # one axis does not say where that is
    priors, model, leader = setup.priors, setup.model, leader.copy()
    # Had this been so since the leader's faults began, it would have been spared their cost.
    # Its own offset is left out, as the channel weighs the adoption of that.
    channel = setup.absolutes[reading.channel]
    own = channel.fault
    lasted = np.delete(leader.modes[0], [] if own is None else own).max(initial=0.0)
    spared = math.exp(min(lasted / priors.fault_time, 50))
    # Early on, it is as likely that the first readings were the faulty ones.
    age = seconds(reading.time - state.located_at)
    young = priors.outlier_share * math.exp(-age / priors.fault_time)
    probability = max(min(priors.relocation * spared, priors.source_fault / 10), young)
    probability = max(probability, channel.relocation_odds)

    leader.modes[:] = 0.0
    model.restart_rates(leader)
    banks = [leader]
    if state.restored:
        size = max(size, MOVED**2)
    says_heading = channel.relocation_odds > priors.source_fault and len(channel.siblings) > 1
    if model.steers and (not state.parked or state.restored) and not says_heading:
        banks.append(all_headings(leader))
        banks[1].log_weight -= math.log(HEADINGS)
        for rate in setup.rates.values():
            rate.forget_calibration(banks[1])
    for turned, bank in enumerate(banks):
        for absolute in setup.absolutes.values():
            absolute.relocate(bank, bool(turned))
    children = placed(setup, state, Bank.joined(banks), reading, size)
    # The jump is about as large as the innovation, though a position's variance must be far larger.
    bonus = model.dimensions / 2 * math.log(VAGUE) * (setup.kind(reading.channel) == Kind.POSITION)
    children.log_weight += bonus
    name = channel.relocation
    yield Transition(
        name, priors.relocation and probability, children, margin=RELOCATION_MARGIN + bonus
    )


def doubt_given_pose(setup: Setup, state: State, first: Reading) -> None:
    """Its trial begins with the first reading. One far from a saved pose makes a cold start."""
    if not state.located:
        return
    state.located_at = state.relocated_at = state.time
    if state.restored and setup.kind(first.channel) == Kind.POSITION:
        bank, size = state.bank, setup.model.dimensions
        place = setup.model.locate(bank.x, complex(*first.lever[:2]), ABSENT).position[0]
        spread = bank.variances[0, X : X + size].sum() + sum(first.covariance[::3])
        if abs(complex(*first.value) - place) ** 2 > SURPRISE * spread:
            state.located_at, state.start_place, state.restored = NEVER, None, False
            bank.reset(YAW, 0.0, UNKNOWN_YAW * (size > 1))


def other_headings(setup: Setup, state: State, leader: Bank) -> Iterator[Transition]:
    """Until the robot has left a saved pose, nothing shows that it was not turned while off."""
    if state.restored and setup.model.steers:
        children = other_than_own(leader)
        children.widen(slice(X, X + 2), (2 * longest_lever(setup, state)) ** 2)
        odds = setup.priors.turned_while_off / len(children)
        yield Transition("turned while off", odds, children, margin=RELOCATION_MARGIN)


def note_departure(setup: Setup, state: State) -> None:
    if state.start_place is not None:
        bank, leader = state.bank, state.bank.leader()
        reach = MOVED + 2 * longest_lever(setup, state)
        spread = bank.variances[leader, X : X + 2].sum()
        if abs(complex(*bank.x[leader, X : X + 2]) - state.start_place) ** 2 > reach**2 + spread:
            state.start_place, state.restored = None, False


def face(setup: Setup, state: State, reading: Reading) -> None:
    """Turns a lost yaw to a heading, as a lever arm swings too far for a linear update.

    Before the robot has gone anywhere, what positions have seemed to say of the yaw is chance.
    The other headings stay in the running, for a sensor that is mounted wrong.
    """
    bank, channel_state = state.bank, state.channels[reading.channel]
    channel_state.swing = 2 * longest_lever(setup, state)
    headings = (each for each in setup.absolutes if setup.kind(each) == Kind.HEADING)
    first = all(state.channels[each].latest is None for each in headings)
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
            doubters = other_than_own(bank[bank.origin == ESTABLISHED])
            setup.absolutes[reading.channel].relocate(doubters, turned=True)
            doubters.log_weight += math.log(setup.priors.outlier_share / (HEADINGS - 1))
            state.bank = Bank.joined([bank, doubters])


def longest_lever(setup: Setup, state: State) -> float:
    readings = (state.channels[index].latest for index in setup.sources)
    return max((math.hypot(*each.lever[:2]) for each in readings if each), default=0.0)


def level_headings(setup: Setup, state: State, bank: Bank) -> None:
    """Standing tells no heading from another, so chance must not let one of them pull ahead."""
    leader, step = bank.leader(), math.tau / HEADINGS
    unmoved = state.start_place is not None and not state.restored
    unknown = bank.variances[leader, YAW] > 0.9 * (step / 2) ** 2
    if unmoved and unknown and setup.model.is_still(bank)[leader]:
        sectors = np.rint((bank.x[:, YAW] - bank.x[leader, YAW]) / step).astype(int) % HEADINGS
        best = np.full(HEADINGS, -math.inf)
        np.maximum.at(best, sectors, bank.log_weight)
        bank.log_weight -= best[sectors]


def split_lost_headings(bank: Bank) -> Bank:
    """As after a long outage. The position can no longer be trusted to lie across the heading."""
    if not (lost := (bank.variances[:, YAW] > LOST_YAW) & (bank.weights() > 0.05)).any():
        return bank
    children = all_headings(bank[lost])
    children.widen(slice(X, X + 2), children.variances[:, X : X + 2].sum(axis=1, keepdims=True))
    children.log_weight -= math.log(HEADINGS)
    return Bank.joined([bank[~lost], children])


def all_headings(parents: Bank) -> Bank:
    bank, step = parents.repeated(HEADINGS), math.tau / HEADINGS
    turns = np.tile(np.arange(HEADINGS) * step, len(parents))
    bank.reset(YAW, (bank.x[:, YAW] + turns)[:, None], (step / 2) ** 2)
    return bank


def other_than_own(parents: Bank) -> Bank:
    return all_headings(parents)[np.arange(len(parents) * HEADINGS) % HEADINGS > 0]


def placed(setup: Setup, state: State, bank: Bank, reading: Reading, variance: float) -> Bank:
    """A copy for each place where the reading may put its sensor, left vague for the update."""
    if setup.kind(reading.channel) == Kind.POSITION:
        places = [(complex(*reading.value), VAGUE * variance)]
    else:
        places = likely_places(list(state.circles.values()))
    lever, _ = state.tilt.level(reading.lever, reading.time)
    banks = [bank.copy() for _ in places]
    for each, place in zip(banks, places, strict=True):
        move_to(setup, each, *place, lever, setup.channels[reading.channel].delay)
    return Bank.joined([bank[[]], *banks])


def move_to(
    setup: Setup, bank: Bank, place: complex, variance: float, lever: complex, delay: int
) -> None:
    position = slice(X, X + setup.model.dimensions)
    bank.x[:, position] = 0.0
    base = place - setup.model.locate(bank.x, lever, delay).position
    bank.reset(position, np.column_stack([base.real, base.imag])[:, : position.stop - X], variance)
