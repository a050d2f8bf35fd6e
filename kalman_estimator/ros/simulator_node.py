"""Publishes the simulated robot in real time, on the node's clock."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from geometry_msgs.msg import TransformStamped
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

from kalman_estimator.errors import InputError
from kalman_estimator.ros.endpoints import TF_IS_OFF, interface, latched
from kalman_estimator.sim import Record, Scenario, load_scenario, simulate
from kalman_estimator.sim.sensor_settings import WheelOdometry
from kalman_estimator.sim.stream import sources
from kalman_estimator.sim.transforms import TF, TF_MESSAGE, TF_STATIC, base_in_odom
from kalman_estimator.wire.messages import NS_PER_S, TFMessage

QUEUE = 100
SHORTEST_WAIT_NS = 1_000_000
LONGEST_BACKLOG_NS = 30 * NS_PER_S  # more is a jump of the clock, not a slow machine
OVERRIDABLE = QoSOverridingOptions(
    [QoSPolicyKind[name] for name in ("HISTORY", "DEPTH", "RELIABILITY", "DURABILITY")]
)
PARAMETERS = {
    "config_file": "YAML with changes to the model's default scenario.",
    "model": "planar, track or inertial. Default: the scenario's, else planar.",
    "vehicle": "ground, or drone, whose model is inertial. Default: the scenario's, else ground.",
    "seed": "The same seed gives the same run. Default: the scenario's, else 0.",
}


class SimulatorNode(Node):
    """The run begins when the node is first spun with a running clock."""

    def __init__(self, node_name: str = "simulator", **options: Any) -> None:
        super().__init__(node_name, **options)
        self._outputs: dict[str, Any] = {}
        try:
            self.scenario = self._load_scenario()
            for source in sources(self.scenario):
                self._advertise(source.topic, source.message_type, QUEUE)
            self._advertise_tf()
        except InputError:
            self.destroy_node()
            raise
        sensors = self.scenario.sensors.values()
        self._wheels = next((each for each in sensors if isinstance(each, WheelOdometry)), None)
        self._records: Iterator[Record] = iter(())
        self._due: Record | None = None
        self._last_tick_ns = 0
        self._timer = self.create_timer(SHORTEST_WAIT_NS / NS_PER_S, self._tick)
        self.get_logger().info(
            f"Simulating model {self.scenario.model} with seed {self.scenario.seed}."
        )

    def _load_scenario(self) -> Scenario:
        values = {}
        for name, description in PARAMETERS.items():
            if not self.has_parameter(name):
                # Any type is let in, so that a wrong one gets our message and not a traceback.
                descriptor = ParameterDescriptor(
                    description=description, dynamic_typing=True, read_only=True
                )
                self.declare_parameter(name, "", descriptor)
            value = self.get_parameter(name).value
            values[name] = None if value == "" else value
        path = values.pop("config_file")
        return load_scenario(None if path is None else str(path), **values)

    def _advertise(self, topic: str, message_type: str, qos: QoSProfile | int) -> None:
        try:
            self._outputs[topic] = self.create_publisher(
                interface(message_type), topic, qos, qos_overriding_options=OVERRIDABLE
            )
        except (RuntimeError, ParameterException) as error:
            raise InputError(f"Cannot publish '{topic}': {error}") from None

    def _advertise_tf(self) -> None:
        try:
            self._advertise(TF, TF_MESSAGE, QUEUE)
        except ImportError:
            self.get_logger().warning(TF_IS_OFF)
            return
        self._advertise(TF_STATIC, TF_MESSAGE, latched())

    def _tick(self) -> None:
        now_ns = self.get_clock().now().nanoseconds
        if self._due and not self._last_tick_ns <= now_ns < self._due[0] + LONGEST_BACKLOG_NS:
            self.get_logger().warning("The clock jumped, so the run starts again.")
            self._due = None
        self._last_tick_ns = now_ns
        if not now_ns:  # simulated time, before the first /clock
            return
        if self._due is None:
            self._records = simulate(self.scenario, start_ns=now_ns)
            self._due = next(self._records)
        while self._due[0] <= now_ns:
            _, topic, _, message = self._due
            if self._wheels and topic == self._wheels.topic:
                self._publish(TF, TFMessage([base_in_odom(message, self._wheels)]))
            self._publish(topic, message)
            self._due = next(self._records)
        # Sleep until the next message is due, rather than poll.
        wait_ns = self._due[0] - self.get_clock().now().nanoseconds
        self._timer.timer_period_ns = min(max(wait_ns, SHORTEST_WAIT_NS), NS_PER_S)
        self._timer.reset()

    def _publish(self, topic: str, message: Any) -> None:
        if publisher := self._outputs.get(topic):
            publisher.publish(fill(publisher.msg_type(), message))


def fill(target: Any, source: Any) -> Any:
    """Copies a plain message into an rclpy one, which may be older and lack some fields."""
    for name, kind in target.get_fields_and_field_types().items():
        value = getattr(source, name)
        if name == "transforms":
            target.transforms = [fill(TransformStamped(), each) for each in value]
        elif "/" in kind:
            fill(getattr(target, name), value)
        else:
            setattr(target, name, value)
    return target
