"""`replay --smooth`, as its user sees it."""

import json

import pytest
from support.replays import ROBOT, read_metrics, replay_command, write_config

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
