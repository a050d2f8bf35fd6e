"""Sensors that say where the robot is: GNSS, a rangefinder, beacons, a pose and a heading."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymap3d
from numpy.typing import NDArray

from kalman_estimator.sim.body import Frame
from kalman_estimator.sim.noise import GaussMarkov, during
from kalman_estimator.sim.rotations import angles_of, as_reported, matrices, quaternions
from kalman_estimator.sim.sensor_settings import (
    BeaconRange,
    FixQuality,
    Gnss,
    Heading,
    Pose,
    Rangefinder,
)
from kalman_estimator.sim.source import Measured, SensorSource, one_each
from kalman_estimator.wire import messages as msg

SERVICE_GPS = 1
COVARIANCE_UNKNOWN, COVARIANCE_DIAGONAL = 0, 2
ULTRASOUND, INFRARED = 0, 1
INVALID_HEADING = math.sqrt(1000)  # the σ that u-blox states
DILUTION = np.array([1.0, 1.0, 2.0])  # of a fix's error east, north and up


class GnssSource(SensorSource[Gnss]):
    message_type = "sensor_msgs/msg/NavSatFix"

    def prepare(self) -> None:
        self._drift = GaussMarkov(3, self.random)
        self._qualities: list[FixQuality] = [self.settings, *self.settings.phases]
        claims = [
            math.hypot(q.sigma, q.drift) if q.claimed_sigma is None else q.claimed_sigma
            for q in self._qualities
        ]
        self._covariances = [msg.covariance(*(claim * DILUTION)) for claim in claims]

    def measure(self, truth: Frame) -> Measured:
        count = len(truth.t)
        quality = np.zeros(count, dtype=int)
        for index, phase in enumerate(self.settings.phases, start=1):
            quality[during(((phase.start, phase.end),), truth.t)] = index
        table = np.array([(q.sigma, q.drift, q.drift_time, *q.offset) for q in self._qualities])
        sigma, drift, drift_time, offset = np.hsplit(table[quality], [1, 2, 3])
        unit_drift = self._drift.advance(count, 1 / (self.settings.rate * drift_time[:, 0]))
        error = (sigma * self.white(1.0, count, 3) + drift * unit_drift) * DILUTION + offset
        axes = 3 if self.scenario.model == "inertial" else 2
        error[:, :axes] += self.outliers(count, axes)
        east, north, up = (truth.position + error).T
        return one_each(*pymap3d.enu2geodetic(east, north, up, *self.scenario.datum), quality)

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.NavSatFix:
        latitude, longitude, altitude, quality = values
        fix, covariance = self._qualities[int(quality)], self._covariances[int(quality)].copy()
        return msg.NavSatFix(
            msg.header(stamp_ns, self.frame),
            msg.NavSatStatus(fix.status, SERVICE_GPS),
            latitude,
            longitude,
            altitude if fix.altitude else math.nan,
            covariance,
            COVARIANCE_DIAGONAL if covariance[0] else COVARIANCE_UNKNOWN,
        )


class RangeSource(SensorSource[Rangefinder]):
    message_type = "sensor_msgs/msg/Range"

    def prepare(self) -> None:
        self._limit = self.settings.max_range * self.settings.scale
        self._variance = self.claim(self.settings.sigma, self.settings.claimed_sigma) ** 2

    def measure(self, truth: Frame) -> Measured:
        settings, count = self.settings, len(truth.t)
        sign = 1.0 if settings.facing == "backward" else -1.0
        distance = sign * (truth.position[:, 0] - settings.wall)
        reading = settings.scale * distance + self.errors(count, 1)[:, 0]
        if settings.dead_zone:
            reading[distance < settings.dead_zone] = settings.scale * settings.dead_zone_reading
        wild = self.random.random(count) < settings.wild_share
        reading = np.where(wild, self.random.uniform(0, self._limit, count), reading)
        # REP 117: too far is +Inf, too near is −Inf.
        reading[reading > self._limit] = math.inf
        reading[reading < 0] = -math.inf
        return one_each(reading)

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.Range:
        header = msg.header(stamp_ns, self.frame)
        return msg.Range(header, ULTRASOUND, 0.25, 0.0, self._limit, values[0], self._variance)


class BeaconSource(SensorSource[BeaconRange]):
    message_type = "sensor_msgs/msg/Range"

    def prepare(self) -> None:
        settings = self.settings
        self._names = list(settings.beacons)
        self._listed = np.array(list(settings.beacons.values()))
        self._moved = np.array(list((settings.beacons | settings.moved).values()))
        self._offsets = np.array([settings.offsets.get(name, 0.0) for name in self._names])
        self._excess = np.isin(self._names, settings.blocked) * settings.blocked_excess
        self._drift = GaussMarkov(len(self._names), self.random)
        self._variance = self.claim(settings.sigma, settings.claimed_sigma) ** 2
        self._last_ranged = -1

    def measure(self, truth: Frame) -> Measured:
        settings = self.settings
        moved = (truth.t >= settings.moved_at)[:, None, None]
        beacons = np.where(moved, self._moved, self._listed)
        distance = np.linalg.norm(beacons - truth.position[:, None], axis=2)
        heard = distance <= settings.max_range
        if settings.nearest is not None:
            heard &= distance.argsort(axis=1).argsort(axis=1) < settings.nearest
        instant, beacon = np.nonzero(heard if settings.together else self._in_turn(heard))
        drift = self._drift.advance(len(truth.t), 1 / (settings.rate * settings.drift_time))
        exact = distance * (1 + settings.scale_error) + settings.offset + settings.drift * drift
        count = len(instant)
        reading = exact[instant, beacon] + self._offsets[beacon] + self.white(settings.sigma, count)
        # A reflection's path is longer than the direct one, never shorter.
        reading += np.abs(self.outliers(count, 1)[:, 0])
        excess = self._excess[beacon] * (truth.t[instant] >= settings.blocked_at)
        reading += excess * self.random.uniform(0.5, 1.5, count)
        return instant, np.column_stack([reading, beacon])

    def _in_turn(self, heard: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """At each instant, only the next beacon that can be heard."""
        chosen = np.zeros_like(heard)
        for instant, row in enumerate(heard.tolist()):
            candidates = [beacon for beacon, audible in enumerate(row) if audible]
            if candidates:
                later = (beacon for beacon in candidates if beacon > self._last_ranged)
                self._last_ranged = next(later, candidates[0])
                chosen[instant, self._last_ranged] = True
        return chosen

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.Range:
        reading, beacon = values
        header = msg.header(stamp_ns, self._names[int(beacon)])
        limit = self.settings.max_range
        return msg.Range(header, INFRARED, math.tau, 0.0, limit, reading, self._variance)


class PoseSource(SensorSource[Pose]):
    message_type = "geometry_msgs/msg/PoseWithCovarianceStamped"

    def prepare(self) -> None:
        xy = self.claim(self.settings.sigma, self.settings.claimed_sigma)
        yaw = self.claim(self.settings.sigma_yaw, self.settings.claimed_sigma_yaw)
        unused = self.claim(msg.UNMEASURED_SIGMA, None)
        self._spatial = self.scenario.model == "inertial" and not self.settings.flat
        z, tilt = (xy, yaw) if self._spatial else (unused, unused)
        self._covariance = msg.covariance(xy, xy, z, tilt, tilt, yaw)

    def measure(self, truth: Frame) -> Measured:
        settings, count = self.settings, len(truth.t)
        if self._spatial:
            angles = angles_of(matrices(self.white(settings.sigma_yaw, count, 3)) @ truth.rotation)
            return one_each(truth.position + self.errors(count, 3), quaternions(angles))
        position, angles = truth.position.copy(), angles_of(truth.rotation)
        angles[:, 2] += self.white(settings.sigma_yaw, count)
        position[:, :2] += self.errors(count, 2)
        if settings.flat:
            position[:, 2] = angles[:, :2] = 0.0
        return one_each(position, quaternions(angles))

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.PoseWithCovarianceStamped:
        pose = msg.Pose(msg.Vector3(*values[:3]), msg.Quaternion(*values[3:]))
        return msg.PoseWithCovarianceStamped(
            msg.header(stamp_ns, msg.MAP_FRAME),
            msg.PoseWithCovariance(pose, self._covariance.copy()),
        )


class HeadingSource(SensorSource[Heading]):
    """An Imu that holds only a yaw, as two GNSS antennas give."""

    message_type = "sensor_msgs/msg/Imu"

    def prepare(self) -> None:
        self._sigma = self.claim(self.settings.sigma, self.settings.claimed_sigma)

    def measure(self, truth: Frame) -> Measured:
        settings, angles = self.settings, angles_of(truth.rotation) * [0.0, 0.0, 1.0]
        angles[:, 2] += self.errors(len(truth.t), 1)[:, 0]
        angles = as_reported(angles, settings.yaw_error, settings.convention)
        angles[invalid := during(settings.invalid, truth.t)] = 0.0
        return one_each(quaternions(angles), np.where(invalid, INVALID_HEADING, self._sigma))

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.Imu:
        return msg.Imu(
            msg.header(stamp_ns, self.frame),
            msg.Quaternion(*values[:4]),
            msg.covariance(INVALID_HEADING, INVALID_HEADING, values[4]),
            msg.Vector3(0.0, 0.0, 0.0),
            msg.absent(),
            msg.Vector3(0.0, 0.0, 0.0),
            msg.absent(),
        )
