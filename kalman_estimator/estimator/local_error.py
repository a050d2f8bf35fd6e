"""The covariance of the local pose: what the filter's doubt of each rate has added up to.

Nothing corrects that pose, so it only grows: in step with scales and offsets, which last, and as a
random walk with all else.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.reckoning import LocalPose
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.summary import Summary
from kalman_estimator.filters.arrays import Array
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN, UNKNOWN_YAW
from kalman_estimator.sensors.channels.channel import UNMEASURED, seconds

LEAST_VARIANCE = 1e-6
CORRELATION_TIME = 1.0  # s for which the error of a rate lasts, where only positions show it


class RateError(NamedTuple):
    scale: float = 0.0  # σ
    offset: float = 0.0  # σ
    density: float = 0.0  # of the rest


class LocalError(NamedTuple):
    pose: LocalPose = LocalPose()
    walk: Array = LEAST_VARIANCE * np.eye(3)
    effects: Array = np.zeros((4, 3))  # of one σ in the scale and the offset of speed and turn
    has_speed: bool = False  # whether it has ever been known

    def at(self, pose: LocalPose, setup: Setup, summary: Summary) -> LocalError:
        """Propagates it to a later pose."""
        dt, step = pose.travel_time - self.pose.travel_time, pose.place - self.pose.place
        turned, priors = pose.yaw - self.pose.yaw, setup.priors
        if dt <= 0:
            return self
        vague = setup.config.initial_sigma.speed**2 / 2
        has_speed = self.has_speed or summary.rate_variances[FORWARD] < vague
        ahead, aside, turn = (rate_error(summary, axis) for axis in (FORWARD, SIDEWAYS, TURN))
        scaled = step * max(ahead.scale, aside.scale)
        crept = cmath.rect(ahead.offset * dt, pose.yaw)
        half = 0.5 * np.array(
            [
                [scaled.real, scaled.imag, 0.0],
                [crept.real, crept.imag, 0.0],
                [0.0, 0.0, turn.scale * turned],
                [0.0, 0.0, turn.offset * dt],
            ]
        )
        place = max(ahead.density, aside.density) * dt * has_speed
        place += priors.position_walk**2 * abs(step)
        yaw = turn.density * dt * (summary.rate_variances[TURN] < priors.yaw_rate**2 / 2)
        yaw += priors.yaw_walk**2 * abs(step) + priors.turn_walk**2 * abs(turned)
        F = np.eye(3)
        F[:2, 2] = -step.imag * setup.model.steers, step.real * setup.model.steers
        walk = F @ self.walk @ F.T + np.diag([place, place, yaw])
        return LocalError(pose, walk, (self.effects + half) @ F.T + half, has_speed)

    def covariance(self, dimensions: int) -> Array:
        """Of x, y and yaw."""
        P = self.walk + self.effects.T @ self.effects
        P = (P + P.T) / 2
        if P[2, 2] > UNKNOWN_YAW:
            shrink = np.array([1.0, 1.0, math.sqrt(UNKNOWN_YAW / P[2, 2])])
            P *= np.outer(shrink, shrink)
        return P + np.diag([0.0, 1.0, 1.0]) * (UNMEASURED * (dimensions == 1))


def rate_error(summary: Summary, axis: int) -> RateError:
    state = summary.state
    for rate in summary.sensors[axis]:
        if rate.series.covers(state.time, state.time):
            last = rate.series.index(state.time)
            density = rate.series.noise(last) * rate.series.samples[last].period
            # Hypotheses that trust other sensors spread the rate beyond this one's own doubt.
            own = rate.series.noise(last) + rate.offset_sigma**2
            own += rate.scale_variance * summary.rates[axis] ** 2
            density += 2 * CORRELATION_TIME * max(summary.rate_variances[axis] - 4 * own, 0.0)
            return RateError(math.sqrt(rate.scale_variance), rate.offset_sigma, density)
    lasts = CORRELATION_TIME + seconds(state.time - state.measured_at)
    return RateError(density=2 * lasts * summary.rate_variances[axis])
