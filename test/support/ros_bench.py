"""Real nodes on real DDS, with a test's own node beside them in one executor."""

import math
import time
from collections import defaultdict

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from kalman_estimator.ros import EstimatorNode
from kalman_estimator.ros.endpoints import interface, latched
from kalman_estimator.ros.simulator_node import fill
from kalman_estimator.sim import START_NS, load_scenario, simulate

PATIENCE = 60  # s; only a failing test waits this long
STEP = 100_000_000  # ns by which /clock moves
GNSS = {"type": "gnss", "topic": "gnss/fix"}
WHEELS = {"type": "wheel_odometry", "topic": "wheel/odometry"}
SENSORS = {"gnss": GNSS, "wheels": WHEELS}
DATUM = [52.505, 13.374, 76.0]


def stamp_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def stamped(message, time_ns, frame=""):
    message.header.stamp, message.header.frame_id = Time(nanoseconds=time_ns).to_msg(), frame
    return message


def planar(pose):
    """x, y and yaw of a Pose or a Transform."""
    point = getattr(pose, "position", None) or pose.translation
    turn = getattr(pose, "orientation", None) or pose.rotation
    return point.x, point.y, 2 * math.atan2(turn.z, turn.w)


def overrides(values, prefix=""):
    for name, value in values.items():
        if isinstance(value, dict):
            yield from overrides(value, f"{prefix}{name}.")
        else:
            yield Parameter(prefix + name, value=value)


def records(duration, motion=None, **sensors):
    """A drive with fixes and 10 Hz wheels. Keywords change those two sensors."""
    changes = {"uwb": None, "gyro": None, "gnss": sensors.get("gnss", {})}
    changes["wheels"] = {"rate": 10, **sensors.get("wheels", {})}
    scenario = load_scenario({"sensors": changes, "motion": motion or {}})
    return list(simulate(scenario, duration))


class Bench:
    def __init__(self, capfd):
        self.context = rclpy.Context()
        rclpy.init(context=self.context, args=[])
        self.executor = SingleThreadedExecutor(context=self.context)
        self.listener = self.add(rclpy.create_node("listener", context=self.context))
        self.heard = defaultdict(list)
        self.now = 0
        self._publishers = {}
        self._capfd, self._log = capfd, ""

    def add(self, node):
        self.executor.add_node(node)
        return node

    def estimator(self, options=None, **parameters):
        """On simulated time, and with SENSORS, unless told otherwise. None removes a key."""
        values = {"use_sim_time": True, "sensors": SENSORS, **parameters}
        values = {name: value for name, value in values.items() if value is not None}
        options = {"parameter_overrides": list(overrides(values)), **(options or {})}
        self.node = self.add(EstimatorNode(context=self.context, **options))
        return self.node

    def listen(self, kind, topic, qos=100):
        self.listener.create_subscription(kind, topic, self.heard[topic].append, qos)
        self.spin_until(lambda: self.listener.count_subscribers(topic))
        return self.heard[topic]

    def publisher(self, kind, topic, qos=100):
        if topic not in self._publishers:
            qos = latched(10) if topic == "/tf_static" else qos
            self._publishers[topic] = self.listener.create_publisher(kind, topic, qos)
            self.spin_until(lambda: self.listener.count_publishers(topic))
        return self._publishers[topic]

    def send(self, topic, message):
        self.publisher(type(message), topic).publish(message)
        self.settle()

    def set_clock(self, time_ns):
        self.now = time_ns
        self.send("/clock", Clock(clock=Time(nanoseconds=time_ns).to_msg()))

    def step(self):
        self.set_clock(self.now + STEP if self.now else START_NS)

    def play(self, records):
        """Sends each sensor's message just after the clock steps past its arrival.

        Returns them as the node saw them: with those times, and float32 fields rounded.
        """
        played = []
        for arrival, topic, kind, message in records:
            while self.now < arrival:
                self.step()
            if topic not in ("ground_truth", "/tf_static"):
                data = serialize_message(fill(interface(kind)(), message))
                played.append((self.now, topic, deserialize_message(data, interface(kind))))
                self.send(*played[-1][1:])
        self.step()
        return played

    def call(self, kind, name, **fields):
        client = self.listener.create_client(kind, name)
        self.spin_until(client.service_is_ready)
        answer = client.call_async(kind.Request(**fields))
        self.spin_until(answer.done)
        self.listener.destroy_client(client)
        return answer.result()

    def watch(self):
        """Does now what the estimator's steady timer does each second."""
        next(self.node.timers).callback()
        self.settle()

    def diagnostics(self):
        """Fresh statuses, by the last part of their names."""
        if "/diagnostics" not in self.heard:
            self.listen(DiagnosticArray, "/diagnostics")
        self.watch()
        statuses = self.heard["/diagnostics"].pop().status
        return {each.name.partition(": ")[2]: Status(each) for each in statuses}

    def log(self):
        self._log += self._capfd.readouterr().err
        return self._log

    def settle(self):
        """Runs callbacks until none is ready. Within a process, DDS delivers as it publishes."""
        idle_rounds = 0
        while idle_rounds < 2:
            try:
                task, _, _ = self.executor.wait_for_ready_callbacks(timeout_sec=0)
            except TimeoutException:
                idle_rounds += 1
                continue
            idle_rounds = 0
            task()
            task.result()

    def spin_until(self, done):
        deadline = time.monotonic() + PATIENCE
        while not done():
            assert time.monotonic() < deadline, self.log()
            self.executor.spin_once(timeout_sec=0.02)

    def close(self):
        for node in self.executor.get_nodes():
            node.destroy_node()
        self.executor.shutdown()
        rclpy.shutdown(context=self.context)


class Status:
    def __init__(self, message):
        self.name, self.level, self.message = message.name, ord(message.level), message.message
        self.values = {each.key: each.value for each in message.values}
