"""The swell: how far a position source has parted from dead reckoning over the last seconds.

It is their gap, band-passed between one and six seconds. That is measured directly and not
through the filter's gain, so what is learned from it does not overshoot.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.heading import direction
from kalman_estimator.maths.records import ABSENT, COS, SIN, SPEED, VX, VY, YAW, Lane, State, X

FAST, SLOW = 1.0, 6.0  # s
WALK_RESPONSE = (SLOW - FAST) ** 2 / (2 * (FAST + SLOW))  # variance per unit of random-walk density


def follow_gap(state: State, lane: Lane, axis: int, gap: float, dt: float) -> None:
    """Each filter holds how far a sum of steps stands above its running mean."""
    fast, slow = math.exp(-dt / FAST), math.exp(-dt / SLOW)
    lane.gap_fast = fast * (lane.gap_fast + gap - lane.gap)
    lane.gap_slow = slow * (lane.gap_slow + gap - lane.gap)
    cos, sin = direction(state.x, state.x[YAW])
    ahead, aside = state.x[VX] * dt, state.x[VY] * dt
    driven = cos * ahead - sin * aside if axis == X else sin * ahead + cos * aside
    lane.driven_fast = fast * (lane.driven_fast + driven)
    lane.driven_slow = slow * (lane.driven_slow + driven)


def swell_of(lane: Lane) -> float:
    return lane.gap_slow - lane.gap_fast


def driven_of(lane: Lane) -> float:
    """The robot's own motion along a position's axis, through the same band."""
    return lane.driven_slow - lane.driven_fast


def forget_swell(lane: Lane) -> None:
    lane.gap_fast = lane.gap_slow = lane.driven_fast = lane.driven_slow = 0.0


def white_response(dt: float) -> float:
    """The swell's variance for white noise of unit variance, every dt."""
    fast, slow = -math.expm1(-dt / FAST), -math.expm1(-dt / SLOW)
    return fast / (2 - fast) + slow / (2 - slow) - 2 * fast * slow / (fast + slow - fast * slow)


def drift_response(time: float) -> float:
    """The same for a Gauss-Markov error with this time constant."""
    return 2 * WALK_RESPONSE * time / ((FAST + time) * (SLOW + time))


def steering_variance(state: State) -> float:
    """The swell's variance on one axis for want of a sure heading and wheel scale."""
    P, gain = state.P, state.axes[SPEED].gain
    unsure = P[YAW, YAW] + P[COS, COS] + P[SIN, SIN] + (P[gain, gain] if gain != ABSENT else 0.0)
    return float((state.x[VX] ** 2 + state.x[VY] ** 2) * unsure * (SLOW - FAST) ** 2 / 2)
