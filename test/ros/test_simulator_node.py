import itertools
import subprocess
import sys
import time

import pytest
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import Imu, NavSatFix, Range
from support.ros_bench import overrides, stamp_ns

from kalman_estimator.errors import InputError
from kalman_estimator.ros import SimulatorNode
from kalman_estimator.ros.endpoints import interface, latched
from kalman_estimator.ros.simulator_node import fill
from kalman_estimator.sim import simulate
from kalman_estimator.sim.motion_sensors import COMMAND_TYPES


def make(bench, **parameters):
    """Under a name of our own. It starts only with `run_until`, so that nothing is missed."""
    bench.node = SimulatorNode(
        "twin", context=bench.context, parameter_overrides=list(overrides(parameters))
    )


def run_until(bench, done):
    bench.add(bench.node)
    bench.spin_until(done)


@pytest.mark.parametrize("model", ["planar", "track"])
def test_it_publishes_what_simulate_yields_and_never_early(bench, model):
    make(bench, model=model, seed=4)
    values = {
        "gnss/fix": (NavSatFix, lambda fix: (fix.latitude, fix.position_covariance[0])),
        "range": (Range, lambda echo: (round(echo.range, 3), echo.header.frame_id)),
        "ground_truth": (Odometry, lambda truth: truth.pose.pose.position.x),
    }
    for topic, (kind, _) in values.items():
        bench.listen(kind, topic)
    run_until(bench, lambda: len(bench.heard["gnss/fix"]) >= 4)
    assert (bench.node.scenario.model, bench.node.scenario.seed) == (model, 4)
    start_ns = stamp_ns(bench.heard["ground_truth"][0])
    records = list(simulate(bench.node.scenario, 40, start_ns))
    for topic, (_, value) in values.items():
        heard = [(stamp_ns(each), value(each)) for each in bench.heard[topic]]
        expected = [
            (each.header.stamp.sec * 10**9 + each.header.stamp.nanosec, value(each))
            for _, name, _, each in records
            if name == topic
        ]
        assert heard == expected[: len(heard)]
        assert heard[-1][0] <= bench.node.get_clock().now().nanoseconds


def test_a_drone_is_inertial_and_has_no_commands(bench):
    make(bench, vehicle="drone")
    heard = bench.listen(Imu, "imu")
    run_until(bench, lambda: heard)
    assert bench.node.scenario.model == "inertial"
    assert heard[0].linear_acceleration.z == pytest.approx(9.9, abs=0.2)
    assert not any(each.topic_name.endswith("cmd_accel") for each in bench.node.publishers)


@pytest.mark.parametrize("control", COMMAND_TYPES)
def test_each_command_type_from_a_file(bench, tmp_path, control):
    import geometry_msgs.msg

    path = tmp_path / "scenario.yaml"
    path.write_text(f"{{seed: 9, control: {{type: {control}}}, sensors: {{amcl: {{type: pose}}}}}}")
    make(bench, config_file=str(path))
    bench.listen(getattr(geometry_msgs.msg, COMMAND_TYPES[control].split("/")[-1]), "cmd_accel")
    run_until(bench, lambda: bench.heard["cmd_accel"])
    first = next(each for _, name, _, each in simulate(bench.node.scenario) if name == "cmd_accel")
    heard = bench.heard["cmd_accel"][0]
    while not hasattr(first, "linear"):
        inner = "accel" if control.startswith("accel") else "twist"
        first, heard = getattr(first, inner), getattr(heard, inner)
    assert heard.linear.x == first.linear.x > 0
    assert bench.node.scenario.seed == 9


@pytest.mark.parametrize("kind", ["twist", "gnss_velocity", "odometry", "heading"])
def test_each_sensor_type_and_an_override_of_its_qos(bench, tmp_path, kind):
    path = tmp_path / "scenario.yaml"
    path.write_text(f"sensors: {{extra: {{type: {kind}, topic: extra}}}}")
    latch = {"/extra": {"publisher": {"durability": "transient_local"}}}
    make(bench, config_file=str(path), qos_overrides=latch)
    record = next(each for each in simulate(bench.node.scenario) if each[1] == "extra")
    heard = bench.listen(interface(record[2]), "extra", latched())
    run_until(bench, lambda: heard)
    sent = fill(interface(record[2])(), record[3])
    sent.header.stamp = heard[0].header.stamp
    assert heard[0] == sent and sent.header.frame_id


def test_it_broadcasts_the_wheels_pose_and_latches_the_mountings(bench):
    tf_message = pytest.importorskip("tf2_msgs.msg").TFMessage
    make(bench)
    bench.listen(tf_message, "/tf")
    bench.listen(Odometry, "wheel/odometry")
    run_until(bench, lambda: min(map(len, bench.heard.values())) > 10)
    (transform,), odometry = bench.heard["/tf"][10].transforms, bench.heard["wheel/odometry"][10]
    assert (transform.header, transform.child_frame_id) == (odometry.header, "base_link")
    assert transform.transform.translation.x == odometry.pose.pose.position.x != 0
    bench.listen(tf_message, "/tf_static", latched())
    bench.spin_until(lambda: bench.heard["/tf_static"])
    mountings = bench.heard["/tf_static"][0].transforms
    heights = {each.child_frame_id: each.transform.translation.z for each in mountings}
    assert (heights["gnss_link"], heights["imu_link"]) == (0.5, 0)


def test_it_follows_sim_time_and_restarts_when_that_jumps(bench):
    from rosgraph_msgs.msg import Clock

    make(bench, use_sim_time=True)
    bench.listen(Imu, "imu")
    clock = bench.listener.create_publisher(Clock, "/clock", 10)
    stamps = bench.heard["imu"]

    def reaches(seconds, count, step=0):
        readings = itertools.count(seconds, step)

        def done():
            clock.publish(Clock(clock=Time(seconds=next(readings)).to_msg()))
            time.sleep(0.001)
            return len(stamps) >= count

        run_until(bench, done)
        return stamp_ns(stamps[count - 1]) / 1e9

    assert reaches(100, 1) == 100
    assert reaches(100.5, 51) == 100.5
    assert reaches(5000, 52) == 5000
    assert 7 < reaches(7, 53, step=0.001) < 40  # a timer wakes only once the clock moves on


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"model": "boat"}, "'model' cannot be 'boat'"),
        ({"seed": 1.5}, "whole number"),
        ({"config_file": "missing.yaml"}, "Cannot read missing.yaml"),
    ],
)
def test_a_bad_parameter_is_bad_input(bench, parameters, words):
    with pytest.raises(InputError, match=words):
        make(bench, **parameters)


WITHOUT_TF = """
import sys, rclpy
sys.modules["tf2_msgs"] = None  # as if it were not installed
from nav_msgs.msg import Odometry
from kalman_estimator.ros.simulator_node import SimulatorNode
rclpy.init()
node, heard = SimulatorNode(), []
node.create_subscription(Odometry, "wheel/odometry", heard.append, 10)
while len(heard) < 5:
    rclpy.spin_once(node, timeout_sec=0.1)
print(node.get_name())
"""


def test_without_tf2_msgs_it_warns_once_and_runs(tmp_path, pytestconfig):
    script = tmp_path / "without_tf.py"
    script.write_text(f"import sys; sys.path.insert(0, {str(pytestconfig.rootpath)!r}){WITHOUT_TF}")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout.strip()) == (0, "simulator"), done.stderr
    assert done.stderr.count("TF is off") == 1
