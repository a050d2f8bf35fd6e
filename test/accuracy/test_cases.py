"""Recorded cases of faults, which are not part of the repository."""

import math

import numpy as np
import pytest
from support.replays import read_estimate, read_metrics, replay_command

from kalman_estimator.cli.main import main
from kalman_estimator.offline.bags.reader import open_bag

# The largest RMSE in m, and the sensor that is at fault.
CASES = {
    "pull_away": (0.1, None),
    "car_sideslip": (0.1, None),
    "wheels_read_zero": (2.7, "wheels"),
    "carried": (0.1, "wheels"),
    "digging": (0.1, "wheels"),
    "wheels_70_percent": (1.4, "wheels"),
    "gyro_stuck": (0.1, "gyro"),
    "frozen_receiver": (0.5, "gnss"),
    "heading_half_turn_off": (1.4, "heading"),
    "beacon_offsets": (0.12, None),
    "gnss_and_gyro_only": (0.1, None),
}


@pytest.fixture
def case(recordings, name):
    if not (folder := recordings.parent / "cases" / name).is_dir():
        pytest.skip("no cases beside the recordings")
    return folder


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_accurate_covered_and_rightly_blamed(case, name, tmp_path):
    flags = "--config", case / "config.yaml", "--truth", case / "truth.tum", "--skip", 20
    assert replay_command(case / "bag", *flags, "--out", tmp_path) == 0
    metrics, (most, faulty) = read_metrics(tmp_path), CASES[name]
    errors = metrics["errors"]["estimate"]
    assert errors["position"]["rmse"] <= most
    assert errors["position"]["coverage"] >= 0.85
    if name != "pull_away":  # which has no heading
        assert errors["yaw"]["rmse"] < math.radians(10)
    warnings = [each["text"] for each in metrics["notices"] if each["level"] != "ok"]
    named = {key for key in metrics["sensors"] for text in warnings if text.startswith(f"{key}:")}
    assert faulty is None or named == {faulty}


@pytest.mark.parametrize(
    ("name", "model", "degrees"),
    [
        ("skid_steer_from_start", "planar", 3),
        ("turtlebot3", "planar", 4),
        ("jackal_skid", "planar", 4),
        ("jackal_skid", "inertial", 15),
    ],
)
def test_without_a_position_the_yaw_follows_the_gyro(case, name, model, degrees, tmp_path):
    config, (bag,) = case / "config.yaml", [each for each in case.iterdir() if "bag" in each.name]
    if not config.exists():
        config = tmp_path / "robot.yaml"
        assert main(["init", str(bag), "--out", str(config)]) == 0
        assert "model: planar" in config.read_text()
        config.write_text(config.read_text().replace("model: planar", f"model: {model}"))
    assert replay_command(bag, "--config", config, "--out", tmp_path / "out") == 0
    with open_bag(bag, print) as opened:
        topics = [each for each in opened.topics if each.type.endswith("/Imu")]
        messages = [record[3] for record in opened.records(topics[:1])]
    times = np.array([each.header.stamp.sec + each.header.stamp.nanosec / 1e9 for each in messages])
    up = -1 if np.mean([each.linear_acceleration.z for each in messages]) < -5 else 1
    rates = up * np.array([each.angular_velocity.z for each in messages])
    integral = np.append(0, np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(times)))
    estimate = read_estimate(tmp_path / "out")
    errors = np.unwrap(estimate["yaw"]) - np.interp(
        estimate[estimate.dtype.names[0]], times, integral
    )
    assert np.abs(errors - errors[0]).max() < math.radians(degrees)
