"""The Python programs of docs/stack.md run as they are printed."""

import os
import re
import subprocess
import sys

import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range
from std_msgs.msg import Int32MultiArray
from support.processes import ENVIRONMENT, ROOT

PAGE = (ROOT / "docs" / "stack.md").read_text(encoding="utf-8")


@pytest.fixture
def run_example(tmp_path):
    processes = []

    def run_example(word):
        (code,) = (each for each in re.findall(r"```python\n(.*?)```", PAGE, re.S) if word in each)
        command = [sys.executable, "-c", code]
        processes.append(subprocess.Popen(command, cwd=tmp_path, env=os.environ | ENVIRONMENT))

    yield run_example
    for process in processes:
        process.kill()
        process.wait()


def send_until_heard(bench, publisher, message, heard):
    """Discovery ends for each direction in its own time."""
    bench.listener.create_timer(0.1, lambda: publisher.publish(message))
    bench.spin_until(lambda: len(heard) >= 3)


def test_the_uwb_adapter_sends_a_range_for_each_beacon_that_replied(bench, run_example):
    run_example("uwb_adapter")
    ranges, raw = bench.listen(Range, "range"), bench.publisher(Int32MultiArray, "uwb/raw")
    send_until_heard(bench, raw, Int32MultiArray(data=[1500, 0, 2250]), ranges)
    heard = {(each.header.frame_id, each.range) for each in ranges}
    assert heard == {("beacon_1", 1.5), ("beacon_3", 2.25)}


def test_the_node_publishes_from_the_readers_own_executor(bench, run_example, tmp_path):
    (tmp_path / "robot.yaml").write_text("sensors: {wheels: {type: wheel_odometry, topic: odom}}")
    run_example("EstimatorNode")
    estimates = bench.listen(Odometry, "rover/odometry/filtered")
    wheels = Odometry()
    wheels.twist.twist.linear.x = 0.5
    send_until_heard(bench, bench.publisher(Odometry, "rover/odom"), wheels, estimates)
    bench.spin_until(lambda: estimates[-1].pose.pose.position.x > 0.2)
    assert (estimates[-1].header.frame_id, estimates[-1].child_frame_id) == ("map", "base_link")
