"""The likely cause of a fault, and what mends it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.report.series import TimeAxis, evenly
from kalman_estimator.offline.report.timeline import Episodes, Span, within
from kalman_estimator.offline.report.verdict.finding import (
    FAR_OFF,
    LEAST_READINGS,
    degrees,
    set_key,
)
from kalman_estimator.offline.results.result import ChannelResult, Result
from kalman_estimator.offline.survey.gyros import rpy_of
from kalman_estimator.sensors.channels.channel import Kind
from kalman_estimator.sensors.orientation import OrientationSettings

Advice = tuple[str, str]  # a cause and a remedy

FAULTS: dict[str, Advice] = {
    "slip": (
        "The wheels slipped or left the ground, or the speed is scaled wrongly.",
        "Check the traction at those times, then the encoders and the wheel radius.",
    ),
    "exclusion": (
        "Its sign, unit or mounting may be wrong.",
        "Check its 'rpy' or its frame in /tf_static. 'kalman-estimator init' finds a wrong sign.",
    ),
    "wrong sign": (
        "It is mounted the other way round, or it stays positive in reverse.",
        "Check its 'rpy' or its frame in /tf_static, and its sign while the robot reverses.",
    ),
    "offset": (
        "That comes from multipath, a false RTK fix, or a localiser that matched the wrong place.",
        "Check those places for reflecting walls, and the receiver's corrections or the map.",
    ),
    "freezing": (
        "Its driver sends the last reading again when it has no new one.",
        "Make the driver fall silent then, or mark the reading as invalid.",
    ),
    "range offset": (
        "Something blocks its line of sight, or it is not where it is listed.",
        "Clear the line of sight, or measure its place again and correct it under 'beacons'.",
    ),
}
OTHER_DRIVES = {  # by the axis about which the travel strays from the robot's x axis
    "yaw": "If it can drive sideways, set 'drive: omni'.",
    "pitch": "If it flies, floats or walks, set 'drive: free'.",
}
STEADY, MOST = math.radians(15), 2 / 3  # a heading has an offset if that share is that near to it
FAULTY_IMU = (
    "It saturated or stuck, it is loose on its mount, or an axis has the wrong sign or unit.",
    "Check its range, its mount and its 'rpy'. A gyro must give rad/s.",
)
REFUSALS: dict[str, Advice] = {
    "outlier": (
        "It gives wild readings, as from reflections, or its mounting is wrong.",
        "See under Sensors when they come, and check its view and its 'xyz' and 'rpy'.",
    ),
    "no_fix": (
        "The antenna had no view of the sky.",
        "Move the antenna, or use --outage to see how long dead reckoning lasts.",
    ),
    "unmeasured": (
        "The sensor had lost its signal or its track, or the driver marks every value so.",
        "Check the driver's log, and the covariance in its messages.",
    ),
    "too_old": ("It reaches the filter long after its stamp.", ""),
    "unknown_beacon": ("The configuration lacks a beacon, or spells it otherwise.", ""),
    "repeated": (
        "The driver sends a reading more than once, or two nodes publish the topic.",
        "Publish each reading once.",
    ),
    "undecodable": (
        "The bag is damaged, or the message's definition has changed.",
        "Check the bag with 'ros2 bag info', or record it again.",
    ),
}
BAD_VALUES = (
    "The driver sends values that are no measurements.",
    "Look at them with 'ros2 topic echo', and check the driver's units and limits.",
)
RATES = {
    Kind.SPEED: "vx",
    Kind.SIDE_SPEED: "vy",
    Kind.VERTICAL_SPEED: "vz",
    Kind.YAW_RATE: "yaw_rate",
}


class Failure(NamedTuple):
    """A way in which a rate sensor fails, as the readings z that it gives of a true rate v."""

    reads: Callable[[Array, Array], Array]  # of v and z
    cause: str
    remedy: str


FAILURES = (  # of those that fit about equally well, the first is named
    Failure(
        lambda v, z: 0 * v,
        "It reads zero while the robot moves: the sensor is dead, or the robot was carried.",
        "Check its cable and driver.",
    ),
    Failure(
        lambda v, z: -v,
        "It has the wrong sign: it is mounted the other way round, or a heading sensor or a "
        "rangefinder is.",
        "Correct its frame in /tf_static, or {turn_over}.",
    ),
    Failure(
        lambda v, z: v + np.median(z - v),
        "It is off by a steady amount: wheels slip or spin freely, or a bias has jumped.",
        "Check the traction at those times, or else the sensor's zero.",
    ),
    Failure(
        lambda v, z: np.full_like(v, np.median(z)),
        "It keeps one value whatever the robot does: it is stuck.",
        "Check its cable, and whether the driver repeats its last reading.",
    ),
    Failure(
        lambda v, z: np.abs(v),
        "It stays positive in reverse.",
        "Make the driver give the direction of travel as the sign.",
    ),
    Failure(
        lambda v, z: np.degrees(v),
        "It reads 57 times too much, so it is in degrees.",
        "Make the driver publish rad/s.",
    ),
    Failure(
        lambda v, z: np.radians(v),
        "It reads 57 times too little, so it was converted to radians twice.",
        "Make the driver publish rad/s.",
    ),
    Failure(
        lambda v, z: np.clip(v, z.min(), z.max()),
        "It saturates: the robot exceeds its range.",
        "Select a wider range in the driver.",
    ),
)


def usual_advice(result: Result, episodes: Episodes) -> Advice:
    """For a fault whose readings show no known failure."""
    fault = episodes.fault
    if channel_of(result, episodes) is None:
        return FAULTY_IMU
    sensor_type = result.config.sensors[fault.subject].type
    if sensor_type == "range" and fault.kind == "offset":
        return (
            "It sees something other than its wall, or its 'facing', 'scale' or 'wall' is wrong.",
            "Check what was in its beam at those times, and then those keys.",
        )
    if sensor_type == "wheel_odometry" and fault.quantity == "yaw_rate":
        return (
            "The wheels skid in turns, as those of a skid-steered or tracked robot do.",
            f"If the gyro is sound, {set_key(fault.subject, 'use_yaw_rate: false')}.",
        )
    return FAULTS.get(fault.kind, FAULTS["exclusion"])


def named_failure(result: Result, time: TimeAxis, episodes: Episodes) -> Advice | None:
    """A rate's failure is named if it explains the readings far better than a sound sensor does."""
    channel = channel_of(result, episodes)
    if channel and channel.quantity.kind in RATES:
        t, v, z = beside_the_estimate(result, time, channel)
        during = within(t, episodes.spans)
        if failure := likeliest_failure(v[during], z[during]):
            return failure.cause, failure.remedy.format(turn_over=turn_over(result, channel))
    elif channel and channel.quantity.kind == Kind.HEADING:
        return wrong_heading(result, time, channel, episodes.spans)
    return None


