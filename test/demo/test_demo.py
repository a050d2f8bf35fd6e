"""The demo as a newcomer runs it: real processes, real DDS."""

import importlib.util
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support.replays import read_estimate, read_metrics

from kalman_estimator.cli.main import main
from kalman_estimator.errors import InputError
from kalman_estimator.offline.scoring.live_study import OUTPUT, scoreboard, study_live_run
from kalman_estimator.ros import localhost
from kalman_estimator.sim import load_scenario, simulate

needs_ros = pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="rclpy is missing")
PATIENCE = 90  # s


@pytest.fixture
def demo(tmp_path):
    """Starts it in an empty folder, as if the modules in `without` were not installed."""
    started = []

    def start(*flags, without=(), **variables):
        hidden = tmp_path / "hidden"
        hidden.mkdir()
        for name in without:
            missing = f"raise ModuleNotFoundError(\"No module named '{name}'\", name='{name}')"
            (hidden / f"{name}.py").write_text(missing)
        path = os.pathsep.join([str(hidden), *filter(None, [os.environ.get("PYTHONPATH")])])
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "kalman_estimator", "demo", *flags],
                cwd=tmp_path,
                env=os.environ | {"PYTHONPATH": path} | variables,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def nodes_once_running(process):
    assert any(OUTPUT in line for line in process.stdout), process.stderr.read()
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    assert len(children) == 2
    return [Path("/proc", child) for child in children]


def is_running(node):
    try:
        return (node / "stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@needs_ros
def test_without_tf_it_warns_once_and_still_beats_the_sensors(demo, tmp_path):
    process = demo("--model", "track", "--duration", "5", without=["tf2_msgs"])
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    assert err.count("TF is off") == 1

    folder = tmp_path / "out" / "demo"
    files = {"estimate.csv", "config.yaml", "metrics.json", "report.html"}
    assert {path.name for path in folder.iterdir()} == files
    errors = read_metrics(folder)["errors"]
    rmse = errors["estimate"]["position"]["rmse"]
    assert rmse < errors["sensors"]["gnss"]["position"]["rmse"] / 2
    assert f"{rmse:.3f} m" in out and "sonar alone" in out and "wheels alone" in out
    # A replay's rows fall on whole multiples of the period. A live timer's never do.
    assert np.ptp(np.diff(read_estimate(folder)["t"])) > 1e-5


@needs_ros
def test_a_drone_is_followed_upwards(demo, tmp_path):
    process = demo("--vehicle", "drone", "--duration", "8")
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    assert "drone flies" in out and " z " in out and "wheels" not in out
    assert read_estimate(tmp_path / "out" / "demo")["z"][-1] > 2  # it stays at 3 m or above


@needs_ros
def test_it_keeps_to_a_domain_of_its_own_and_ctrl_c_leaves_nothing_behind(demo, tmp_path):
    process = demo("--duration", "10", ROS_STATIC_PEERS="127.0.0.1")
    nodes = nodes_once_running(process)
    for node in nodes:
        variables = (node / "environ").read_text().strip("\0").split("\0")
        settings = dict(each.split("=", 1) for each in variables)
        assert settings["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert settings["ROS_DOMAIN_ID"] not in ("0", os.environ["ROS_DOMAIN_ID"])
        assert "ROS_STATIC_PEERS" not in settings

    process.send_signal(signal.SIGINT)
    _, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130
    assert "Traceback" not in err
    assert not any(map(is_running, nodes))
    assert not (tmp_path / "out").exists()


@needs_ros
def test_the_nodes_do_not_outlive_a_demo_that_is_killed(demo):
    process = demo("--model", "track", "--duration", "10")
    nodes = nodes_once_running(process)
    process.kill()
    deadline = time.monotonic() + PATIENCE
    while any(map(is_running, nodes)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_it_avoids_a_domain_that_is_held_though_no_node_runs_there_yet(monkeypatch):
    with localhost.own_domain() as held:
        monkeypatch.setattr(localhost, "DOMAINS", [held])
        with pytest.raises(InputError, match="No ROS domain is free"), localhost.own_domain():
            pass


def test_without_rclpy_it_says_how_to_get_it(demo):
    process = demo(without=["rclpy"])
    out, err = process.communicate(timeout=PATIENCE)
    assert (process.returncode, out) == (2, "")
    assert "needs rclpy" in err and "pip install" in err and "Traceback" not in err


@needs_ros
def test_without_the_tools_it_says_how_to_get_them(demo):
    process = demo(without=["rosbags"])
    out, err = process.communicate(timeout=PATIENCE)
    assert (process.returncode, out) == (2, "")
    assert "needs 'rosbags'" in err and "kalman_estimator[tools]" in err


@pytest.mark.parametrize("duration", ["0", "-1", "nan", "1e9"])
def test_an_impossible_duration_is_refused(duration, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["demo", f"--duration={duration}"])
    assert "give 2 to 600 seconds" in capsys.readouterr().err


def test_what_is_scored_is_what_was_published():
    sensors = {"gyro": None, "wheels": {"rate": 10}, "uwb": {"outlier_share": 0.0}}
    scenario = load_scenario({"sensors": sensors})
    records = list(simulate(scenario, 8))
    for arrival, topic, kind, message in simulate(scenario, 8):
        if topic.endswith("ground_truth"):
            message.pose.pose.position.x += 3
            records.append((arrival, OUTPUT, kind, message))
    records.sort(key=lambda record: record[0])

    rows = scoreboard(records, scenario, study_live_run(records, scenario))
    errors = {name: float(rmse.split()[0]) for name, rmse, _ in rows}
    assert errors["estimate"] == 3
    assert errors["wheels alone"] < 0.3
    assert errors["uwb, each range"] == pytest.approx(0.1, rel=0.3)
