"""A body in three dimensions, driven by a six-axis IMU.

The state describes the IMU, at the time that its stamps say. Other sensors are at a lever arm from
it, and earlier or later by the difference of their delays.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Mask, transposed
from kalman_estimator.filters.bank import Bank, Transition
from kalman_estimator.filters.blocks import ABSENT, Layout, Process
from kalman_estimator.filters.rotations import applied, euler_angles
from kalman_estimator.models import strapdown
from kalman_estimator.models.constraint import Constraint
from kalman_estimator.models.inertial_noise import InertialNoise
from kalman_estimator.models.model import (
    AT_REST,
    FORWARD,
    LEVEL_RATIO,
    OPEN_YAW,
    SIDEWAYS,
    TURN,
    UNKNOWN_YAW,
    UP,
    YAW,
    Model,
    Place,
    Vantage,
    X,
    Y,
)
from kalman_estimator.models.preintegration import EARTH_RADIUS, GRAVITY, Preintegrated
from kalman_estimator.models.strapdown import (
    ACCELEROMETER_BIAS,
    COASTING,
    GYRO_BIAS,
    GYRO_SCALE,
    NAVIGATION,
    POSITION,
    SIZE,
    SPEED,
    TILT,
    TURN_RATE,
    VELOCITY,
    VERTICAL,
    Kinematics,
    Z,
)
from kalman_estimator.priors import Priors


class Inertial(Model):
    position: ClassVar[list[int]] = [X, Y, Z]
    steers = True
    delay = ABSENT  # the IMU's state of that name

    def __init__(self, layout: Layout, config: Config, priors: Priors, has_speed: bool) -> None:
        super().__init__(layout, config, priors)
        slow, self.has_speed = priors.calibration_time, has_speed
        layout.block("velocity", 3, Process())
        layout.block("tilt", 2, Process())
        layout.block("height", 1, Process())
        layout.block("gyro bias", 3, Process(priors.gyro_bias, slow))
        layout.block("accelerometer bias", 3, Process(priors.accelerometer_bias, slow))
        layout.block("gyro scale", 3, Process(priors.gyro_scale, slow))
        layout.block("turn rate", 1, Process())
        layout.block("coasting", 1, Process())
        self.noise = InertialNoise(layout, priors, self._adapts)
        self.resting = layout.level("at rest")
        self._accelerates = layout.level("accelerates", math.inf)
        self.drives_ahead = config.drive == "differential"
        self.axes = [FORWARD, SIDEWAYS, TURN, UP]
        # In the axes in which it is best known, so that finding the yaw does not spoil it.
        self.in_body = self.drives_ahead or has_speed
        # A free body leans further and turns and accelerates harder than one on the ground.
        self._freedom = LEVEL_RATIO if config.drive == "free" else 1.0
        self.tilt_variance = (priors.slope * self._freedom) ** 2
        self.constraint = None
        if config.drive != "free":
            self.constraint = Constraint(layout, priors, self.drives_ahead)
            self.sliding = layout.mode("sliding", priors.fault_time)
        # The map is a plane, and the vertical leans outward from its origin.
        types = {each.type for each in config.sensors.values()}
        self._lean = np.array([1.0, 1.0, 0.0]) * (("gnss" in types) / EARTH_RADIUS)
        # A map of beacons has its floor near zero, which a datum's altitude need not be.
        outdoors = config.datum and "gnss" in types and "beacon_range" not in types
        self._height = priors.terrain if outdoors else priors.height
        self.retune(config)

    def retune(self, config: Config) -> None:
        super().retune(config)
        self.noise.manoeuvres = self.densities * (self._freedom * np.array([3, 3, 1])) ** 2
        self.speed_variances = np.square([config.initial_sigma.speed] * 2 + [self.priors.climb])

    def start(self, bank: Bank) -> None:
        bank.reset(VELOCITY, 0.0, self.speed_variances)
        bank.reset(YAW, 0.0, UNKNOWN_YAW)
        bank.reset(TILT, 0.0, self.tilt_variance)
        bank.reset(Z, 0.0, self._height**2)
        bank.reset(TURN_RATE, 0.0, self.priors.yaw_rate**2)

    def align(self, bank: Bank, force: Array, variance: float, lever: Array) -> None:
        """Levels it by the specific force, and moves the state by `lever` to the IMU."""
        x = bank.x
        yaw = euler_angles(strapdown.kinematics(x, self.in_body).attitude)[:, 2]
        up = force / (np.linalg.norm(force) or 1.0)
        tilt = strapdown.tilt_of(up[None])
        spread = self.tilt_variance + variance / GRAVITY**2  # it may be accelerating
        bank.reset(TILT, tilt, spread * min(1 + np.square(tilt).sum() / 4, 10.0) ** 2)
        x[:, YAW] += yaw - euler_angles(strapdown.kinematics(x, self.in_body).attitude)[:, 2]
        body = strapdown.at_point(strapdown.kinematics(x, self.in_body), lever)
        self._commit(bank, body, np.zeros((len(x), 9, 0)))

    def moved(self, x: Array, motion: Preintegrated | None, dt: float) -> Kinematics:
        """The IMU after its `motion`, or after dt without."""
        body = strapdown.kinematics(x, self.in_body)
        if motion is None:
            return strapdown.coasted(x, body, dt, self.in_body)
        gravity = (VERTICAL + body.position * self._lean) * -GRAVITY
        if not (coasting := x[:, COASTING] > 0.5).any():
            return strapdown.integrated(x, body, motion, gravity)
        blind = Kinematics(*(each[coasting] for each in body))
        blind = strapdown.coasted(x[coasting], blind, motion.dt, self.in_body)
        body = strapdown.integrated(x, body, motion, gravity)
        for whole, part in zip(body, blind, strict=True):
            whole[coasting] = part
        return body

    def coasting(self, bank: Bank, motion: Preintegrated | None) -> Mask:
        return np.asarray((bank.x[:, COASTING] > 0.5) | (motion is None))

    def predict(self, bank: Bank, motion: Preintegrated | None, dt: float, still: Mask) -> None:
        """A body that is `still` keeps its yaw, whatever the gyro's noise and bias."""
        body, yaw = self.moved(bank.x, motion, dt), bank.x[:, YAW].copy()
        G = self.noise.root(bank, body, motion, dt, self.coasting(bank, motion))
        if motion and not self.in_body:
            self._discount_yaw(bank, body.H, motion.variances[3:].max())
        if still.any():
            body.H[still, 5, GYRO_BIAS.start : GYRO_SCALE.stop] = G[still, 5] = 0.0
        self._commit(bank, body, G)
        bank.x[still, YAW] = yaw[still]
        walk = self.noise.position_walk(bank, body, dt)
        bank.widen(self.position, self._product(bank) * (dt * dt) + walk)
        self._follow_turn(bank, body, motion, dt)

    def point(self, x: Array, vantage: Vantage, delay: int) -> Kinematics:
        """The sensor when it made its reading. The IMU's record leads to about that time."""
        motion = vantage.motion
        body = self.moved(x, motion, 0.0)
        lead = x[:, self.delay] - x[:, delay] + (vantage.age - (motion.dt if motion else 0.0))
        if motion:
            # A bump does not last, and its noise would pass for information about a delay.
            spread = 4 * motion.latest_variances[3:].max() + self.priors.brief_acceleration**2
            squares = np.square(body.acceleration)
            squares[:, :2] = squares[:, :2].sum(axis=1, keepdims=True)
            body = body._replace(acceleration=body.acceleration * squares / (squares + spread))
        body = strapdown.extrapolated(body, lead)
        if delay != self.delay:  # the idle column takes the derivative by the lead to the sensor
            turning = applied(body.attitude, body.rate)
            body.H[:, :9, ABSENT] = np.concatenate([body.velocity, turning, body.acceleration], 1)
        if vantage.lever or vantage.height:
            lever = np.array([vantage.lever.real, vantage.lever.imag, vantage.height])
            body = strapdown.at_point(body, lever)
        by_lead, body = body.H[:, :, ABSENT], strapdown.widened(body, x.shape[1])
        body.H[:, :, self.delay], body.H[:, :, delay] = by_lead, -by_lead
        return body

    def locate(self, x: Array, vantage: Vantage, delay: int) -> Place:
        body = self.point(x, vantage, delay)
        (east, north, up), (ahead_x, ahead_y, ahead_z) = body.position.T, body.attitude[:, :, 0].T
        H, steep = body.H, ahead_z / np.maximum(1 - ahead_z * ahead_z, strapdown.INVERTED)
        H_yaw = (
            H[:, 5] - (steep * ahead_x)[:, None] * H[:, 3] - (steep * ahead_y)[:, None] * H[:, 4]
        )
        yaw = np.arctan2(ahead_y, ahead_x)
        return Place(east + 1j * north, yaw, H[:, 0] + 1j * H[:, 1], H_yaw, up, H[:, 2])

    def velocity(self, x: Array, vantage: Vantage, delay: int) -> tuple[Array, Array]:
        body = self.point(x, vantage, delay)
        return body.velocity, body.H[:, SPEED]

    def velocity_variance(self, bank: Bank, vantage: Vantage, delay: int) -> Array:
        return self._product(bank) + self.timing_variance(bank, vantage, delay)[:, None]

    def timing_variance(self, bank: Bank, vantage: Vantage, delay: int) -> Array:
        """The variance of a speed that is due to an acceleration other than the one assumed."""
        x, P, own, motion = bank.x, bank.P, self.delay, vantage.motion
        lead = x[:, own] - x[:, delay] + (vantage.age - (motion.dt if motion else 0.0))
        unsure = P[:, own, own] + P[:, delay, delay] - 2 * P[:, own, delay]
        noise = motion.variances[3:].mean() if motion else 0.0
        return np.asarray(self.priors.acceleration**2 * (lead * lead + unsure) + noise)

    def _product(self, bank: Bank) -> Array:
        """An unsure speed in an unsure direction, which no Jacobian sees."""
        variances = bank.variances
        angles = np.minimum(variances[:, [YAW, YAW, TILT.stop - 1]], 1.0)
        return np.asarray(angles * variances[:, VELOCITY].max(axis=1, keepdims=True) * self.in_body)

    def unobservable(self, bank: Bank, measured: Mask) -> Mask | None:
        """While the heading is open, the IMU's delay would learn only errors of linearisation."""
        fixed = np.zeros(bank.x.shape, bool)
        fixed[:, self.delay] = bank.variances[:, YAW] > OPEN_YAW / 10
        return fixed

    def is_still(self, bank: Bank) -> Mask:
        states = [*range(VELOCITY.start, VELOCITY.stop), TURN_RATE]
        bound = 9 * bank.variances[:, states] + AT_REST**2
        slow = (np.square(bank.x[:, states]) < bound).all(axis=1)
        # Of a free body only an acceleration tells the heading, and steady motion is like rest.
        steady = (bank.levels[:, self._accelerates] == 0) & (bank.variances[:, YAW] > OPEN_YAW)
        return np.asarray(slow if self.in_body else steady | (bank.levels[:, self.resting] > 0))

    def restart_rates(self, bank: Bank, turned: bool) -> None:
        """An IMU that has followed them leaves them as sound as the heading."""
        if not (turned or bank.x[:, COASTING].any()):
            return
        velocity = bank.x[:, VELOCITY].copy()
        speed = np.square(velocity[:, :2]).sum(axis=1, keepdims=True)
        bank.reset(VELOCITY, velocity, speed * (4.0, 4.0, 0.0) + 1.0)
        bank.widen(Z, self.priors.height**2)
        # These may have been learned only to excuse the wrong heading.
        bank.widen(TILT, (self.priors.slope / 3) ** 2)
        bank.reset(ACCELEROMETER_BIAS, 0.0, bank.stationary[:, ACCELEROMETER_BIAS])
        bank.widen(GYRO_BIAS, np.square(bank.x[:, GYRO_BIAS]))
        bank.levels[:, [self.resting, *self.noise.imu]] = 0.0
        bank.x[:, COASTING] = 0.0

    def widen_delay(self, bank: Bank, delay: int, variance: float) -> None:
        direction = np.zeros(bank.x.shape)
        direction[:, delay] = 1.0
        if delay == self.delay:
            direction[:, self.position] = -strapdown.kinematics(bank.x, self.in_body).velocity
            direction[:, YAW] = -bank.x[:, TURN_RATE]
        bank.widen_along(direction, variance)

    def manoeuvres(
        self, parents: Bank, measured: Mask, leaps_only: bool = False
    ) -> Iterator[Transition]:
        return self.noise.imu_transitions(parents)

    def transitions(self, parents: Bank, measured: Mask, may_move: bool) -> Iterator[Transition]:
        if not may_move:
            return
        yield from self.noise.travel_transitions(parents, self.in_body)
        if self.constraint:
            yield from self.constraint.recalibrations(parents)

    def _follow_turn(
        self, bank: Bank, body: Kinematics, motion: Preintegrated | None, dt: float
    ) -> None:
        """The turn rate is the gyro's. Without that, it and the tilt are Gauss-Markov processes."""
        coasting = self.coasting(bank, motion)
        bank.x[:, TURN_RATE] = (body.attitude[:, 2] * body.rate).sum(axis=1)
        bank.P[~coasting, TURN_RATE] = bank.P[~coasting, :, TURN_RATE] = 0.0
        noise = AT_REST**2 + (motion.latest_variances[2] if motion else 0.0)
        bank.widen(TURN_RATE, np.where(coasting, self.noise.manoeuvres[TURN] * dt, noise))
        if coasting.any():
            kept, variance = np.ones(bank.x.shape), np.zeros(bank.x.shape)
            kept[coasting, TURN_RATE] = math.exp(-dt / self.priors.turn_time)
            kept[coasting, TILT] = math.exp(-dt * self._freedom / self.priors.turn_time)
            variance[:, TILT] = self.tilt_variance
            kalman.predict_gauss_markov(bank.x, bank.P, kept, variance)

    def _discount_yaw(self, bank: Bank, H: Array, noise: float) -> None:
        """Only a level acceleration tells the yaw, and noise in that would pass for information."""
        by_others = H[:, SPEED.start : SPEED.stop - 1].copy()
        change = np.square(by_others[:, :, YAW]).sum(axis=1)
        by_others[:, :, YAW : VELOCITY.stop] = 0.0
        spread = ((by_others @ bank.P[:, :SIZE, :SIZE]) * by_others).sum(axis=(1, 2)) + 2 * noise
        kept = (change > np.where(bank.variances[:, YAW] > OPEN_YAW, 9.0, 1.0) * spread)[:, None]
        bank.levels[:, self._accelerates] = kept[:, 0]
        H[:, POSITION, YAW] *= kept
        H[:, SPEED, YAW] *= kept

    def _commit(self, bank: Bank, body: Kinematics, G: Array) -> None:
        """Makes these kinematics the state, and turns their errors into the state's own."""
        strapdown.store(bank.x, body, self.in_body)
        chart = strapdown.kinematics(bank.x, self.in_body).H[:, :9, NAVIGATION]
        both = np.asarray(np.linalg.solve(chart, np.concatenate([body.H[:, :9], G], axis=2)))
        F, G = np.zeros((len(bank), 9, bank.x.shape[1])), both[:, :, SIZE:]
        F[:, :, :SIZE] = both[:, :, :SIZE]
        kalman.predict(bank.P, NAVIGATION, F, G @ transposed(G))
