"""A wheel speed that leaps and stays: slip, or a robot that is that quick. Positions tell which."""

from __future__ import annotations

import numpy as np

from kalman_estimator.maths.covariance import add_pair, restart, widen_position
from kalman_estimator.maths.kalman import update
from kalman_estimator.maths.records import (
    ABSENT,
    NEVER,
    VX,
    Channel,
    Learned,
    Reading,
    State,
    seconds,
)

LONGEST_SLIP = 6.0  # s, after which the wheels are believed again
DOUBT = 0.5  # σ of how much of the leap was real
SURE = 0.3  # the same, once the positions have spoken
ROLLING = 0.1  # m/s


def slips(state: State, channel: Channel, reading: Reading, innovation: float, leaps: bool) -> bool:
    """Begins or ends a slip, and says whether it did."""
    learned, slip = state.learned[reading.channel], channel.drift
    if slip == ABSENT:
        return False
    if learned.slip_since != NEVER:
        return ends_slip(state, learned, slip, innovation if leaps else 0.0)

    # Too sudden at first, yet lasting. Starts and stops are real, and so is any leap
    # when there is nothing else to go by.
    lane = state.lanes[channel.first_lane]
    if not (
        lane.refused
        and abs(innovation - lane.residual) < abs(innovation) / 2
        and learned.agreement > 1.0
        and min(abs(state.x[VX]), abs(reading.value)) > ROLLING
        and seconds(reading.time - state.memory.anchored_at) < 3.0
    ):
        return False
    learned.slip_since, learned.leap = reading.time, innovation
    variance = (DOUBT * innovation) ** 2
    slipping = innovation * learned.slip_share
    state.x[VX] += innovation - slipping
    restart(state, slip, slipping, variance)
    state.P[VX, VX] += variance
    add_pair(state.P, VX, slip, -variance)
    widen_position(state, (innovation * seconds(reading.time - learned.fused_at)) ** 2)
    return True


def ends_slip(state: State, learned: Learned, slip: int, leap: float) -> bool:
    share = state.x[slip] / learned.leap
    sure = state.P[slip, slip] < (SURE * learned.leap) ** 2
    leaps_back = abs(leap + learned.leap) < abs(leap) / 2
    expired = seconds(state.memory.time - learned.slip_since) > LONGEST_SLIP
    if not (leaps_back or expired or (sure and share < SURE)):
        return False

    # It was all or nothing. Saying which also mends the path since the leap.
    slipped = share > 0.5
    if not expired or not slipped:
        h = np.zeros(len(state.x))
        h[slip] = 1.0
        all_or_nothing = learned.leap if slipped else 0.0
        update(state.x, state.P, h, all_or_nothing - state.x[slip], (0.03 * learned.leap) ** 2)
    learned.slips += 1 if slipped else 0
    learned.slip_share += 0.5 * ((1.0 if slipped else 0.0) - learned.slip_share)
    learned.slip_since = NEVER
    state.P[VX, VX] += (leap + state.x[slip]) ** 2
    restart(state, slip, 0.0, 0.0)
    return True
