"""Learns noise from the innovations, in two bands.

From one reading to the next they show the sensor's white noise. Over seconds they should
average out; a tide that does not is motion that the model did not allow for.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.records import Axis, Channel, Lane, Learned, Setup, seconds

SURPRISE = 16.0  # (4σ)²
MOSTLY = 0.7  # surprises are outliers until they are this common; then the noise is wrong
WHITE_GAIN = 0.015
FIRST_GAIN = 2.0  # over the count of readings so far, plus a few that stand for the claim
WHITE_HURRY = 0.3  # extra gain while the errors all fall on one side of their median
MEDIAN_CHI2 = 0.455
MOST_WHITE = 1e8
LANE_TIMEOUT = 10.0  # s

TIDE_GAIN = 0.1  # for each correlation time of the tide
LONGEST_TIDE = 10.0  # s
STRONGEST_TIDE = 10.0
LEAST_AGILITY, MOST_AGILITY = 0.01, 400.0


def learn_white(
    channel: Channel,
    learned: Learned,
    lane: Lane,
    time: int,
    innovation: float,
    variance: float,
    noise: float,
) -> None:
    """Compares an innovation with the lane's last residual, in which slow errors cancel."""
    if not channel.adapt or seconds(time - lane.time) > LANE_TIMEOUT:
        return
    expected = variance + lane.residual_variance
    ratio = (innovation - lane.residual) ** 2 / expected
    surprised = ratio > SURPRISE
    learned.surprise += 0.08 * ((1.0 if surprised else 0.0) - learned.surprise)
    if surprised and learned.surprise < MOSTLY:
        return
    share = min((noise + lane.residual_variance) / expected, 1.0)
    learned.samples += 1
    gain = WHITE_GAIN + WHITE_HURRY * learned.white_trend**4
    gain = max(gain, FIRST_GAIN / (learned.samples + 8))
    learned.white_trend += 0.1 * ((1.0 if ratio > MEDIAN_CHI2 else -1.0) - learned.white_trend)
    white = learned.white * (1 + gain * share * (min(ratio, SURPRISE) - 1))
    learned.white = min(max(white, channel.least_white), MOST_WHITE)


def read_tide(
    lane: Lane, time: int, innovation: float, variance: float, noise: float, shortest: float
) -> float:
    """By what share the process noise should grow, judged over the filter's own memory."""
    dt = min(seconds(time - lane.time), LANE_TIMEOUT)
    keep = min(max(noise / variance, math.exp(-dt / shortest)), math.exp(-dt / LONGEST_TIDE))
    lane.tide = keep * lane.tide + math.sqrt(1 - keep * keep) * min(
        max(innovation / math.sqrt(variance), -4.0), 4.0
    )
    return TIDE_GAIN * (1 - keep) * (min(lane.tide**2, STRONGEST_TIDE) - 1)


def learn_agility(setup: Setup, axis: Axis, growth: float) -> None:
    if setup.adapt_motion:
        axis.agility = min(max(axis.agility * (1 + growth), LEAST_AGILITY), MOST_AGILITY)
