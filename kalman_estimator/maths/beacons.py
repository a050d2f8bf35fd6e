"""Fuses ranges to beacons. Each beacon in view has a lane, with a drift state of its own."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.covariance import add_pair, restart
from kalman_estimator.maths.drift import fuse_and_learn, size_drift
from kalman_estimator.maths.learning import learn_white
from kalman_estimator.maths.observations import observe_distance, sensor_place
from kalman_estimator.maths.records import (
    ABSENT,
    FUSED,
    NEVER,
    OUTLIER,
    RECOVERED,
    VX,
    VY,
    WAITING,
    Channel,
    Outcome,
    Reading,
    Setup,
    State,
    X,
    Y,
    bare_outcome,
    scalar_outcome,
    seconds,
)
from kalman_estimator.maths.recovery import (
    claim_anchor,
    interval,
    mark_located,
    out_of_patience,
    outvoted,
    start_over,
)
from kalman_estimator.maths.trilateration import (
    BEACON_X,
    BEACON_Y,
    ON_LINE,
    RADIUS,
    common_line,
    count_fits,
    normal_equations,
    trilaterate,
)
from kalman_estimator.maths.weighting import innovation_variance, remember

OUT_OF_VIEW = 3.0  # s of silence after which a beacon's lane may go to another
ENOUGH_BEACONS = 4  # with fewer, wait for one to come round again
UNCALIBRATED, UNSCALED = 0.25, 0.03  # m and m/m: σ of a range before its errors are learned
RANGE_GATE, READMISSION = 3.5, 2.0  # σ; a blocked beacon stays so, and errs by only a few


def fuse_distance(setup: Setup, state: State, channel: Channel, reading: Reading) -> Outcome:
    size_drift(setup, state, channel, reading)
    memory, learned = state.memory, state.learned[reading.channel]
    slot = take_lane(state, channel, reading)
    lane = state.lanes[channel.first_lane + slot]
    period = seconds(reading.time - lane.time)
    height = reading.vector_z - reading.lever_z
    lane.distance = math.sqrt(max(reading.value**2 - height**2, 0.0))

    if not memory.located or (memory.mirrored and off_the_line(state, reading)):
        remember(state, lane, 0.0, math.inf, False)
        if not locate(setup, state, channel, reading, period, False) and not memory.located:
            return bare_outcome(WAITING)

    expected, h = observe_distance(setup, state, channel, reading, slot)
    innovation, white = reading.value - expected, reading.variance * learned.white
    noise = white + curvature_variance(state, h, expected)
    variance = innovation_variance(state, h, noise)
    if not math.isinf(lane.residual_variance):
        learn_white(channel, learned, lane, reading.time, innovation, variance, white)
    dt = interval(learned, reading.time)

    gate = READMISSION if lane.refused else RANGE_GATE
    if not setup.textbook and innovation**2 > gate**2 * variance:
        remember(state, lane, innovation, variance, True)
        # A mirror image fits half the beacons, so a third refused must be enough.
        learned.doubt += 2 * dt
        if (
            out_of_patience(learned)
            and not outvoted(state, reading.channel)
            and locate(setup, state, channel, reading, period, True)
        ):
            return scalar_outcome(RECOVERED, 1.0, innovation, variance)
        return scalar_outcome(OUTLIER, 0.0, innovation, variance)

    weight = fuse_and_learn(setup, state, reading, slot, h, innovation, reading.variance, noise)
    learned.doubt = max(learned.doubt - dt / 2, 0.0)
    claim_anchor(state, reading.channel)
    return scalar_outcome(FUSED, weight, innovation, variance)


def take_lane(state: State, channel: Channel, reading: Reading) -> int:
    """The beacon's lane; else the longest unused; else the last, which the overflow shares."""
    oldest = 0
    for slot in range(channel.lanes):
        lane = state.lanes[channel.first_lane + slot]
        if lane.beacon == reading.beacon:
            return slot
        if lane.time < state.lanes[channel.first_lane + oldest].time:
            oldest = slot
    if seconds(reading.time - state.lanes[channel.first_lane + oldest].time) < OUT_OF_VIEW:
        oldest = channel.lanes - 1
    lane = state.lanes[channel.first_lane + oldest]
    lane.beacon, lane.beacon_x, lane.beacon_y = reading.beacon, reading.vector_x, reading.vector_y
    lane.time, lane.gap_at, lane.tide = NEVER, NEVER, 0.0
    if channel.drift != ABSENT:
        restart(state, channel.drift + oldest, 0.0, state.spread[channel.drift + oldest])
    return oldest


