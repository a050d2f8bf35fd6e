"""The processes that node.py measures, and the robot that feeds them."""

import array
import functools
import heapq
import itertools
import struct
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, NavSatFix, Range
from tf2_msgs.msg import TFMessage

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.ros import main
from kalman_estimator.ros.clock import read_stamp
from kalman_estimator.ros.endpoints import interface, latched, tolerant
from kalman_estimator.ros.reader import DEPTH
from kalman_estimator.ros.session import Session
from kalman_estimator.ros.simulator_node import fill
from kalman_estimator.sim import START_NS, Scenario, load_scenario, simulate
from kalman_estimator.sim.transforms import base_in_odom
from kalman_estimator.wire import messages

TOPICS = {
    "imu": Imu,
    "wheel/odometry": Odometry,
    "gnss/fix": NavSatFix,
    "range": Range,
    "/tf": TFMessage,
}
GNSS_LATENCY = 100_000_000  # ns
MOTION = {
    "wheels": {"type": "wheel_odometry", "topic": "wheel/odometry"},
    "gyro": {"type": "imu", "topic": "imu"},
}
SENSORS = {"gnss": {"type": "gnss", "topic": "gnss/fix"}, **MOTION}
GRID = itertools.product(range(-45, 46, 10), range(-25, 26, 10))  # m
BEACONS = {f"beacon_{index}": [x, y, 2.5] for index, (x, y) in enumerate(GRID)}
IMU_RATES = {"planar": 100.0, "inertial": 200.0}  # Hz


class Drive(NamedTuple):
    parked: bool = False  # so that its heading stays in doubt
    beacons: bool = False  # all in view and ranged in turn, in place of the fixes
    model: str = "planar"

    @property
    def config(self) -> dict[str, Any]:
        uwb = {"type": "beacon_range", "topic": "range", "beacons": BEACONS}
        return {"model": self.model, "sensors": {"uwb": uwb, **MOTION} if self.beacons else SENSORS}

    def scenario(self, imu_rate: float, thin: int = 1) -> Scenario:
        gnss = {"rate": 10 / thin, "latency": GNSS_LATENCY / 1e9}
        uwb = {"type": "beacon_range", "rate": 10 / thin, "beacons": BEACONS}
        imu, unused = ("imu", "velocity") if self.model == "inertial" else ("gyro", "uwb")
        sensors = {imu: {"rate": imu_rate / thin}, "wheels": {"rate": 50 / thin}, unused: None}
        sensors[imu]["xyz"] = [0, 0, 0]  # as this robot sends no /tf_static
        sensors |= {"uwb": uwb, "gnss": None} if self.beacons else {"gnss": gnss}
        motion = {"parked": [[0, 3600]]} if self.parked else {}
        return load_scenario({"model": self.model, "sensors": sensors, "motion": motion})


def serialised(robot: Scenario, duration: float) -> Iterator[tuple[int, str, bytes]]:
    """Arrival, topic and bytes of the sensors' messages and of the base's odom→base_link."""
    for arrival, topic, kind, message in simulate(robot, duration):
        if topic in TOPICS:
            yield arrival, topic, serialize_message(fill(interface(kind)(), message))
        if topic == "wheel/odometry":
            transforms = messages.TFMessage([base_in_odom(message, robot.sensors["wheels"])])
            yield arrival, "/tf", serialize_message(fill(TFMessage(), transforms))


def restamped(topic: str, data: bytes, sent: int) -> bytes:
    stamp = sent - (GNSS_LATENCY if topic == "gnss/fix" else 0)
    place = 8 if topic == "/tf" else 4
    return data[:place] + struct.pack("<iI", *divmod(stamp, 10**9)) + data[place + 8 :]


class Robot:
    """Plays one drive in real time, stamping each message as it leaves."""

    def __init__(self, node: Any, duration: float) -> None:
        self.publishers = {name: node.create_publisher(TOPICS[name], name, 100) for name in TOPICS}
        self._record = functools.cache(lambda drive: [*serialised(drive.scenario(1000), duration)])

    def start(self, drive: Drive) -> None:
        self._records = self._record(drive)
        self._imu = [data for _, topic, data in self._records if topic == "imu"]
        self._played, self._origin = 0, 0

    def play(self, seconds: float, imu_rate: float) -> tuple[int, int, int]:
        """Returns the start, the end and the number of IMU messages that it managed to send."""
        self._origin = self._origin or time.time_ns()
        start, end = self._played, self._played + round(seconds * 1e9)
        others = [
            (arrival - START_NS, topic, data)
            for arrival, topic, data in self._records
            if topic != "imu" and start <= arrival - START_NS < end
        ]
        dues = range(start, end, round(1e9 / imu_rate))
        imu = ((due, "imu", self._imu[due // 1_000_000]) for due in dues)
        began, sent = time.time_ns(), 0
        for due, topic, data in heapq.merge(others, imu):
            early = self._origin + due - time.time_ns()
            if early > 0:
                time.sleep(early / 1e9)
            elif topic == "imu" and early < -50_000_000:
                continue  # this process cannot keep up itself
            self.publishers[topic].publish(restamped(topic, data, time.time_ns()))
            sent += topic == "imu"
        self._played = end
        return began, time.time_ns(), sent


class Probe:
    """Notes when each IMU message was sent, and when the first output after its use left."""

    def __init__(self) -> None:
        self._sent, self._output = array.array("q"), array.array("q")

    def used(self, message: Imu) -> None:
        self._sent.append(read_stamp(message.header.stamp))

    def published(self) -> None:
        self._output.extend(itertools.repeat(time.time_ns(), len(self._sent) - len(self._output)))

    def save(self, path: str) -> None:
        np.save(path, [self._sent[: len(self._output)], self._output])


def probed_estimator(probe: Probe) -> None:
    receive, publish = Fusion.receive, Session._publish

    def noting_receive(fusion: Fusion, feed: Any, message: Any, arrival: int) -> None:
        receive(fusion, feed, message, arrival)
        if feed.topic == "imu":
            probe.used(message)

    def noting_publish(session: Session, now: int, row: Any) -> None:
        publish(session, now, row)
        probe.published()

    Fusion.receive, Session._publish = noting_receive, noting_publish
    main.estimator()


def empty_node(probe: Probe | None) -> None:
    rclpy.init()
    node = LifecycleNode("empty")
    for topic, kind in TOPICS.items():
        if topic != "range":
            callback = probe.used if probe and topic == "imu" else lambda _: None
            node.create_subscription(kind, topic, callback, tolerant(DEPTH))
    node.create_subscription(TFMessage, "/tf_static", lambda _: None, latched(100))
    node.create_subscription(PoseWithCovarianceStamped, "initialpose", lambda _: None, 1)
    publisher, message = node.create_publisher(Odometry, "odometry/filtered", 10), Odometry()

    def tick() -> None:
        publisher.publish(message)
        if probe:
            probe.published()

    node.create_timer(0.02, tick)
    try:
        rclpy.spin(node, SingleThreadedExecutor())
    except (ExternalShutdownException, RuntimeError):
        if rclpy.ok():
            raise


if __name__ == "__main__":
    role, result = sys.argv[1:3]
    probe = Probe()
    if role == "probed estimator":
        probed_estimator(probe)
    else:
        empty_node(probe if role.startswith("probed") else None)
    probe.save(str(Path(result)))
