"""The estimator's settings. Each sensor type adds its own keys to `SensorSettings`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from kalman_estimator.schema import REQUIRED, setting

Triple = tuple[float, float, float]
LEAST_SIGMA = 1e-6


def scale_setting(what: str) -> Any:
    """A key for a known scale error, which `tune` finds."""
    return setting(0.0, f"0.02 if it reads {what} 2% high.", at_least=-0.9, at_most=9)


@dataclass(frozen=True, kw_only=True)
class SensorSettings:
    type: str = setting(REQUIRED, "The kind of sensor.")
    topic: str = setting(REQUIRED, "The topic to read.")
    sigma: float | None = setting(
        None,
        "Noise in the reading's own unit, in place of the message's covariance.",
        at_least=LEAST_SIGMA,
        live=True,
    )
    sigma_scale: float = setting(
        1.0, "Multiplies the message's own σ.", at_least=1e-4, at_most=1e4, live=True
    )
    adapt: bool = setting(True, "Learn the noise online, from the above. False pins it.")
    delay: float = setting(0.0, "By how much the stamps are late.", "s", at_least=-5, at_most=5)
    xyz: Triple | None = setting(
        None,
        "Position in the base frame. Default: from /tf_static.",
        "m",
        at_least=-1e3,
        at_most=1e3,
    )
    rpy: Triple | None = setting(
        None, "Roll, pitch and yaw in the base frame. Default: from /tf_static.", "rad"
    )
    frame: str | None = setting(None, "The frame to find in /tf_static. Default: the message's.")


@dataclass(frozen=True, kw_only=True)
class Control:
    topic: str | None = setting(None, "The commands that are the control input u. Default: none.")
    type: Literal["accel_stamped", "accel", "accel_with_covariance", "twist", "twist_stamped"] = (
        setting("accel_stamped", "Their message type.")
    )
    sigma: float = setting(
        0.1, "Uncertainty of the linear part of u.", "m/s²", at_least=0, at_most=1e3, live=True
    )
    sigma_angular: float = setting(
        0.1, "Uncertainty of the angular part of u.", "rad/s²", at_least=0, at_most=1e3, live=True
    )
    period: float = setting(0.1, "How long a command's error lasts.", "s", above=0, at_most=60)
    timeout: float = setting(
        0.5, "A command holds no longer than this.", "s", above=0, at_most=3600
    )
    response_time: float = setting(
        0.2, "Time constant with which the base follows a velocity command.", "s", at_least=0.001
    )


@dataclass(frozen=True, kw_only=True)
class ProcessNoise:
    acceleration: float = setting(
        0.5, "Unknown linear acceleration.", "m/s² per √Hz", at_least=0, at_most=1e3, live=True
    )
    angular_acceleration: float = setting(
        0.5, "Unknown angular acceleration.", "rad/s² per √Hz", at_least=0, at_most=1e3, live=True
    )
    adapt: bool = setting(True, "Learn both online, from the above. False pins them.")


@dataclass(frozen=True, kw_only=True)
class InitialSigma:
    position: float = setting(1.0, "Of `initial_pose`'s x and y.", "m", at_least=0, at_most=1e4)
    yaw: float = setting(0.2, "Of `initial_pose`'s yaw.", "rad", at_least=0, at_most=10)
    speed: float = setting(30.0, "Of the speed, which starts at 0.", "m/s", above=0, at_most=1e3)


@dataclass(frozen=True, kw_only=True)
class Config:
    model: Literal["planar", "track", "inertial"] = setting(
        "planar", "Free in the plane, on the x axis, or in 3-D and driven by a six-axis IMU."
    )
    drive: Literal["differential", "omni", "free"] = setting(
        "differential",
        "`omni` can move sideways, and `free` any way. Car-like robots are `differential` too.",
    )
    frequency: float = setting(50.0, "Rate of the output.", "Hz", at_least=0.01, at_most=1000)
    autostart: bool = setting(True, "False waits for a lifecycle manager.")
    datum: Triple | None = setting(
        None, "Latitude, longitude and altitude of the map's origin. Default: the first good fix."
    )
    map_yaw: float = setting(0.0, "The map's x axis, counter-clockwise from east.", "rad")
    map_frame: str = setting("map", "The frame fixed to the world.")
    odom_frame: str = setting("odom", "The frame that drifts but never jumps.")
    base_frame: str = setting("base_link", "The robot's frame.")
    publish_tf: Literal["map", "odom", "both", "none"] = setting(
        "map", "`map` broadcasts map→odom, `odom` broadcasts odom→base, and `both` does both."
    )
    transform_tolerance: float = setting(
        0.1, "Post-dates map→odom by this much.", "s", at_least=0, at_most=10
    )
    initial_pose: Triple | None = setting(
        None, "x, y and yaw at the start. Default: found from the sensors.", "m, rad"
    )
    initial_sigma: InitialSigma = setting(InitialSigma, "Uncertainty at the start.")
    state_file: str | None = setting(
        None, "Where the node keeps the datum, pose and calibration across restarts."
    )
    history: float = setting(
        2.0, "How late a message may come and still be used.", "s", at_least=0.1, at_most=60
    )
    textbook: bool = setting(False, "True: no gating, adaptation, drift or calibration states.")
    process_noise: ProcessNoise = setting(ProcessNoise, "What the commands do not explain.")
    control: Control = setting(Control, "The control input.")
    sensors: dict[str, SensorSettings] = setting(
        REQUIRED, "Each sensor by a name of your choice, with its `type` and `topic`."
    )
