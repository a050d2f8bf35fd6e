"""Puts the robot on the map: from its first readings, from a given pose, or by hand."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from kalman_estimator.estimator.headings import LOST_YAW, all_headings, longest_lever
from kalman_estimator.estimator.rates import SURPRISE
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.estimator.trilateration import Circle, likely_places
from kalman_estimator.estimator.vantage import vantage_of
from kalman_estimator.filters.bank import Bank
from kalman_estimator.filters.blocks import ABSENT
from kalman_estimator.models.model import BASE, UNKNOWN_YAW, YAW, Vantage, X
from kalman_estimator.models.strapdown import Z
from kalman_estimator.sensors.channels.absolute import ChannelState
from kalman_estimator.sensors.channels.channel import NEVER, Kind, Reading
from kalman_estimator.sensors.channels.distance import MOST_IN_VIEW, DistanceChannel
from kalman_estimator.sensors.channels.position import PositionChannel

EXACT = 1e-3  # m or rad; a σ of zero would break whoever inverts the covariance
VAGUE = 1e6  # how much larger the position's variance is than that of the reading that sets it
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
        yaw_sigma = math.sqrt(UNKNOWN_YAW) if setup.finds_heading else EXACT
        set_pose(setup, state, pose_reading(0, 0, (0.0, 0.0, 0.0, 0.0), EXACT, yaw_sigma))
    return state


def pose_reading(
    time: int, channel: int, pose: Sequence[float], position_sigma: float, yaw_sigma: float
) -> Reading:
    return Reading(time, channel, tuple(pose), (position_sigma**2, yaw_sigma**2))


def set_pose(setup: Setup, state: State, reading: Reading) -> None:
    """The reading holds x, y, the yaw and perhaps a height."""
    (x, y, yaw, *height), (position_variance, yaw_variance) = reading.value, reading.covariance
    bank = state.bank = state.bank[[state.bank.leader()]]
    if setup.model.dimensions > 1:
        bank.reset(YAW, yaw, yaw_variance)
        bank.x[:, YAW] -= setup.model.locate(bank.x, BASE, ABSENT).yaw - yaw
    base = vantage_of(setup, state, bank, reading._replace(time=state.time))
    move_to(setup, bank, complex(x, y), position_variance, base, ABSENT)
    if height and setup.inertial:
        lift_to(setup, bank, height[0], position_variance, base, ABSENT)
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
    height = reading.lever[2] + (state.bank.x[state.bank.leader(), Z] if setup.inertial else 0.0)
    radius = math.sqrt(max(reading.value[0] ** 2 - (z - height) ** 2, 0.0))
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
            bank.x[:, YAW] = cmath.phase(reading.place - earlier.place)
        else:
            state.first_fix, bank.x[:, YAW] = reading, -setup.config.map_yaw
        bank = all_headings(bank)
    state.bank = placed(setup, state, bank, reading, channel_state.variance)
    state.has_height |= reading.height is not None
    state.start_place = complex(*state.bank.x[0, X : X + 2])
    state.branched_at = state.relocated_at = state.located_at = reading.time
    channel_state.branched_at = reading.time
    return True


def widen_given_pose(setup: Setup, state: State, first: Reading) -> None:
    """Its trial begins with the first reading. One far from a saved pose makes a cold start."""
    if not state.located:
        return
    state.located_at = state.relocated_at = state.time
    if state.restored and setup.kind(first.channel) == Kind.POSITION:
        bank, size = state.bank, min(setup.model.dimensions, 2)
        place = setup.model.locate(bank.x, vantage_of(setup, state, bank, first), ABSENT).position[
            0
        ]
        spread = bank.variances[0, X : X + size].sum() + sum(first.variances[:2])
        if abs(first.place - place) ** 2 > SURPRISE * spread:
            state.located_at, state.start_place, state.restored = NEVER, None, False
            bank.reset(YAW, 0.0, UNKNOWN_YAW * (size > 1))


def meet_first_height(setup: Setup, state: State, reading: Reading) -> None:
    """Until then, the height counts from wherever the robot began."""
    channel = setup.channels[reading.channel]
    if isinstance(channel, PositionChannel) and reading.height is not None and not state.has_height:
        vantage, variance = vantage_of(setup, state, state.bank, reading), reading.variances[2]
        lift_to(setup, state.bank, reading.height, VAGUE * variance, vantage, channel.delay)
        state.has_height = True


def note_departure(setup: Setup, state: State) -> None:
    if state.start_place is not None:
        bank, leader = state.bank, state.bank.leader()
        reach = MOVED + 2 * longest_lever(setup, state)
        spread = bank.variances[leader, X : X + 2].sum()
        if abs(complex(*bank.x[leader, X : X + 2]) - state.start_place) ** 2 > reach**2 + spread:
            state.start_place, state.restored = None, False


def placed(setup: Setup, state: State, bank: Bank, reading: Reading, variance: float) -> Bank:
    """A copy for each place where the reading may put its sensor, left vague for the update."""
    if setup.kind(reading.channel) == Kind.POSITION:
        places = [(reading.place, VAGUE * variance)]
    else:
        places = likely_places(list(state.circles.values()))
    vantage = vantage_of(setup, state, bank, reading)._replace(age=0.0)
    banks, delay = [bank.copy() for _ in places], setup.channels[reading.channel].delay
    for each, place in zip(banks, places, strict=True):
        move_to(setup, each, *place, vantage, delay)
        if reading.height is not None:
            lift_to(setup, each, reading.height, VAGUE * variance, vantage, delay)
    return Bank.joined([bank[[]], *banks])


def move_to(
    setup: Setup, bank: Bank, place: complex, variance: float, vantage: Vantage, delay: int
) -> None:
    position = slice(X, X + min(setup.model.dimensions, 2))
    bank.x[:, position] = 0.0
    base = place - setup.model.locate(bank.x, vantage, delay).position
    bank.reset(position, np.column_stack([base.real, base.imag])[:, : position.stop - X], variance)


def lift_to(
    setup: Setup, bank: Bank, height: float, variance: float, vantage: Vantage, delay: int
) -> None:
    above = setup.model.locate(bank.x, vantage, delay).vector()[0][:, 2:] - bank.x[:, [Z]]
    bank.reset(Z, height - above, variance)