def curvature_variance(state: State, h: Array, distance: float) -> float:
    """What linearising a circle leaves out when the position is unsure along it."""
    P = state.P
    radial = h[X] * h[X] * P[X, X] + 2 * h[X] * h[Y] * P[X, Y] + h[Y] * h[Y] * P[Y, Y]
    across = max(P[X, X] + P[Y, Y] - radial / max(h[X] ** 2 + h[Y] ** 2, 1.0), 0.0)
    return float(min((across / max(distance, 0.1)) ** 2 / 2, across))


def side_of(state: State, x: float, y: float) -> float:
    """The signed distance from the line that the beacons lie on."""
    memory = state.memory
    return memory.mirror_x * x + memory.mirror_y * y - memory.mirror_offset


def off_the_line(state: State, reading: Reading) -> bool:
    return abs(side_of(state, reading.vector_x, reading.vector_y)) > 2 * ON_LINE


def recent_circles(state: State, age: float) -> tuple[Array, int]:
    """The latest range to each beacon of any sensor, and how many of them were refused."""
    circles = np.empty((len(state.lanes), 3))
    count = refused = 0
    for lane in state.lanes:
        if lane.beacon != ABSENT and seconds(state.memory.time - lane.time) <= age:
            circles[count, BEACON_X], circles[count, BEACON_Y] = lane.beacon_x, lane.beacon_y
            circles[count, RADIUS] = lane.distance
            count += 1
            refused += 1 if lane.refused else 0
    return circles[:count], refused


def locate(
    setup: Setup, state: State, channel: Channel, reading: Reading, period: float, lost: bool
) -> bool:
    """Sets the position from the latest ranges, if they agree on one. Says whether it did."""
    memory, learned, x = state.memory, state.learned[reading.channel], state.x
    came_round = period < 30.0
    age = min(max(period, 0.3), 5.0) if came_round else 1.0
    circles, refused = recent_circles(state, age)
    if len(circles) < (2 if came_round else ENOUGH_BEACONS):
        return False
    moved = min(math.hypot(x[VX], x[VY]), 3.0) * age / 2
    uncalibrated = UNCALIBRATED + UNSCALED * circles[:, RADIUS].mean()
    sigma = math.sqrt(uncalibrated**2 + reading.variance * learned.white + moved**2)
    place_x, place_y = trilaterate(circles, 2 * sigma)
    fits = count_fits(circles, place_x, place_y, 2 * sigma)
    old_x, old_y, _ = sensor_place(setup, state, channel, reading)
    convincing = fits >= min(len(circles), 3)
    if lost:
        # Try again in a while, not at every range.
        learned.doubt *= 0.9
        elsewhere = math.hypot(place_x - old_x, place_y - old_y) > 2 * sigma
        better = fits > count_fits(circles, old_x, old_y, 2 * sigma) and elsewhere
        convincing = convincing and (better or 2 * refused > len(circles))
    if not convincing:
        return False

    side = side_of(state, place_x, place_y)
    if lost and memory.mirrored and side * side_of(state, old_x, old_y) > 0:
        # The mirror image turns the wrong way, so odometry has ruled this side out.
        place_x -= 2 * side * memory.mirror_x
        place_y -= 2 * side * memory.mirror_y
    if lost or memory.located:
        start_over(setup, state, reading.channel, True)
        learned.recoveries -= 0 if lost else 1  # choosing a side of the line is no failure
    mark_located(setup, state)
    xx, xy, yy, _, _ = normal_equations(circles, place_x, place_y, 2 * sigma)
    scale = sigma**2 / (xx * yy - xy * xy)
    lever = reading.lever_x**2 + reading.lever_y**2
    restart(state, X, place_x, scale * yy + lever)
    restart(state, Y, place_y, scale * xx + lever)
    add_pair(state.P, X, Y, -scale * xy)
    memory.mirrored, memory.mirror_x, memory.mirror_y, memory.mirror_offset = common_line(circles)
    return True
