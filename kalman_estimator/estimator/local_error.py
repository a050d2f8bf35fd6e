"""The covariance of the local pose: what the variance of each rate has added up to.

Nothing corrects that pose, so it only grows: in step with scales and offsets, which last, and as a
random walk with all else.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.reckoning import LocalPose
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.summary import Summary
from kalman_estimator.filters.arrays import Array
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN, UNKNOWN_YAW
from kalman_estimator.models.strapdown import GYRO_BIAS, GYRO_SCALE
from kalman_estimator.sensors.channels.channel import UNMEASURED, seconds

LEAST_VARIANCE = 1e-6
CORRELATION_TIME = 1.0  # s for which the error of a rate lasts, where only positions show it


class RateError(NamedTuple):
    scale: float = 0.0  # σ
    offset: float = 0.0  # σ
    density: float = 0.0  # of the rest


class Effect(NamedTuple):
    """What one σ of a lasting error has done to the pose."""

    place: complex = 0j
    yaw: float = 0.0

    def after(self, swing: complex, shift: complex, turn: float) -> Effect:
        """`swing` is how far the step's end moves for each radian of the yaw."""
        return Effect(self.place + shift + swing * (self.yaw + turn / 2), self.yaw + turn)


class Walk(NamedTuple):
    """The covariance of a random walk of the pose."""

    xx: float = LEAST_VARIANCE
    yy: float = LEAST_VARIANCE
    yaw: float = LEAST_VARIANCE
    xy: float = 0.0
    with_yaw: complex = 0j  # of x and of y

    def after(self, swing: complex, place: float, yaw: float) -> Walk:
        """F P Fᵀ + Q, where Q has these variances."""
        midway = self.with_yaw + swing * (self.yaw / 2)
        return Walk(
            self.xx + 2 * swing.real * midway.real + place,
            self.yy + 2 * swing.imag * midway.imag + place,
            self.yaw + yaw,
            self.xy + swing.real * midway.imag + swing.imag * midway.real,
            self.with_yaw + swing * self.yaw,
        )

    def matrix(self) -> Array:
        xx, yy, yaw, xy, cross = self
        return np.array([[xx, xy, cross.real], [xy, yy, cross.imag], [cross.real, cross.imag, yaw]])


class LocalError(NamedTuple):
    pose: LocalPose = LocalPose()
    walk: Walk = Walk()
    effects: Sequence[Effect] = (Effect(),) * 4  # of the scale and the offset of speed and turn
    has_speed: bool = False  # whether it has ever been known
    height: float = 0.0  # σ

    def at(self, pose: LocalPose, setup: Setup, summary: Summary) -> LocalError:
        """Propagates it to a later pose."""
        dt, step = pose.travel_time - self.pose.travel_time, pose.place - self.pose.place
        turned, priors = pose.yaw - self.pose.yaw, setup.priors
        if dt <= 0:
            return self
        vague = setup.config.initial_sigma.speed**2 / 2
        has_speed = self.has_speed or summary.rate_variances[FORWARD] < vague
        ahead, aside, turn = (
            inertial_error(setup, summary, axis) if summary.spatial else rate_error(summary, axis)
            for axis in (FORWARD, SIDEWAYS, TURN)
        )
        height = self.height
        if summary.spatial and has_speed:
            *_, roll, pitch, _, _, _, climb = summary.spatial.covariance.diagonal()[:9]
            height += math.sqrt(max(roll, pitch) * abs(step) ** 2 + climb * dt * dt)
        swing = 1j * step * setup.model.steers
        scale, offset, turn_scale, turn_offset = self.effects
        effects = (
            scale.after(swing, step * max(ahead.scale, aside.scale), 0.0),
            offset.after(swing, cmath.rect(ahead.offset * dt, pose.yaw), 0.0),
            turn_scale.after(swing, 0j, turn.scale * turned),
            turn_offset.after(swing, 0j, turn.offset * dt),
        )
        place = max(ahead.density, aside.density) * dt * has_speed
        place += priors.position_walk**2 * abs(step)
        yaw = turn.density * dt * (summary.rate_variances[TURN] < priors.yaw_rate**2 / 2)
        yaw += priors.yaw_walk**2 * abs(step) + priors.turn_walk**2 * abs(turned)
        return LocalError(pose, self.walk.after(swing, place, yaw), effects, has_speed, height)

    def covariance(self, dimensions: int) -> Array:
        """Of x, y and yaw."""
        effects = np.array([(place.real, place.imag, yaw) for place, yaw in self.effects])
        P: Array = self.walk.matrix() + effects.T.dot(effects)
        P = (P + P.T) / 2
        if P[2, 2] > UNKNOWN_YAW:
            shrink = np.array([1.0, 1.0, math.sqrt(UNKNOWN_YAW / P[2, 2])])
            P *= np.outer(shrink, shrink)
        return P + np.diag([0.0, UNMEASURED, UNMEASURED]) if dimensions == 1 else P

    def spatial_covariance(self, summary: Summary) -> Array:
        """Of x, y, z, roll, pitch and yaw. Gravity bounds the tilt."""
        assert summary.spatial
        tilt = summary.spatial.covariance.diagonal()[3:5].mean()
        P = np.diag([0.0, 0.0, self.height**2 + LEAST_VARIANCE, tilt, tilt, 0.0])
        P[np.ix_([0, 1, 5], [0, 1, 5])] = self.covariance(3)
        return P


def inertial_error(setup: Setup, summary: Summary, axis: int) -> RateError:
    """The error of a velocity lasts, and so does that of the gyro's bias and scale."""
    bank, state = summary.state.bank, summary.state
    sigmas = np.sqrt(np.abs(bank.variances[bank.leader()]))
    if state.imu_at != state.time:
        return rate_error(summary, axis)
    if axis == TURN:
        return RateError(sigmas[GYRO_SCALE][2], sigmas[GYRO_BIAS][2], setup.priors.gyro_noise**2)
    variance = summary.rate_variances[axis] * (summary.rate_variances[axis] < 1.0)
    return rate_error(summary, axis)._replace(offset=math.sqrt(variance))


def rate_error(summary: Summary, axis: int) -> RateError:
    state = summary.state
    for rate in summary.sensors[axis]:
        if rate.series.covers(state.time, state.time):
            last = rate.series.index(state.time)
            density = rate.series.noise(last) * rate.series.samples[last].period
            # Hypotheses that trust other sensors spread the rate beyond this one's own variance.
            own = rate.series.noise(last) + rate.offset_sigma**2
            own += rate.scale_variance * summary.rates[axis] ** 2
            density += 2 * CORRELATION_TIME * max(summary.rate_variances[axis] - 4 * own, 0.0)
            return RateError(math.sqrt(rate.scale_variance), rate.offset_sigma, density)
    lasts = CORRELATION_TIME + seconds(state.time - state.measured_at)
    return RateError(density=2 * lasts * summary.rate_variances[axis])
