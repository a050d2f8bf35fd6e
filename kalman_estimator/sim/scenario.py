"""The default scenarios, and a user's changes to them."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from kalman_estimator import schema
from kalman_estimator.errors import InputError
from kalman_estimator.sim.checks import check
from kalman_estimator.sim.sensor_settings import (
    SENSOR_TYPES,
    BeaconRange,
    Oriented,
    Rangefinder,
    Sensor,
)
from kalman_estimator.sim.settings import Scenario
from kalman_estimator.yaml_file import read_yaml

_GNSS = {
    "type": "gnss",
    "sigma": 0.9,
    "drift": 0.4,
    "xyz": [0.0, 0.0, 0.5],
    "latency": 0.05,
    "outlier_share": 0.005,
}
_WHEELS = {"type": "wheel_odometry", "scale_error": 0.02}
_GYRO = {"type": "imu", "frame": "imu_link", "gyro_bias": [0.001, -0.002, 0.003]}
_SONAR = {"type": "range", "outlier_share": 0.01, "outlier_size": 2.0}
_UWB = {
    "type": "beacon_range",
    "outlier_share": 0.01,
    "beacons": {
        "beacon_1": [-12.0, -12.0, 2.0],
        "beacon_2": [12.0, -12.0, 2.5],
        "beacon_3": [12.0, 12.0, 2.0],
        "beacon_4": [-12.0, 12.0, 2.5],
    },
}
_VELOCITY = {"type": "gnss_velocity", "sigma": 0.05, "xyz": [0.0, 0.0, 0.5], "latency": 0.05}
_IMU = {
    "type": "imu",
    "xyz": [0.2, -0.1, 0.15],
    "gyro_bias": [0.001, -0.002, 0.003],
    "acceleration_bias": [0.05, -0.08, 0.1],
    "vibration": 0.1,
    "gyro_vibration": 0.004,
}
_ON_MAST = {"xyz": [0.0, 0.0, 0.15]}
_BY_ROTORS = {"xyz": [0.03, 0.0, 0.02], "rate": 200.0, "vibration": 0.5, "gyro_vibration": 0.02}
DEFAULTS: dict[str, dict[str, Any]] = {
    "planar": {"sensors": {"gnss": _GNSS, "wheels": _WHEELS, "gyro": _GYRO, "uwb": _UWB}},
    "track": {
        "motion": {"start": [5.0, 0.0, 0.0]},
        "sensors": {"gnss": _GNSS, "wheels": _WHEELS, "sonar": _SONAR},
    },
    "inertial": {
        "motion": {"top_speed": 3.0},
        "terrain": {"slope": 0.2, "uphill": 0.6, "wavelength": 50.0, "hills": True},
        "sensors": {"gnss": _GNSS, "velocity": _VELOCITY, "wheels": _WHEELS, "imu": _IMU},
    },
    "drone": {
        "motion": {"top_speed": 5.0, "acceleration": 4.0, "stop_share": 0.25},
        "sensors": {
            "gnss": _GNSS | _ON_MAST,
            "velocity": _VELOCITY | _ON_MAST,
            "imu": _IMU | _BY_ROTORS,
        },
    },
}


def load_scenario(
    source: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    model: str | None = None,
    seed: int | None = None,
    vehicle: str | None = None,
) -> Scenario:
    """The model's or the drone's default scenario, changed by a mapping or a file, and `seed`.

    Sensors merge by name, key by key. A sensor set to None is removed.
    """
    contents = read_yaml(os.fspath(source)) if isinstance(source, (str, os.PathLike)) else source
    changes = dict(schema.as_mapping(contents, "the scenario"))
    for key, asked in (("model", model), ("vehicle", vehicle)):
        if asked is not None and (stated := changes.setdefault(key, asked)) != asked:
            raise InputError(f"The scenario is for {key} '{stated}', not '{asked}'. Give only one.")
    changes.setdefault("model", "inertial" if changes.get("vehicle") == "drone" else "planar")
    kind = {key: changes[key] for key in ("model", "vehicle") if key in changes}
    defaults = DEFAULTS[default_name(schema.load(Scenario, kind))]
    if seed is not None:
        changes["seed"] = seed
    for key in ("motion", "terrain"):
        changes[key] = {**defaults.get(key, {}), **schema.as_mapping(changes.get(key), key)}
    changes["sensors"] = _merge_sensors(defaults["sensors"], changes.get("sensors"))
    scenario = schema.load(Scenario, changes)
    check(scenario)
    return scenario


def default_name(scenario: Scenario) -> str:
    """The name of its defaults, and of their files in config/ and config/sim/."""
    return "drone" if scenario.vehicle == "drone" else scenario.model


def estimator_parameters(scenario: Scenario) -> dict[str, Any]:
    """What the robot's owner would tell the estimator: no noise, and none of the flaws."""
    parameters: dict[str, Any] = {
        "model": scenario.model,
        "datum": list(scenario.datum),
        "control": {"topic": scenario.control.topic, "type": scenario.control.type},
        "sensors": {name: _owners_view(sensor) for name, sensor in scenario.sensors.items()},
    }
    if scenario.model == "inertial":
        del parameters["control"]  # the IMU is that model's input
    if scenario.vehicle == "drone":
        parameters |= {"drive": "free", "publish_tf": "both"}  # no wheels publish odom→base
    elif scenario.motion.moves_sideways:
        parameters["drive"] = "omni"
    return parameters


def _owners_view(sensor: Sensor) -> dict[str, Any]:
    known = ["type", "topic"]
    if sensor.mounted:
        known += ["xyz", "rpy"]
    if isinstance(sensor, BeaconRange):
        known += ["beacons"]
    if isinstance(sensor, Rangefinder):
        known += ["wall", "facing", "scale"]
    if isinstance(sensor, Oriented) and sensor.convention != "enu":
        known += ["convention"]
    return {key: schema.dump(getattr(sensor, key)) for key in known}


def _merge_sensors(defaults: Mapping[str, Any], changes: Any) -> dict[str, Sensor]:
    merged = dict(defaults)
    for name, change in schema.as_mapping(changes, "sensors").items():
        if change is None:
            if merged.pop(name, None) is None:
                hint = schema.suggest(name, defaults)
                raise InputError(f"'sensors.{name}' is empty, but is no default to remove. {hint}")
            continue
        change = schema.as_mapping(change, f"sensors.{name}")
        default = defaults.get(name, {})
        same_type = change.get("type", default.get("type")) == default.get("type")
        merged[name] = {**default, **change} if same_type else change
    return {str(name): _load_sensor(name, values) for name, values in merged.items()}


def _load_sensor(name: str, values: Mapping[str, Any]) -> Sensor:
    if "type" not in values:
        raise InputError(
            f"'sensors.{name}' is not in the default scenario, so it needs a 'type'. "
            f"Choose from: {', '.join(SENSOR_TYPES)}."
        )
    kind = str(values["type"])
    if kind not in SENSOR_TYPES:
        hint = schema.suggest(kind, SENSOR_TYPES)
        raise InputError(f"'sensors.{name}.type' cannot be '{kind}'. {hint}")
    sensor = schema.load(SENSOR_TYPES[kind], values, f"sensors.{name}")
    return dataclasses.replace(sensor, frame=sensor.frame or f"{name}_link")
