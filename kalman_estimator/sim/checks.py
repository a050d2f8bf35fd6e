"""Refuses scenarios whose keys are each valid but make no sense together."""

from __future__ import annotations

import re
from collections.abc import Iterable

from kalman_estimator.errors import InputError
from kalman_estimator.schema import keys, suggest
from kalman_estimator.sim.sensor_settings import (
    GRAVITY,
    BeaconRange,
    Gnss,
    Heading,
    Odometry,
    Sensor,
    WheelOdometry,
)
from kalman_estimator.sim.settings import Control, Flight, Motion, Scenario, Terrain
from kalman_estimator.wire.messages import BASE_FRAME

_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_OFF_TRACK = ("planar", "inertial")
_ONLY_MODELS = {"range": ("track",), "beacon_range": _OFF_TRACK, "heading": _OFF_TRACK}
_GROUND_MOTION = (
    *("reverse", "omni", "sideslip", "parked", "spins", "carried"),
    *("white_acceleration", "white_angular_acceleration"),
)


def check(scenario: Scenario) -> None:
    latitude, longitude, _ = scenario.datum
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise InputError("'datum' must be [latitude, longitude, altitude] within ±90° and ±180°.")
    _check_motion(scenario)
    if scenario.vehicle == "drone":
        _check_drone(scenario)
    elif scenario.flight != Flight() or any(leg.climb for leg in scenario.motion.legs):
        raise InputError("'flight' and a leg's 'climb' are for a drone. Add 'vehicle: drone'.")
    _check_intervals("control.outages", scenario.control.outages)
    for name, sensor in scenario.sensors.items():
        _check_sensor(f"sensors.{name}", sensor, scenario.model)
    _check_topics(scenario)
    _check_frames(scenario)


def _check_motion(scenario: Scenario) -> None:
    motion = scenario.motion
    _check_intervals("motion.parked", motion.parked)
    _check_intervals("motion.spins", motion.spins)
    _check_intervals("motion.carried", [span.interval for span in motion.carried])
    if motion.area and (motion.area[0] >= motion.area[2] or motion.area[1] > motion.area[3]):
        raise InputError("'motion.area' is empty. Give [x min, y min, x max, y max].")
    leaves_the_axis = {
        "start": any(motion.start[1:]),
        "omni": motion.omni,
        "spins": bool(motion.spins),
        "carried": any(span.yaw_rate or span.sideways for span in motion.carried),
        "legs": any(leg.yaw_rate or leg.sideways for leg in motion.legs),
    }
    for key, leaves in leaves_the_axis.items():
        if leaves and scenario.model == "track":
            raise InputError(f"'motion.{key}' turns or leaves the track. Use model 'planar'.")


def _check_drone(scenario: Scenario) -> None:
    motion, flight = scenario.motion, scenario.flight
    if scenario.model != "inertial":
        raise InputError(f"A drone needs model 'inertial', not '{scenario.model}'.")
    grounded = {"terrain": scenario.terrain != Terrain(), "control": scenario.control != Control()}
    for key in _GROUND_MOTION:
        grounded[f"motion.{key}"] = getattr(motion, key) != keys(Motion)[key].default
    for name, sensor in scenario.sensors.items():
        grounded[f"sensors.{name}"] = isinstance(sensor, WheelOdometry)
    for key, given in grounded.items():
        if given:
            raise InputError(f"'{key}' is for a ground robot, not a drone. Remove it.")
    if motion.acceleration >= GRAVITY:
        raise InputError(
            f"'motion.acceleration' must be below {GRAVITY} m/s², as rotors cannot pull down."
        )
    if flight.heights[0] > flight.heights[1]:
        raise InputError("'flight.heights' is empty. Give [lowest, highest].")
    if motion.start_speed and not flight.start_height:
        raise InputError("A drone with a 'motion.start_speed' needs a 'flight.start_height'.")


def _check_sensor(where: str, sensor: Sensor, model: str) -> None:
    if model not in (models := _ONLY_MODELS.get(sensor.type, (model,))):
        needed = " or ".join(f"'{each}'" for each in models)
        raise InputError(f"'{where}' has type {sensor.type}, which needs model {needed}.")
    _check_intervals(f"{where}.outages", sensor.outages)
    _check_intervals(f"{where}.frozen", sensor.frozen)
    if isinstance(sensor, WheelOdometry):
        _check_intervals(f"{where}.slips", sensor.slips)
        _check_intervals(f"{where}.decoupled", [span.interval for span in sensor.decoupled])
    if isinstance(sensor, Odometry):
        _check_intervals(f"{where}.lost", sensor.lost)
    if isinstance(sensor, Heading):
        _check_intervals(f"{where}.invalid", sensor.invalid)
    if isinstance(sensor, Gnss):
        _check_intervals(f"{where}.phases", [(phase.start, phase.end) for phase in sensor.phases])
    if isinstance(sensor, BeaconRange):
        if not sensor.beacons:
            raise InputError(f"'{where}.beacons' is empty. Add 'name: [x, y, z]' lines.")
        for name in (*sensor.blocked, *sensor.moved, *sensor.offsets):
            if name not in sensor.beacons:
                hint = suggest(name, sensor.beacons)
                raise InputError(f"'{where}' has no beacon '{name}'. {hint}")


def _check_intervals(where: str, intervals: Iterable[tuple[float, float]]) -> None:
    for start, end in intervals:
        if end <= start:
            raise InputError(f"'{where}' has {start:g} to {end:g} s. Put the end after the start.")


def _check_topics(scenario: Scenario) -> None:
    topics = {"control": scenario.control.topic, "truth": scenario.truth.topic}
    topics |= {f"sensors.{name}": sensor.topic for name, sensor in scenario.sensors.items()}
    owners = {"tf": "TF", "tf_static": "TF"}
    for where, topic in topics.items():
        if not _TOPIC.fullmatch(topic):
            raise InputError(f"'{where}.topic' cannot be '{topic}'. Use a name like gnss_2/fix.")
        owner = owners.setdefault(topic.lstrip("/"), where)
        if owner != where:
            raise InputError(f"'{where}' and '{owner}' share topic '{topic}'. Set another 'topic'.")


def _check_frames(scenario: Scenario) -> None:
    mountings = {BASE_FRAME: (0.0,) * 6}
    for name, sensor in scenario.sensors.items():
        mounting = sensor.xyz + sensor.rpy
        if mountings.setdefault(str(sensor.frame), mounting) != mounting:
            raise InputError(
                f"'sensors.{name}' puts frame '{sensor.frame}' in a second place. "
                "Set another 'frame'."
            )
