"""`replay --smooth`, as its user sees it."""

import json

import numpy as np
import pytest
from support.replays import (
    ROBOT,
    parameters,
    read_estimate,
    read_metrics,
    replay_command,
    write_config,
)

from kalman_estimator.offline.bags.writer import write_bag
from kalman_estimator.sim import load_scenario, simulate


def bag_of(path, without=""):
    write_bag(path, (each for each in simulate(load_scenario(ROBOT), 20) if each[1] != without))
    return path


def header_and_times(path):
    header, *lines = path.read_text().splitlines()
    return header, [line.split(",")[0] for line in lines]


def test_it_adds_a_file_and_a_score_and_changes_nothing_else(tmp_path, capsys):
    config, out = write_config(tmp_path / "robot.yaml"), tmp_path / "out"
    words = bag_of(tmp_path / "bag"), "--config", config, "--out", out
    assert replay_command(*words, "--smooth") == 0
    metrics, estimate = read_metrics(out), (out / "estimate.csv").read_text()
    assert header_and_times(out / "smoothed.csv") == header_and_times(out / "estimate.csv")
    assert (out / "smoothed.csv").read_text() != estimate
    assert "smoothed.csv" in metrics["files"]
    rmse = metrics["errors"]["smoothed"]["position"]["rmse"]
    printed = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert ["smoothed", f"{rmse:.3g}"] in printed

    assert replay_command(*words) == 0
    assert (out / "estimate.csv").read_text() == estimate
    assert not (out / "smoothed.csv").exists()
    assert read_metrics(out)["errors"] == metrics["errors"] | {"smoothed": None}


def test_it_needs_no_truth(tmp_path):
    bag, out = bag_of(tmp_path / "bag", without="ground_truth"), tmp_path / "out"
    config = write_config(tmp_path / "robot.yaml")
    assert replay_command(bag, "--config", config, "--out", out, "--smooth") == 0
    assert read_metrics(out)["errors"] is None
    assert header_and_times(out / "smoothed.csv") == header_and_times(out / "estimate.csv")


@pytest.mark.parametrize("compass", [{}, {"compass": {"type": "heading"}}])
def test_with_no_map_it_is_in_odom_as_the_estimate_is(compass, tmp_path):
    robot = {"motion": {"start": [3, -2, 2]}, "sensors": ROBOT["sensors"] | {"gnss": None}}
    robot["sensors"] |= compass
    write_bag(tmp_path / "bag", simulate(load_scenario(robot), 10))
    values = parameters(robot, publish_tf="odom", initial_pose=[3, -2, 2])
    config = write_config(tmp_path / "robot.yaml", values)
    assert replay_command(tmp_path / "bag", "--config", config, "--out", tmp_path, "--smooth") == 0
    estimate = read_estimate(tmp_path)
    smoothed = np.genfromtxt(tmp_path / "smoothed.csv", delimiter=",", names=True)
    assert smoothed["var_x"][0] < 0.01
    assert np.hypot(estimate["x"], estimate["y"]).max() > 2
    for column in ("x", "y", "yaw"):
        assert smoothed[column] == pytest.approx(estimate[column], abs=0.2)


@pytest.mark.parametrize("name", ["potsdamer_1", "potsdamer_spp_1"])
def test_a_real_drive_gains_from_its_first_second(name, recordings, tmp_path):
    sensors = {
        "gnss": {"type": "gnss", "topic": "gnss/fix"},
        "wheels": {"type": "wheel_odometry", "topic": "wheel/odometry"},
    }
    datum = json.loads((recordings / name / "facts.json").read_text())["datum"]
    config = write_config(
        tmp_path / "car.yaml", {"datum": datum, "frequency": 5, "sensors": sensors}
    )
    bag, out = recordings / name / "bag", tmp_path / "out"
    assert replay_command(bag, "--config", config, "--out", out, "--skip", 0, "--smooth") == 0
    errors = read_metrics(out)["errors"]
    assert errors["smoothed"]["position"]["rmse"] < errors["estimate"]["position"]["rmse"]
    assert errors["smoothed"]["position"]["coverage"] >= 0.9
