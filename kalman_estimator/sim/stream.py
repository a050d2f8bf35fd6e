"""Runs a scenario, and merges all its topics into one stream in order of arrival."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from kalman_estimator.errors import InputError
from kalman_estimator.sim.body import Body, InertialBody, Trajectory
from kalman_estimator.sim.drone import Drone
from kalman_estimator.sim.imu import ImuSource
from kalman_estimator.sim.motion_sensors import CommandSource, TruthSource, WheelSource
from kalman_estimator.sim.position_sensors import (
    BeaconSource,
    GnssSource,
    HeadingSource,
    PoseSource,
    RangeSource,
)
from kalman_estimator.sim.robot import Robot
from kalman_estimator.sim.sensor_settings import Sensor
from kalman_estimator.sim.settings import Scenario
from kalman_estimator.sim.source import Reading, Source
from kalman_estimator.sim.terrain import on_terrain
from kalman_estimator.sim.transforms import TF_MESSAGE, TF_STATIC, mountings
from kalman_estimator.sim.velocity_sensors import GnssVelocitySource, OdometrySource, TwistSource
from kalman_estimator.wire import messages as msg

Record = tuple[int, str, str, Any]  # arrival in ns, topic, message type, message

START_NS = 1_700_000_000 * msg.NS_PER_S
LONGEST = 1e8  # s; a stamp's seconds must fit 32 bits
_SOURCES: dict[str, Callable[[str, Any, Scenario], Source]] = {
    "gnss": GnssSource,
    "range": RangeSource,
    "beacon_range": BeaconSource,
    "wheel_odometry": WheelSource,
    "imu": ImuSource,
    "pose": PoseSource,
    "twist": TwistSource,
    "gnss_velocity": GnssVelocitySource,
    "odometry": OdometrySource,
    "heading": HeadingSource,
}
_arrival = itemgetter(0)


def simulate(
    scenario: Scenario, duration: float | None = None, start_ns: int = START_NS
) -> Iterator[Record]:
    """The records that arrive within `duration` seconds of `start_ns`, or for ever with None."""
    if duration is None:
        return _records(scenario, start_ns, math.inf)
    if not 0 < duration <= LONGEST:
        raise InputError(f"The duration must be above 0 and at most {LONGEST:g} s, not {duration}.")
    return _records(scenario, start_ns, start_ns + round(duration * msg.NS_PER_S))


def sources(scenario: Scenario) -> list[Source]:
    """Every topic but /tf_static, in the order of messages that arrive together."""
    truth = Sensor(type="truth", topic=scenario.truth.topic, rate=scenario.truth.rate)
    return [
        *([CommandSource(scenario.control)] if scenario.vehicle == "ground" else []),
        *(_SOURCES[each.type](name, each, scenario) for name, each in scenario.sensors.items()),
        TruthSource("truth", truth, scenario),
    ]


def _records(scenario: Scenario, start_ns: int, end_ns: float) -> Iterator[Record]:
    if transforms := mountings(scenario, start_ns):
        yield start_ns, TF_STATIC, TF_MESSAGE, msg.TFMessage(transforms)
    trajectories, topics = _trajectories(scenario), sources(scenario)
    under_way: list[Reading] = []
    body: Body | None = None
    now_ns = start_ns
    while now_ns < end_ns:
        trajectory = next(trajectories)
        body = InertialBody(trajectory, body) if scenario.model == "inertial" else Body(trajectory)
        now_ns = start_ns + trajectory.end_ns
        for source in topics:
            under_way.extend(source.readings(body, start_ns))
        under_way.sort(key=_arrival)
        arrived = bisect_left(under_way, min(now_ns, end_ns), key=_arrival)
        for arrival_ns, source, stamp_ns, values in under_way[:arrived]:
            yield arrival_ns, source.topic, source.message_type, source.message(stamp_ns, values)
        del under_way[:arrived]


def _trajectories(scenario: Scenario) -> Iterator[Trajectory]:
    if scenario.vehicle == "drone":
        return iter(Drone(scenario).fly, None)
    return (on_terrain(drive, scenario.terrain) for drive in iter(Robot(scenario).drive, None))
