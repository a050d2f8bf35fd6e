"""Measures how a position source wanders against dead reckoning.

The gap between the two is white noise, the sensor's drift and the odometry's creep. Its swell,
the band from one to six seconds, is measured directly and not through the filter's gain, so
the result does not overshoot, however wrong the first guess was.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.learning import LANE_TIMEOUT
from kalman_estimator.maths.prediction import creep_density
from kalman_estimator.maths.records import (
    ABSENT,
    COS,
    SIN,
    SPEED,
    VX,
    VY,
    YAW,
    Channel,
    Lane,
    Setup,
    State,
    seconds,
)

FAST, SLOW = 1.0, 6.0  # s
WALK_RESPONSE = (SLOW - FAST) ** 2 / (2 * (FAST + SLOW))  # swell per unit of random-walk density
INDEPENDENT = 4.0  # s between independent samples of the swell
MEMORY = 60.0  # s
LEEWAY = 0.4  # standard errors by which the swell may be off
LARGEST_SAMPLE = 25.0  # in expected swell
MOST_ROUGHNESS = 1000.0
MOST_WANDER = 1e7


def learn_wander(
    setup: Setup, state: State, channel: Channel, index: int, lane: Lane, gap: float, claimed: float
) -> None:
    """Takes the gap between a reading and the estimate without its drift, before the update."""
    memory, learned = state.memory, state.learned[index]
    dt = seconds(memory.time - lane.gap_at)
    if not 0.0 < dt < LANE_TIMEOUT:
        lane.fast = lane.slow = 0.0
        return
    fast, slow = 1 - math.exp(-dt / FAST), 1 - math.exp(-dt / SLOW)
    # Each is how far the summed changes of the gap stand above their running mean.
    lane.fast = (1 - fast) * (lane.fast + gap - lane.gap)
    lane.slow = (1 - slow) * (lane.slow + gap - lane.gap)
    swell = (lane.slow - lane.fast) ** 2

    passed = fast / (2 - fast) + slow / (2 - slow) - 2 * fast * slow / (fast + slow - fast * slow)
    white = claimed * learned.white * passed
    per_drift = claimed * drift_response(channel.drift_time)
    creep = creep_density(state) * WALK_RESPONSE if memory.anchor == index else 0.0
    steering = velocity_variance(state) * (SLOW - FAST) ** 2 / 2
    expected = white + per_drift * learned.wander + creep * memory.roughness

    weight = dt / INDEPENDENT * (expected / (expected + steering)) ** 2
    sample = (min(swell, LARGEST_SAMPLE * (expected + steering)) - steering) / per_drift
    learned.evidence = learned.evidence * math.exp(-dt / MEMORY / channel.lanes) + weight
    learned.swell += weight / learned.evidence * (sample - learned.swell)

    # In drift variances from here on. Too much is mostly the fault of what was already larger.
    white, creep, usual = white / per_drift, creep / per_drift, learned.usual_wander
    leeway = 1 + LEEWAY * math.sqrt(2 / learned.evidence)
    excess = max(learned.swell / leeway - white - usual - creep, 0.0)
    blame = usual * usual / (usual * usual + creep * creep + 1e-30) if channel.adapt else 0.0
    learned.extra_wander = min(blame * excess, MOST_WANDER)
    unproven = usual / (1 + learned.evidence) ** 3
    learned.most_wander = max(learned.swell, white) * leeway**2 - white + unproven
    if setup.adapt_motion and creep > 0.0:
        memory.roughness = min(1 + (1 - blame) * excess / creep, MOST_ROUGHNESS)


def drift_response(time: float) -> float:
    """The swell of a Gauss-Markov error of unit variance."""
    return 2 * WALK_RESPONSE * time / ((FAST + time) * (SLOW + time))


def velocity_variance(state: State) -> float:
    """How fast dead reckoning may be parting from the truth, for want of heading or scale."""
    P, gain = state.P, state.axes[SPEED].gain
    unsure = P[YAW, YAW] + P[COS, COS] + P[SIN, SIN] + (P[gain, gain] if gain != ABSENT else 0.0)
    return float((state.x[VX] ** 2 + state.x[VY] ** 2) * unsure)
