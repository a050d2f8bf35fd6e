"""Tells when it is the motion, and not the sensor, that parts a position from dead reckoning.

An upset is a sudden parting. A few are wheel slip that went unnoticed. Many that point one way
from the robot are a wrong heading or calibration. Many that point every way are drift.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import widen_position
from kalman_estimator.maths.heading import direction
from kalman_estimator.maths.records import YAW, Learned, Setup, State, X, Y, forget_wander, seconds
from kalman_estimator.maths.recovery import forget_motion, mark_located
from kalman_estimator.maths.swell import driven_of, forget_swell, swell_of

SUDDEN, LARGE = 16.0, 6.0  # squared swells, in their variance
MOSTLY_WHITE = 3.0  # a swell's variance, in that which white noise gives it
LONGEST = 1.5  # s that one upset counts for
ONE_WAY, EVERY_WAY = 4.5, 10.0  # s of upsets...
MEMORY = 60.0  # ...within about this many
STRETCH = 0.35  # share of a swell that a turned path may leave unexplained
ASTRAY = 8.0  # s


def is_upset(
    setup: Setup, state: State, index: int, settled: float, steering: float, white: float
) -> bool:
    """Whether the swell is sudden, for these parts of its variance, and may be the motion's."""
    channel = setup.channels[index]
    first = state.lanes[channel.first_lane]
    last = state.lanes[channel.first_lane + channel.lanes - 1]
    map_x, map_y = swell_of(first), swell_of(last) * (channel.lanes - 1)
    swell = max(map_x * map_x, map_y * map_y)
    if swell <= SUDDEN * (settled + steering):
        return False
    if not note_upset(setup, state, state.learned[index], map_x, map_y):
        return False
    forget_swell(first)
    forget_swell(last)
    if settled < MOSTLY_WHITE * white:  # such a source is believed before the wheels; others leap
        widen_position(state, 2 * swell)
    return True


def is_astray(setup: Setup, state: State, index: int, calm: float, dt: float) -> bool:
    """Whether the source traces the path that dead reckoning gives, but turned."""
    channel, learned = setup.channels[index], state.learned[index]
    if channel.lanes < 2 or not state.memory.heading_known:
        return False
    x, y = state.lanes[channel.first_lane + X], state.lanes[channel.first_lane + Y]
    swell = math.hypot(swell_of(x), swell_of(y))
    traced = math.hypot(driven_of(x) + swell_of(x), driven_of(y) + swell_of(y))
    stretch = abs(traced - math.hypot(driven_of(x), driven_of(y)))
    turned = swell * swell > LARGE * calm and stretch < STRETCH * swell
    learned.astray = max(learned.astray + (dt / 2 if turned else -dt), 0.0)
    if learned.astray > ASTRAY:
        blame_motion(setup, state, learned, swell * swell)
    return turned


def note_upset(setup: Setup, state: State, learned: Learned, map_x: float, map_y: float) -> bool:
    """Takes the way the source has gone off. Says whether the motion may still be to blame."""
    since = seconds(state.memory.time - learned.upset_at)
    keep, duration = math.exp(-since / MEMORY), min(since, LONGEST)
    cos, sin = direction(state.x, state.x[YAW])
    weight = duration / math.hypot(map_x, map_y)
    learned.upset_at = state.memory.time
    learned.upsets = keep * learned.upsets + duration
    learned.upset_ahead = keep * learned.upset_ahead + weight * (cos * map_x + sin * map_y)
    learned.upset_aside = keep * learned.upset_aside + weight * (cos * map_y - sin * map_x)
    if learned.upsets > EVERY_WAY:
        learned.upset_ahead = learned.upset_aside = 0.0
        return False
    if math.hypot(learned.upset_ahead, learned.upset_aside) > ONE_WAY:
        forget_wander(learned)
        blame_motion(setup, state, learned, map_x * map_x + map_y * map_y)
    return True


def in_upset(learned: Learned, time: int) -> bool:
    """Whether the source's innovations are for now put down to the motion, and not to noise."""
    return seconds(time - learned.upset_at) < LONGEST and learned.upsets <= EVERY_WAY


def blame_motion(setup: Setup, state: State, learned: Learned, swell: float) -> None:
    learned.upset_ahead = learned.upset_aside = learned.upsets = learned.astray = 0.0
    learned.recoveries += 1
    forget_motion(setup, state)
    mark_located(setup, state)
    widen_position(state, SUDDEN * (learned.drift_variance + swell))
