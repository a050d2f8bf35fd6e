"""What each sensor says of the robot's motion, and how well they agree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from transforms3d.quaternions import quat2mat

from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.kinds import (
    FIX,
    IMU,
    ODOMETRY,
    POSE,
    TWIST,
    VISUAL,
    words_of,
)
from kalman_estimator.offline.survey.roles import has_twist
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import FEWEST, Signal, fit_line, rms, shared
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import UNMEASURED
from kalman_estimator.sensors.increments import Increments, Pose
from kalman_estimator.sensors.mounts import StaticTransforms
from kalman_estimator.sensors.sensor import Refusal

LEG = 20.0  # s of dead reckoning that are laid over the fixes at a time
LEAST_TURN = 0.5  # rad in a leg; a gyro's bias could fake less
TURNING = 0.03  # rad/s, RMS


@dataclass
class Motion:
    """The chosen sensors. Rates are in the base frame, and change as their signs are put right."""

    found: Sequence[Series]
    transforms: StaticTransforms
    base: str
    turns: dict[str, Table] = field(default_factory=dict)  # yaw rates, by topic
    free: str = ""  # what shows that it does not drive on the ground, if anything does

    def __post_init__(self) -> None:
        self.wheels = next((each for each in self.found if each.kind is ODOMETRY), None)
        placed = [each for each in self.found if each.kind in (FIX, POSE)]
        self.fixes = max(placed, key=len, default=None)
        self.velocities: dict[str, Table] = {}  # of the base, by topic
        for series in self.odometers:
            mount = self.mount(series.mounted_as)
            linear, angular = twist_of(series)
            angular = angular @ mount[:3, :3].T * measures_turns(series)
            self.velocities[series.name] = linear @ mount[:3, :3].T - np.cross(
                angular, mount[:3, 3]
            )
            if measures_turns(series):
                self.turns[series.name] = angular[:, 2]

    @property
    def odometers(self) -> list[Series]:
        """The sensors of the body's velocity, wheels first."""
        return [
            each for kind in (ODOMETRY, TWIST, VISUAL) for each in self.found if each.kind is kind
        ]

    @property
    def velocity(self) -> Signal | None:
        """Forward + i × left."""
        if not self.odometers:
            return None
        first, turning = self.odometers[0], self.turning_sensors()
        velocity = self.velocities[first.name] @ [1, 1j, 0]
        if turning and not measures_turns(first):  # its swing about the base is still in it
            x, y = self.mount(first.mounted_as)[:2, 3]
            velocity = velocity - 1j * complex(x, y) * np.nan_to_num(turning[0][1].at(first.t))
        return Signal(first.t, velocity)

    def mount(self, frame: str) -> Table:
        pose = self.transforms.find(frame, self.base)
        return np.eye(4) if pose is None else pose

    def turn(self, series: Series | None) -> Signal | None:
        if series is None or series.name not in self.turns:
            return None
        return Signal(series.t, self.turns[series.name])

    def turning_sensors(self) -> list[tuple[Series, Signal]]:
        """Gyros first."""
        ordered = sorted(self.found, key=lambda each: each.kind is not IMU)
        return [(each, turn) for each in ordered if (turn := self.turn(each))]

    @property
    def speed(self) -> Signal | None:
        return (velocity := self.velocity) and Signal(velocity.t, velocity.values.real)

    def legs(self, turn: Signal, shift: float = 0.0) -> Iterator[tuple[float, float]]:
        """For each leg: how far it turns, and by how much dead reckoning misses the fixes."""
        if self.fixes is None:
            return
        fixes = Signal(self.fixes.t + shift, self.fixes.places)
        times = turn.ticks(0.1)
        heading = turn.integral().at(times)
        body = self.velocity
        velocity = body.at(times) if body else np.abs(fixes.slope(times, 3.0))
        times, heading, velocity = shared(times, heading, velocity)
        path = Signal(times, velocity * np.exp(1j * heading)).integral()
        t, reckoned, fixed = shared(fixes.t, path.at(fixes.t), fixes.values)
        for start in np.unique(self.fixes.t // (LEG / 2)) * (LEG / 2):
            leg = (t - shift >= start) & (t - shift < start + LEG)
            if leg.sum() >= FEWEST // 2:
                turned = float(np.ptp(np.interp(t[leg], times, heading)))
                yield turned, fit_line(reckoned[leg], fixed[leg])[2]

    def sign_by_course(self, turn: Signal) -> int:
        """1 if the fixes turn as this rate does, -1 if the other way, and 0 if they cannot tell."""
        if self.free:
            return 0
        pairs = zip(self.legs(turn), self.legs(turn.negated()), strict=True)
        misses = [(own, mirrored) for (turned, own), (_, mirrored) in pairs if turned > LEAST_TURN]
        ayes = sum(mirrored > 1.5 * own for own, mirrored in misses)
        noes = sum(own > 1.5 * mirrored for own, mirrored in misses)
        return 1 if ayes > 3 * noes + 1 else -1 if noes > 3 * ayes + 1 else 0

    def misfit(self, series: Series, shift: float) -> float | None:
        """How badly a sensor agrees with the others if its times are shifted by so much."""
        others = [turn for each, turn in self.turning_sensors() if each is not series]
        own = self.turn(series)
        if own and others and is_turning(own):
            times = own.ticks(0.2)
            return rms(own.shifted(shift).mean(times, 0.5) - others[0].mean(times, 0.5)) or None
        if series is self.fixes and others:
            legs = list(self.legs(others[0], shift))
        elif own and not others:
            legs = list(self.legs(own, -shift))
        else:
            return None
        return float(np.mean([miss for _, miss in legs])) if legs else None


def is_turning(turn: Signal) -> bool:
    (rates,) = shared(turn.mean(turn.ticks(), 2.0))
    return len(rates) > 0 and float(rates.std()) > TURNING


def measures_turns(series: Series) -> bool:
    if series.kind is VISUAL:
        return True
    filled = series.kind is ODOMETRY or bool(series.vectors("w").any())
    return filled and series.claimed("turn_variance") ** 2 < UNMEASURED


def twist_of(wheels: Series) -> tuple[Table, Table]:
    """Linear and angular velocity, from the poses if the driver fills only those."""
    if wheels.kind is VISUAL:
        return visual_twist(wheels)
    linear, angular = wheels.vectors("v"), wheels.vectors("w")
    if wheels.kind is ODOMETRY and not has_twist(wheels):
        yaw = np.unwrap(wheels["yaw"])
        velocity = Signal(wheels.t, wheels.places).slope(wheels.t, 0.2) * np.exp(-1j * yaw)
        linear[:, 0], linear[:, 1] = velocity.real, velocity.imag
        angular[:, 2] = Signal(wheels.t, yaw).slope(wheels.t, 0.2)
    return np.nan_to_num(linear), np.nan_to_num(angular)


def visual_twist(series: Series) -> tuple[Table, Table]:
    """As the filter takes it, without the jumps, at the time of each message."""
    increments, found = Increments(Priors(), lambda distance, angle: None), []
    for t, position, q in zip(series.t, series.vectors(""), series.quaternions, strict=True):
        if np.isnan(q[0]):
            increments.interrupt()
        else:
            with suppress(Refusal):
                found += increments.add(Pose(round(t * 1e9), position, quat2mat(np.roll(q, 1))))
    t = np.array([each.time / 1e9 for each in found])
    axes = np.reshape([each.twist for each in found], (-1, 6)).T
    twist = np.nan_to_num([Signal(t, axis).at(series.t) for axis in axes]).T
    return twist[:, :3], twist[:, 3:]


def base_frame(found: Sequence[Series], transforms: StaticTransforms, frames: Sequence[str]) -> str:
    """The odometry's child frame, unless that is a part mounted on a frame named as the base."""
    child = next((each.child for each in found if each.child and each.kind is not VISUAL), "")
    if "base" in words_of(child):
        return child
    own = [child] if child else [each.mounted_as for each in found]
    bases = [
        frame
        for frame in [*frames, *own]
        if "base" in words_of(frame) and any(transforms.find(f, frame) is not None for f in own)
    ]
    bases.sort(key=lambda frame: not frame.endswith("base_link"))
    return bases[0] if bases else child or "base_link"
