"""The sensor types, by the names that a configuration gives them."""

from __future__ import annotations

from typing import Any

from kalman_estimator.sensors.beacon_range import BeaconRange
from kalman_estimator.sensors.gnss import Gnss
from kalman_estimator.sensors.gnss_velocity import GnssVelocity
from kalman_estimator.sensors.heading import Heading
from kalman_estimator.sensors.imu import Imu
from kalman_estimator.sensors.odometry import Odometry
from kalman_estimator.sensors.pose import PoseSensor
from kalman_estimator.sensors.rangefinder import Rangefinder
from kalman_estimator.sensors.sensor import Sensor
from kalman_estimator.sensors.twist import TwistSensor
from kalman_estimator.sensors.wheel_odometry import WheelOdometry

SENSOR_TYPES: dict[str, type[Sensor[Any]]] = {
    "gnss": Gnss,
    "range": Rangefinder,
    "beacon_range": BeaconRange,
    "wheel_odometry": WheelOdometry,
    "imu": Imu,
    "pose": PoseSensor,
    "twist": TwistSensor,
    "gnss_velocity": GnssVelocity,
    "odometry": Odometry,
    "heading": Heading,
}
