"""The launch files, run by the real `ros2 launch`."""

import contextlib
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.sources import copy_sources

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor

ROOT = Path(__file__).parents[2]
PLANAR = ROOT / "config/planar.yaml"
PATIENCE = 60


@pytest.fixture(autouse=True)
def checkout_as_package(tmp_path, monkeypatch):
    """Lays this checkout out as colcon would, ahead of any installed copy."""
    prefix = tmp_path / "prefix"
    index = prefix / "share/ament_index/resource_index/packages"
    executables = prefix / "lib/kalman_estimator"
    index.mkdir(parents=True)
    executables.mkdir(parents=True)
    (index / "kalman_estimator").touch()
    (prefix / "share/kalman_estimator").mkdir()
    for folder in ("launch", "config"):
        copy_sources(ROOT / folder, prefix / "share/kalman_estimator" / folder)
    for node in ("estimator", "simulator"):
        script = executables / f"{node}_node"
        code = f"import sys; from kalman_estimator.ros.main import {node}; sys.exit({node}())"
        script.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{code}" "$@"\n')
        script.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    monkeypatch.chdir(tmp_path)


@contextlib.contextmanager
def launched(file, *arguments):
    """Yields the process, whose output is in launch.txt, and ends it as Ctrl-C does."""
    command = ["ros2", "launch", "--noninteractive", "kalman_estimator", file, *arguments]
    with open("launch.txt", "a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(PATIENCE)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def output():
    return Path("launch.txt").read_text()


@contextlib.contextmanager
def listener():
    context = rclpy.Context()
    rclpy.init(context=context)
    try:
        yield rclpy.create_node("listener", context=context)
    finally:
        context.shutdown()


def wait_until(node, condition):
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, output()
        executor.spin_once(timeout_sec=0.1)
    executor.remove_node(node)


def first_odometry(node, topic):
    messages = []
    node.create_subscription(Odometry, topic, messages.append, 10)
    wait_until(node, lambda: messages)
    return messages[0]


@pytest.mark.parametrize("model", ["planar", "track", "inertial"])
def test_the_simulation_gives_odometry_and_stops_cleanly(model):
    with launched("sim.launch.py", f"model:={model}", "seed:=3") as process, listener() as node:
        assert first_odometry(node, "/odometry/filtered").header.frame_id == "map"
    assert process.returncode == 0
    assert f"model {model} with seed 3" in output()
    assert output().count("finished cleanly") == 2, output()


def test_a_drone_gets_its_own_configuration():
    with launched("sim.launch.py", "vehicle:=drone"), listener() as node:
        first_odometry(node, "/odometry/filtered")
    assert "model inertial with gnss, velocity, imu" in output()


def test_a_namespace_holds_the_topics_and_transforms_and_odd_paths_stay_text():
    Path("1e3").write_text("model: track\nseed: 12\n")
    shutil.copy(ROOT / "config/track.yaml", "my robot: #1.yaml")
    arguments = ["namespace:=rover", "scenario:=1e3", "config:=my robot: #1.yaml"]
    with launched("sim.launch.py", *arguments), listener() as node:
        first_odometry(node, "/rover/odometry/filtered")
        wait_until(node, lambda: node.count_publishers("/rover/tf") == 2)
        assert node.count_publishers("/tf") == 0
    assert "model track with seed 12" in output()


@pytest.mark.parametrize(
    ("file", "arguments", "cause"),
    [
        ("sim.launch.py", ["model:=boat"], "boat"),
        ("sim.launch.py", ["model:=track", "vehicle:=drone"], "needs model 'inertial'"),
        ("sim.launch.py", ["seed:=one"], "seed is 'one'"),
        ("sim.launch.py", ["scenario:=absent.yaml"], "absent.yaml"),
        ("sim.launch.py", ["config:=absent.yaml"], "absent.yaml"),
        ("estimator.launch.py", ["config:=absent.yaml"], "absent.yaml"),
        ("estimator.launch.py", [f"config:={PLANAR}", "autostart:=soon"], "autostart is 'soon'"),
        ("replay.launch.py", ["bag:=absent", f"config:={PLANAR}"], "no bag at"),
        ("replay.launch.py", ["bag:=day 2", "config:=absent.yaml"], "absent.yaml"),
        ("replay.launch.py", ["bag:=day 2", f"config:={PLANAR}", "rate:=0"], "rate is '0'"),
    ],
)
@pytest.mark.usefixtures("bag")
def test_bad_input_gets_one_error_and_starts_nothing(file, arguments, cause):
    with launched(file, *arguments) as process:
        assert process.wait(PATIENCE) != 0
    (error,) = [line for line in output().splitlines() if "[ERROR]" in line]
    assert cause in error
    assert "process started" not in output()
    assert "Traceback (most recent" not in output()


STACK = """
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace

def generate_launch_description():
    ours = IncludeLaunchDescription({ours!r}, launch_arguments=[("config", {config!r})])
    defaults = dict(namespace="rover", use_sim_time="False", autostart="true", params_file="a")
    nav2 = [DeclareLaunchArgument(name, default_value=each) for name, each in defaults.items()]
    nav2.append(LogInfo(msg=["Nav2 has ", *map(LaunchConfiguration, defaults)]))
    return LaunchDescription({actions})
"""


@pytest.mark.parametrize(
    "actions",
    ["[PushRosNamespace('rover'), ours, *nav2]", "[*nav2, PushRosNamespace('rover'), ours]"],
)
def test_nav2s_arguments_and_ours_leave_each_other_alone(actions):
    ours, config = str(ROOT / "launch/estimator.launch.py"), str(ROOT / "config/nav2.yaml")
    stack = Path("prefix/share/kalman_estimator/launch/stack.launch.py")
    stack.write_text(STACK.format(ours=ours, config=config, actions=actions))
    with launched(stack.name), listener() as node:
        wait_until(node, lambda: "waiting to be configured" in output())
        assert ("kalman_estimator", "/rover") in node.get_node_names_and_namespaces()
    assert "Nav2 has roverFalsetruea" in output()


def test_tf_follows_the_namespace_on_request_and_autostart_overrides_the_file():
    arguments = ["namespace:=rover", "namespace_tf:=True", "autostart:=1"]
    config = f"config:={ROOT}/config/nav2.yaml"
    with launched("estimator.launch.py", config, *arguments), listener() as node:
        wait_until(node, lambda: node.count_publishers("/rover/tf"))
        wait_until(node, lambda: node.count_subscribers("/rover/tf_static"))


def test_the_simulation_leaves_the_robots_state_file_alone(tmp_path):
    state, config = tmp_path / "state.json", tmp_path / "robot.yaml"
    state.write_text("the real robot's")
    config.write_text(f"state_file: {state}\nsensors: {{gnss: {{type: gnss, topic: gnss/fix}}}}")
    with launched("sim.launch.py", f"config:={config}"), listener() as node:
        wait_until(node, lambda: node.count_publishers("/odometry/filtered"))
    assert state.read_text() == "the real robot's"


def player_command(**arguments):
    build = runpy.run_path(str(ROOT / "launch/replay.launch.py"))["player_command"]
    return build({"namespace": "", "rate": "1", "clock": "player", **arguments})


@pytest.fixture
def bag(tmp_path):
    """Only the metadata: enough to make the player's command."""
    folder = tmp_path / "day 2"
    folder.mkdir()
    topics = [{"topic_metadata": {"name": name}} for name in ("/clock", "/tf_static", "/imu")]
    metadata = {"rosbag2_bagfile_information": {"topics_with_message_count": topics}}
    (folder / "metadata.yaml").write_text(str(metadata))
    return folder


def test_the_player_sets_recorded_outputs_aside_but_not_tf_static(bag):
    command = player_command(bag="day 2/metadata.yaml", namespace="rover")
    assert command[:4] == ["ros2", "bag", "play", str(bag)]
    remapped = dict(word.split(":=") for word in command if ":=" in word)
    assert remapped["/rover/odometry/filtered"] == "/recorded/rover/odometry/filtered"
    assert remapped["/tf"] == "/recorded/tf"
    assert remapped["/rover/tf"] == "/recorded/rover/tf"
    assert not {"/tf_static", "/rover/tf_static", "/clock"} & set(remapped)


def test_the_players_clock_rises_with_the_rate_and_waits_for_the_start(bag):
    command = " ".join(player_command(bag=str(bag), rate="5"))
    assert "--clock 1000 " in command and "--start-paused" in command and "--delay" not in command


@pytest.mark.parametrize(
    ("distro", "selection"),
    [("jazzy", "--exclude-topics /clock"), ("humble", "--topics /tf_static /imu")],
)
def test_there_is_only_ever_one_clock(bag, distro, selection, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", distro)
    assert f"--clock 200 {selection} --remap" in " ".join(player_command(bag=str(bag)))
    assert not any("clock" in word for word in player_command(bag=str(bag), clock="recorded")[4:])
