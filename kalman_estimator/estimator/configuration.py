"""Reads, checks and writes a whole configuration, with each sensor's own keys."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kalman_estimator import schema
from kalman_estimator.config import Config, Control, SensorSettings
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.parameter_file import parameter_text, read_parameters
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.sensors.registry import SENSOR_TYPES

MOST_SENSORS = 32
RCLPYS_KEYS = ("use_sim_time", "start_type_description_service")
# Not the filter's. The file that `ros2 param dump` names has all its values in the dump too.
NODE_KEYS = (*RCLPYS_KEYS, "qos_overrides", "config_file")
FRAME_KEYS = ("map_frame", "odom_frame", "base_frame")


def read_config(path: str | Path) -> Config:
    values = read_parameters(path)
    try:
        return load_config(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_config(values: Mapping[str, Any]) -> Config:
    values = {name: value for name, value in values.items() if name not in NODE_KEYS}
    for key in FRAME_KEYS:  # tf2 refuses a leading slash, which ROS 1 allowed
        if isinstance(values.get(key), str):
            values[key] = frame_name(values[key]) or None
    if "sensors" in values:
        sensors = schema.as_mapping(values["sensors"], "sensors")
        if not 1 <= len(sensors) <= MOST_SENSORS:
            raise InputError(
                f"'sensors' lists {len(sensors)} sensors. Give 1 to {MOST_SENSORS}, "
                "such as gnss: {type: gnss, topic: gnss/fix}."
            )
        values["sensors"] = {name: load_sensor(name, each) for name, each in sensors.items()}
    config = schema.load(Config, values)
    check_config(config)
    return config


def load_sensor(name: str, values: Any) -> SensorSettings:
    where = f"sensors.{name}"
    kind = schema.as_mapping(values, where).get("type")
    if not isinstance(kind, str) or kind not in SENSOR_TYPES:
        problem = "is missing" if kind is None else f"cannot be '{kind}'"
        raise InputError(f"'{where}.type' {problem}. {schema.suggest(kind or '', SENSOR_TYPES)}")
    settings = schema.load(SENSOR_TYPES[kind].settings_type, values, where)
    SENSOR_TYPES[kind].check_settings(name, settings)
    return settings


def check_config(config: Config) -> None:
    for name, settings in config.sensors.items():
        models = SENSOR_TYPES[settings.type].models
        if config.model not in models:
            raise InputError(
                f"'sensors.{name}' has type '{settings.type}', which model '{config.model}' "
                f"cannot use. Remove it, or set model: {models[0]}."
            )
    if config.model == "inertial":
        check_inertial(config)
    if config.datum and not (
        abs(config.datum[0]) <= 90 and abs(config.datum[1]) <= 360 and abs(config.datum[2]) < 2e4
    ):
        raise InputError(
            f"'datum' is {list(config.datum)}. Give [latitude, longitude, altitude] in degrees "
            "and metres, with the latitude within ±90."
        )
    if len({getattr(config, key) for key in FRAME_KEYS}) < len(FRAME_KEYS):
        raise InputError("'map_frame', 'odom_frame' and 'base_frame' must differ. Rename one.")
    if config.control.topic is None and config.control != Control():
        raise InputError("'control' has no 'topic'. Name the commands' topic, or remove 'control'.")


def check_inertial(config: Config) -> None:
    if not any(each.type == "imu" for each in config.sensors.values()):
        raise InputError(
            "'model: inertial' is driven by a six-axis IMU, and 'sensors' has none. "
            "Add imu: {type: imu, topic: imu/data}, or set model: planar."
        )
    if config.control.topic:
        raise InputError(
            "'model: inertial' takes no 'control', as its IMU measures the acceleration that the "
            "commands only ask for. Remove 'control', or set model: planar."
        )
    if config.textbook:
        raise InputError(
            "'model: inertial' cannot do without the IMU's error states, which 'textbook' leaves "
            "out. Remove 'textbook', or set model: planar."
        )


def config_text(config: Config) -> str:
    """A parameter file that gives this configuration back."""
    return parameter_text(schema.dump(config))
