"""The robot's path as splines, and what each kind of reading should then be.

This is continuous-time batch estimation. A place or a level vector is a complex number, x + iy.
The base is the point that does not slide sideways in a turn, unless the truth says otherwise.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from kalman_estimator.config import Config
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.offline.tuning.jets import Jet
from kalman_estimator.offline.tuning.least_squares import ON_TIME, Problem, Residuals
from kalman_estimator.offline.tuning.segments import TRUTH, Segment, Series
from kalman_estimator.offline.tuning.settings import Key, value_of
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import PLACING, Kind

KNOTS, DRIFT_KNOTS = 0.25, 1.0  # s between them
LEAST_TURN, SHORTEST_TURN = 0.05, 3.0  # rad/s, and s of it in all, that count as steering
REAL_TURN = 1.0  # rad; less may be mere sway, which says nothing of a scale
LONG_MEAN = 8  # means of a rate that are joined, if it has a better sensor
NUISANCE = None  # in place of a sensor, in the key of a constant that is no setting

# The σ of priors. They have heavy tails, so a value can be far off if the readings say so.
PRIORS = Priors()
ACCELERATION = 2.0  # m/s² or rad/s², per √Hz
LEVER, MISPLACED = 1.0, 1.0  # m, of a mounting and of a beacon that may move
DELAYS, DELAY = {"imu": 0.1, "gnss": 0.1, "wheel_odometry": 0.3}, 0.2  # s, by type, and else
SPEED_SCALE, TURN_SCALE, GYRO_SCALE = 0.02, 0.1, 0.01
HEADING_OFFSET = 0.3  # rad
RANGE_OFFSET, BEACON_OFFSET = 0.3, 0.2  # m
PATTERN = 0.2  # of the white noise: how a range's error changes from place to place
BIAS, DRIFT = 3.0, 0.3  # of a source's reported σ: its constant error, and its drift per √s
DECAY = 0.3  # the share of that drift that is gone by the next knot


class Motion(NamedTuple):
    """Of the base, at the times of some readings."""

    position: Jet
    velocity: Jet
    yaw: Jet
    yaw_rate: Jet


class Calibration(Problem):
    """A constant that is a setting has that setting's key, and its whole value."""

    def __init__(self, segment: Segment, config: Config) -> None:
        super().__init__()
        self.segment, self.config = segment, config
        t, poses, kinds = segment.times, segment.poses, {each.kind for each in segment.series}
        self.path = [
            self.spline(t[-1], KNOTS, t, values)
            for values in (poses["x"], poses["y"], segment.yaws())
        ]
        self.drifts = {
            each.sensor: [self.spline(t[-1], DRIFT_KNOTS, t, 0 * t) for _ in "xy"]
            for each in segment.series
            if each.kind == Kind.POSITION and each.sensor != TRUTH
        }
        self.patterns = {
            each.beacon_key: self.coefficients(np.zeros(5))
            for each in segment.series
            if each.kind == Kind.DISTANCE
        }
        self.oriented = config.model != "track" and bool(
            kinds & {Kind.SPEED, Kind.YAW_RATE, Kind.HEADING}
        )
        self.rolls = self.oriented and config.drive == "differential"
        # Where the yaw changes only by noise, a long lever would let the path fit other noise.
        turning = np.abs(gaussian_filter1d(poses["yaw_rate"], 2)) > LEAST_TURN
        self.steers = bool(turning.mean() * t[-1] > SHORTEST_TURN)
        self.has_turned = self.steers and bool(np.ptp(segment.yaws()) > REAL_TURN)
        # Only a sensor of the base's own speed tells one point on the robot from another.
        self.seen = self.rolls or Kind.SIDE_SPEED in kinds, self.oriented and Kind.SPEED in kinds
        self.has_truth = any(each.sensor == TRUTH for each in segment.series)
        self.clock = min(
            segment.series,
            key=lambda it: (it.sensor != TRUTH, it.kind not in PLACING, it.white, it.sensor),
        ).sensor
        # With only ranges to go by, errors that shrink the path would pass for a smoother motion.
        self.is_metric = bool(kinds & {Kind.SPEED, Kind.POSITION, Kind.VELOCITY})
        self.misplaced: set[Key] = set()  # the beacons that may move
        self.by_wheels = False  # whether the speeds say how long a metre is
        self.blocked = False  # whether any may read long by far more than an offset

    def residuals(self) -> Iterator[Residuals]:
        yield from self.steadiness()
        for each in self.segment.series:
            if each.kind <= Kind.YAW_RATE:
                yield self.rate(each)
                continue
            motion = self.motion(each.times, self.delay(each.sensor))
            if each.kind == Kind.DISTANCE:
                yield from self.distance(each, motion)
            elif each.kind == Kind.HEADING:
                yield self.heading(each, motion)
            else:
                yield from self.vector(each, motion)

    def motion(self, stamps: Array, delay: Jet = ON_TIME) -> Motion:
        (x, y, yaw), (vx, vy, yaw_rate) = (
            [self.at(spline, stamps, order, delay) for spline in self.path] for order in (0, 1)
        )
        if not self.oriented:
            yaw = yaw_rate = Jet(0.0)
        return Motion(x + y * 1j, vx + vy * 1j, yaw, yaw_rate)

    def in_body(self, motion: Motion, lever: complex) -> Jet:
        """The velocity of a point that is `lever` from where the robot turns."""
        pivot = self.pair(
            (NUISANCE, "pivot"), [LEVER * self.steers * self.has_truth * seen for seen in self.seen]
        )
        forward = (motion.yaw * -1.0).rotation()
        return motion.velocity * forward + motion.yaw_rate * (pivot + lever) * 1j

    def steadiness(self) -> Iterator[Residuals]:
        """The motion is smooth, and wheels roll. In the sensors' scale, or it would shrink."""
        knots = self.path[0].knots[1:-2]
        motion, speed = self.motion(knots), self.segment.speed(knots)
        x, y, turning = (self.at(spline, knots, 2) for spline in self.path)
        # The change of the velocity in the body, as in the filter's model.
        gained = (x + y * 1j - motion.velocity * motion.yaw_rate * 1j) * self.gauge(Kind.SPEED)
        turning *= self.gauge(Kind.YAW_RATE)
        changes = gained.linear(np.real), gained.linear(np.imag), turning
        for group, change in zip(("speeding", "speeding", "turning"), changes, strict=True):
            yield Residuals(group, knots, change * (KNOTS**0.5 / ACCELERATION))
        if self.rolls:
            slip = self.constant((NUISANCE, "sideslip"), PRIORS.sideslip) * motion.yaw_rate
            aside = self.in_body(motion, 0).linear(np.imag) + slip * speed**2
            sigma = np.hypot(PRIORS.position_walk * np.sqrt(speed / KNOTS), PRIORS.speed_offset)
            yield Residuals("rolling", knots, aside * self.unit() / sigma)

    def rate(self, series: Series) -> Residuals:
        """Its mean over each interval, by two-point Gauss quadrature."""
        spread, true = series.period * np.sqrt((series.counts**2 - 1) / 12), Jet(0.0)
        for times in (series.times - spread, series.times + spread):
            motion = self.motion(times, self.delay(series.sensor))
            if series.kind == Kind.YAW_RATE:
                true += motion.yaw_rate * 0.5
            else:
                part = np.real if series.kind == Kind.SPEED else np.imag
                true += self.in_body(motion, series.level_lever).linear(part) * 0.5
        speed = self.segment.speed(series.times)
        density = PRIORS.position_walk**2 * speed
        if series.kind == Kind.YAW_RATE:
            density = PRIORS.yaw_walk**2 * speed + PRIORS.turn_walk**2 * np.abs(series.values)
        gain, walk = self.gain(series), Jet(np.sqrt(density / (series.counts * series.period)))
        if series.kind == Kind.SPEED and series is self.best(series.kind):
            walk *= gain / self.unit()
        errors = true * gain + self.constant((NUISANCE, series.name), 2 * series.offset)
        errors = (errors - series.values) / walk.distance(series.white / np.sqrt(series.counts))
        times = series.times
        if series is not self.best(series.kind):
            # Vibration that only one of two sensors feels would pass for a scale error.
            rows = np.arange(len(times) // LONG_MEAN * LONG_MEAN).reshape(-1, LONG_MEAN).T
            errors, times = sum(map(errors.take, rows), Jet(0.0)) * LONG_MEAN**-0.5, times[rows[0]]
        return Residuals(series.name, times, errors)

    def vector(self, series: Series, motion: Motion) -> Iterator[Residuals]:
        """A position or a velocity in the map."""
        arm = self.arm(series, motion)
        if series.kind == Kind.POSITION:
            errors = motion.position + arm - series.values
        else:
            errors = motion.velocity + motion.yaw_rate * arm * 1j - series.values
        for axis, (part, sigmas) in enumerate(zip((np.real, np.imag), series.sigmas, strict=True)):
            if np.isinf(sigmas).all():
                continue
            error = errors.linear(part)
            if series.kind == Kind.POSITION and series.sensor != TRUTH:
                error += self.at(self.drifts[series.sensor][axis], series.times)
                error += self.constant(
                    (NUISANCE, series.name, axis), BIAS * sigmas[np.isfinite(sigmas)][0]
                )
                yield from self.drifting(series, axis)
            yield Residuals(series.name, series.times, error / sigmas, least=0.01)

    def drifting(self, series: Series, axis: int) -> Iterator[Residuals]:
        """A Gauss-Markov process, whose steps follow the reported σ."""
        knots, columns = self.drifts[series.sensor][axis]
        known = np.isfinite(series.sigmas[axis])
        sigma = np.interp(knots, series.times[known], series.sigmas[axis][known])
        decay = self.constant((NUISANCE, series.name, "decay"), DECAY)
        steps = self.unknown(columns[1:]) + self.unknown(columns[:-1]) * (decay - 1.0)
        steps /= DRIFT * DRIFT_KNOTS**0.5 * sigma[1:]
        yield Residuals((series.name, "drift"), knots[1:], steps, least=0.01)
        yield Residuals("first drift", None, self.unknown(columns[:1]) / (BIAS * sigma[0]))

    def distance(self, series: Series, motion: Motion) -> Iterator[Residuals]:
        sensor, _, beacon = series.beacon_key
        east, north, up = value_of(self.config, series.beacon_key)
        tag = motion.position + self.arm(series, motion)
        level = tag - self.moved(series.beacon_key) - complex(east, north)
        errors = level.distance(series.lever[2] - up) * self.gain(series) - series.values
        errors += self.constant((*series.beacon_key, "excess"), MISPLACED * self.blocked)
        common, own = (sensor, "offset"), (sensor, "beacon_offsets", beacon)
        for key, sigma in ((common, RANGE_OFFSET), (own, BEACON_OFFSET)):
            offset = self.setting(key, sigma) - value_of(self.config, key)
            errors += offset / (1 + value_of(self.config, (sensor, "scale_error")))
        # Walls and antennas give errors that each lap repeats, and that no jackknife can see.
        columns = self.patterns[series.beacon_key]
        terms = quadratics(self.segment.places(series.times)) * PATTERN * series.white
        errors += Jet(self.x[columns] @ terms, [(columns[:, None], terms)])
        yield Residuals("pattern", np.full(len(columns), np.nan), self.unknown(columns), least=0.1)
        yield Residuals((series.name, beacon), series.times, errors / series.sigmas[0], 0.3)

    def heading(self, series: Series, motion: Motion) -> Residuals:
        key = (series.sensor, "yaw_offset")
        errors = motion.yaw - series.values
        if hasattr(self.config.sensors[series.sensor], key[1]):
            errors -= self.setting(key, HEADING_OFFSET) - value_of(self.config, key)
        else:
            errors -= self.constant((NUISANCE, series.name, "offset"), HEADING_OFFSET)
        errors.value = wrapped(errors.value)
        return Residuals(series.name, series.times, errors / series.sigmas[0], least=0.1)

    def setting(self, key: Key, sigma: float) -> Jet:
        return self.constant(key, sigma, value_of(self.config, key))

    def pair(self, key: Key, sigmas: list[float], mean: complex = 0j) -> Jet:
        x, y = (
            self.constant((*key, axis), sigmas[axis], part)
            for axis, part in enumerate((mean.real, mean.imag))
        )
        return x + y * 1j

    def delay(self, sensor: str) -> Jet:
        """What is left in its stamps, against the clock's."""
        if sensor == self.clock:
            return ON_TIME
        return self.constant((sensor, "delay"), DELAYS.get(self.config.sensors[sensor].type, DELAY))

    def gain(self, series: Series) -> Jet:
        """Its readings over the truth, once the configured scale is taken off."""
        turns = series.kind == Kind.YAW_RATE
        key = (series.sensor, "yaw_rate_scale_error" if turns else "scale_error")
        sigma = PRIORS.range_scale * self.is_metric if series.kind == Kind.DISTANCE else SPEED_SCALE
        if self.by_wheels and series.kind != Kind.DISTANCE:
            sigma = 0.0
        if turns:
            is_gyro = self.config.sensors[series.sensor].type == "imu"
            sigma = GYRO_SCALE * self.has_turned if is_gyro else TURN_SCALE
        scale = self.setting(key, sigma)
        return (scale + 1.0) / float(1 + value_of(self.config, key))

    def best(self, kind: Kind) -> Series | None:
        """As in the filter, wheels come last."""
        found = [each for each in self.segment.series if each.kind == kind]
        return min(found, key=lambda each: (each.rolls, each.white**2 * each.period), default=None)

    def gauge(self, kind: Kind) -> Jet:
        """The gain of the sensor that says most about the size of this motion."""
        if series := self.best(kind):
            return self.gain(series)
        return self.unit() if kind == Kind.SPEED else Jet(1.0)

    def unit(self) -> Jet:
        """The scale of what places the robot, in which dead reckoning's random walk is fixed.

        Otherwise the fit would prefer the scales that leave the path more freedom.
        """
        ranges = self.best(Kind.DISTANCE)
        return self.gain(ranges) if ranges and not self.best(Kind.POSITION) else Jet(1.0)

    def arm(self, series: Series, motion: Motion) -> Jet:
        """From the base to the sensor in the map. A mast leans downhill."""
        return (self.lever(series) - Jet(series.lever[2] * series.lean)) * motion.yaw.rotation()

    def lever(self, series: Series) -> Jet:
        if series.sensor == TRUTH or not self.oriented:
            return Jet(0j)
        if series.kind == Kind.VELOCITY:  # at the antenna, unless it has a place of its own
            for other in self.segment.series:
                if other.kind == Kind.POSITION and other.sensor != TRUTH:
                    is_gnss = self.config.sensors[other.sensor].type == "gnss"
                    if is_gnss and other.lever == series.lever:
                        return self.lever(other)
            return Jet(series.level_lever)
        sigmas = [LEVER * self.steers * (seen or self.has_truth) for seen in self.seen]
        return self.pair((series.sensor, "xyz"), sigmas, series.level_lever)

    def moved(self, beacon: Key) -> Jet:
        """How far it is from its listed place."""
        return self.pair(beacon, [MISPLACED * (beacon in self.misplaced)] * 2)


def quadratics(places: Array) -> Array:
    """The terms of a quadratic over the area of these places, a row for each."""
    places = (places - places.mean()) / max(places.std(), 1.0)
    x, y = places.real, places.imag
    terms = np.array([x, y, x * x, y * y, x * y])
    return np.asarray(terms - terms.mean(axis=1, keepdims=True))
