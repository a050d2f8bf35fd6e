"""Learns from the swell how fast a position source drifts, and how much dead reckoning creeps."""

from __future__ import annotations

import math

from kalman_estimator.maths.learning import LANE_TIMEOUT
from kalman_estimator.maths.prediction import creep_density
from kalman_estimator.maths.records import POSITION, Learned, Setup, State, seconds
from kalman_estimator.maths.swell import (
    WALK_RESPONSE,
    drift_response,
    follow_gap,
    forget_swell,
    steering_variance,
    swell_of,
    white_response,
)
from kalman_estimator.maths.upsets import EVERY_WAY, is_astray, is_upset

INDEPENDENT = 4.0  # s between independent samples of the swell
MEMORY = 60.0  # s
PROVEN, WELL_PROVEN = 15.0, 20.0  # s
LEEWAY = 0.4  # standard errors by which their mean may be off
LARGEST_SAMPLE, LARGEST_SETTLED_SAMPLE = 25.0, 6.0  # in expected variances
MOST_ROUGHNESS, MOST_WANDER = 1000.0, 1e7


def learn_wander(
    setup: Setup, state: State, index: int, slot: int, gap: float, claimed: float
) -> None:
    """Takes the gap between a reading and the estimate without its drift, before the update."""
    memory, channel, learned = state.memory, setup.channels[index], state.learned[index]
    lane = state.lanes[channel.first_lane + slot]
    dt = seconds(memory.time - lane.gap_at)
    if not 0.0 < dt < LANE_TIMEOUT:
        forget_swell(lane)
        return
    follow_gap(state, lane, slot, gap, dt)

    # The parts of the swell's variance.
    white = claimed * learned.white * white_response(dt)
    per_drift = claimed * drift_response(channel.drift_time)
    creep = creep_density(state) * WALK_RESPONSE if memory.anchor == index else 0.0
    steering = steering_variance(state)
    expected = white + per_drift * learned.wander + creep * memory.roughness
    largest = LARGEST_SAMPLE * (expected + steering)

    if channel.kind == POSITION and memory.anchor == index:
        calm = white + per_drift * learned.usual_wander + creep
        settled = claimed * settle(learned, expected / claimed, dt / channel.lanes)
        astray = is_astray(setup, state, index, calm, dt)
        proven = learned.watched > PROVEN
        if (proven and is_upset(setup, state, index, settled, steering, white)) or astray:
            return
        if learned.watched > WELL_PROVEN and learned.upsets <= EVERY_WAY:
            largest = LARGEST_SETTLED_SAMPLE * (settled + steering)  # one event is not drift

    learned.watched += dt / channel.lanes
    weight = dt / INDEPENDENT * (expected / (expected + steering)) ** 2
    sample = min(swell_of(lane) ** 2, largest) - steering
    learned.evidence = learned.evidence * math.exp(-dt / MEMORY / channel.lanes) + weight
    learned.swell += weight / learned.evidence * (sample / per_drift - learned.swell)
    roughness = apportion(learned, channel.adapt, white / per_drift, creep / per_drift)
    if setup.adapt_motion and creep > 0.0:
        memory.roughness = roughness


def settle(learned: Learned, expected: float, dt: float) -> float:
    """Follows the expected variance down at once, and up only slowly once it is proven."""
    if learned.watched > PROVEN:
        expected = min(expected, learned.settled_swell * math.exp(dt / MEMORY))
    learned.settled_swell = expected
    return expected


def apportion(learned: Learned, adapt: bool, white: float, creep: float) -> float:
    """Bounds the drift, and returns the factor on the creep. All is in drift variances.

    Too much swell is mostly the fault of whichever was thought larger to begin with.
    """
    usual = learned.usual_wander
    leeway = 1 + LEEWAY * math.sqrt(2 / learned.evidence)
    excess = max(learned.swell / leeway - white - usual - creep, 0.0)
    blame = usual * usual / (usual * usual + creep * creep + 1e-30) if adapt else 0.0
    learned.extra_wander = min(blame * excess, MOST_WANDER)
    unproven = usual / (1 + learned.evidence) ** 3
    learned.most_wander = max(learned.swell, white) * leeway**2 - white + unproven
    return min(1 + (1 - blame) * excess / (creep + 1e-30), MOST_ROUGHNESS)