def wrong_heading(
    result: Result, time: TimeAxis, channel: ChannelResult, spans: list[Span]
) -> Advice | None:
    """A wrong zero or a wrong sense. Those last, whereas a magnet's pull passes."""
    settings, t = result.config.sensors[channel.sensor], time.of(channel.trace)
    during, poses = within(t, spans), result.estimate[evenly(len(result.estimate), 200_000)]
    if not (isinstance(settings, OrientationSettings) and len(poses) and 2 * during.sum() > len(t)):
        return None
    estimated = np.exp(1j * np.interp(t[during], time.of(poses), np.unwrap(poses["yaw"])))
    read = np.exp(1j * channel.trace["value"][during])
    if (angle := steady_angle(read / estimated)) is not None:
        mended = math.remainder(settings.yaw_offset - angle, math.tau)
        return (
            f"It is off by a steady {degrees(abs(angle))}: it is mounted at that angle, or "
            "its zero is not east.",
            f"To mend it, {set_key(channel.sensor, f'yaw_offset: {round(mended, 3)}')}.",
        )
    if steady_angle(read * estimated) is not None:
        line = f"convention: {'enu' if settings.convention == 'ned' else 'ned'}"
        return "It turns the wrong way round.", f"To mend it, {set_key(channel.sensor, line)}."
    return None


def steady_angle(turns: Array) -> float | None:
    """The angle that most of these unit vectors share. The estimate's own may be wrong at first."""
    mean = cmath.phase(np.mean(turns))
    median = mean + np.median(np.angle(turns * cmath.exp(-1j * mean)))
    is_near = np.abs(np.angle(turns * cmath.exp(-1j * median))) < STEADY
    return math.remainder(median, math.tau) if is_near.mean() > MOST else None


def channel_of(result: Result, episodes: Episodes) -> ChannelResult | None:
    """None for the IMU that drives the model, whose readings are no measurements."""
    channels = {(each.sensor, each.quantity.name): each for each in result.channels}
    return channels.get((episodes.fault.subject, episodes.fault.quantity))


def likeliest_failure(v: Array, z: Array) -> Failure | None:
    def misfit(predicted: Array) -> float:
        return float(np.mean(np.abs(z - predicted)))

    if len(z) < LEAST_READINGS:
        return None
    misfits = [misfit(each.reads(v, z)) for each in FAILURES]
    first = next(i for i, each in enumerate(misfits) if each <= FAR_OFF * min(misfits))
    return FAILURES[first] if FAR_OFF * misfits[first] < misfit(v) else None


def beside_the_estimate(
    result: Result, time: TimeAxis, channel: ChannelResult
) -> tuple[Array, Array, Array]:
    """The times of a rate's readings, the estimate of that rate, and the readings."""
    poses = result.estimate[evenly(len(result.estimate), 200_000)]
    t, rate = time.of(channel.trace), poses[RATES[channel.quantity.kind]]
    v = np.interp(t, time.of(poses), rate) if len(poses) else 0 * t
    return t, v, channel.trace["value"]


def turn_over(result: Result, channel: ChannelResult) -> str:
    """The 'rpy' that reverses the rate."""
    is_vertical = channel.quantity.kind in (Kind.YAW_RATE, Kind.VERTICAL_SPEED)
    return set_rpy(result, channel.sensor, np.diag([1, -1, -1] if is_vertical else [-1, -1, 1]))


def set_rpy(result: Result, sensor: str, turn: Array) -> str:
    """The mounting that was in force, turned further about the base's axes."""
    return set_key(sensor, f"rpy: {rpy_of(turn @ result.rotations[sensor])}")
