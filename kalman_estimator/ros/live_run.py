"""Runs the simulator and the estimator as two processes, and records what they publish."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.parameter_file import parameter_text
from kalman_estimator.ros.endpoints import interface, latched
from kalman_estimator.ros.localhost import keep_dds_on_localhost, own_domain
from kalman_estimator.ros.main import PATIENCE, STOP_SIGNALS, cheapest_executor, start_ros
from kalman_estimator.ros.reader import Sample, sample_callback
from kalman_estimator.sim import Record, Scenario, estimator_parameters
from kalman_estimator.sim.stream import sources
from kalman_estimator.sim.transforms import TF_MESSAGE, TF_STATIC

DEPTH = 1000  # messages that wait for the recorder, on each topic
LONGEST_START, LONGEST_STOP = 40.0, 5.0  # s
# A node stops when its stdin closes, so that none outlives its parent, however that ends.
NODE = """
import os, signal, sys, threading
from kalman_estimator.ros.main import run
stop = lambda: (os.read(0, 1), os.kill(os.getpid(), signal.SIGTERM))
threading.Thread(target=stop, daemon=True).start()
sys.exit(run(sys.argv[1]))
"""


class Recording:
    """Keeps messages serialised, and gives them as records in order of arrival."""

    def __init__(self) -> None:
        self._types: dict[str, str] = {}
        self._messages: dict[str, list[tuple[int, str, bytes]]] = {}

    def listen(self, node: Any, topic: str, message_type: str, qos: QoSProfile | int) -> None:
        def keep(sample: Sample) -> None:
            data, info = sample
            arrival = info.get("received_timestamp") or time.time_ns()
            self._messages[topic].append((arrival, topic, data))

        node.create_subscription(
            interface(message_type), topic, sample_callback(keep), qos, raw=True
        )
        self._types[topic], self._messages[topic] = message_type, []

    def latest(self, topic: str) -> Any:
        """The topic's last message so far, or None."""
        return self._record(*self._messages[topic][-1])[-1] if self._messages[topic] else None

    def __iter__(self) -> Iterator[Record]:
        messages = sorted(each for topic in self._messages.values() for each in topic)
        return (self._record(*each) for each in messages)

    def _record(self, arrival: int, topic: str, data: bytes) -> Record:
        message_type = self._types[topic]
        return arrival, topic, message_type, deserialize_message(data, interface(message_type))


def record_live_run(
    scenario: Scenario, output: str, duration: float, watch: Callable[[float, Recording], None]
) -> Recording:
    """Records a default scenario's topics, and `duration` seconds of the estimator's `output`.

    `watch` is called all along, with the seconds that have passed.
    """
    recording = Recording()
    with noted_signals() as signals, ExitStack() as running:
        keep_dds_on_localhost(running.enter_context(own_domain()))
        stage = Stage(running, signals)
        config = stage.folder / "estimator.yaml"
        config.write_text(parameter_text(estimator_parameters(scenario)), encoding="utf-8")
        stage.start("EstimatorNode", "warn", config_file=config.name)
        # Only its errors, or both nodes would say that TF is off.
        kind = {"model": scenario.model, "vehicle": scenario.vehicle}
        stage.start("SimulatorNode", "error", seed=scenario.seed, **kind)
        recording.listen(stage.node, output, "nav_msgs/msg/Odometry", DEPTH)
        for source in sources(scenario):
            recording.listen(stage.node, f"/{source.topic}", source.message_type, DEPTH)
        with suppress(ImportError):
            recording.listen(stage.node, TF_STATIC, TF_MESSAGE, latched())
        # Discovery takes up to a few seconds, and ends for each node in its own time.
        stage.wait_for(recording, [f"/{scenario.truth.topic}", output])
        start = time.monotonic()
        while (elapsed := time.monotonic() - start) < duration:
            stage.spin()
            watch(elapsed, recording)
    return recording


class Stage:
    """The nodes' processes, and a node of our own to hear them. All stop as `running` closes."""

    def __init__(self, running: ExitStack, signals: list[int]) -> None:
        self._running, self._signals = running, signals
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self.folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        os.environ["ROS_LOG_DIR"] = str(self.folder)
        os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{name}: {message}")
        rclpy = start_ros()
        running.callback(rclpy.try_shutdown)
        self.node = rclpy.create_node("recorder")
        running.callback(self.node.destroy_node)
        self._executor = cheapest_executor()
        running.callback(self._executor.shutdown)
        self._executor.add_node(self.node)

    def start(self, node_class: str, log_level: str, **parameters: object) -> None:
        command = [sys.executable, "-c", NODE, node_class, "--ros-args", "--log-level", log_level]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        self._processes[node_class] = process = subprocess.Popen(
            command, stdin=subprocess.PIPE, cwd=self.folder, start_new_session=True
        )
        self._running.callback(stop, process)

    def spin(self) -> None:
        self._executor.spin_once(timeout_sec=PATIENCE)
        if self._signals:
            raise KeyboardInterrupt
        for name, process in self._processes.items():
            if process.poll() is not None:
                raise InputError(
                    f"{name} ended early, with status {process.returncode}. See its output above."
                )

    def wait_for(self, recording: Recording, topics: list[str]) -> None:
        deadline = time.monotonic() + LONGEST_START
        while silent := [topic for topic in topics if not recording.latest(topic)]:
            if time.monotonic() > deadline:
                raise InputError(
                    f"Nothing came on {silent[0]} within {LONGEST_START:g} s. "
                    "Check that no firewall blocks UDP on the loopback interface."
                )
            self.spin()


def stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=LONGEST_STOP)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def noted_signals() -> Iterator[list[int]]:
    """Puts Ctrl-C off until the block has ended, so that it never lands inside rclpy."""
    signals: list[int] = []
    usual = [signal.signal(each, lambda caught, _: signals.append(caught)) for each in STOP_SIGNALS]
    try:
        yield signals
    finally:
        for number, handler in zip(STOP_SIGNALS, usual, strict=True):
            signal.signal(number, handler)
    if signals:
        raise KeyboardInterrupt
