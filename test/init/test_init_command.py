"""`init`, and `replay` without --config, as a user runs them."""

import json
import re

import pytest
from support.bags import fingerprint, simulated, write_ros2
from support.faults import edit, put
from support.replays import parameters, read_metrics, replay_command, write_config
from transforms3d.euler import euler2mat

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import read_config

SLOW = {"gyro": {"rate": 10}, "wheels": {"rate": 10}}
ODD_NAMES = ["y", "1e3", "a: b # c", "it's", "two\nmodel: track", "é\u2028x", "\x1b[2J"]


def init(bag, out, *flags):
    return main(["init", str(bag), "--out", str(out), *flags])


def bag_of(folder, duration=12, **sensors):
    return write_ros2(folder / "bag", simulated(duration, {"sensors": SLOW | sensors}))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "robot.yaml"


@pytest.fixture
def odd_file(tmp_path, out):
    beacons = {name: [index, 5, 2] for index, name in enumerate(ODD_NAMES)}
    records = simulated(5, {"sensors": SLOW | {"gnss": None, "uwb": {"beacons": beacons}}})
    edit("/wheel/odometry", put("header.frame_id", "n"))(records)
    assert init(write_ros2(tmp_path / "odd\u2028bag", records), out) == 0
    return out


def test_the_default_track_gives_track_and_replays_well(tmp_path, out):
    bag = write_ros2(tmp_path / "bag", simulated(25, model="track"))
    assert init(bag, out) == 0
    config = read_config(out)
    assert (config.model, config.sensors["rangefinder"].topic) == ("track", "/range")
    assert replay_command(bag, "--config", out, "--out", tmp_path / "r", "--max-rmse", 0.1) == 0


def test_beacon_names_stay_text_when_uncommented(odd_file):
    config = read_config(odd_file)
    assert (config.model, config.odom_frame) == ("planar", "n")
    assert set(config.sensors) == {"wheels", "gyro"}
    text = re.sub(r"(?m)^( +)# (?=beacons:$|  )", r"\1", odd_file.read_text())
    odd_file.write_text(text.replace("[x, y, z]", "[1.0, 2.0, 3.0]"))
    assert set(read_config(odd_file).sensors["beacons"].beacons) == set(ODD_NAMES)


def test_ros_reads_the_file(odd_file):
    rclpy = pytest.importorskip("rclpy")
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(odd_file)], context=context)
    try:
        options = {"context": context, "automatically_declare_parameters_from_overrides": True}
        node = rclpy.create_node("kalman_estimator", **options)
        assert node.get_parameter("odom_frame").value == "n"
        assert node.get_parameter("sensors.gyro.topic").value == "/imu"
        node.destroy_node()
    finally:
        rclpy.shutdown(context=context)


def test_a_file_is_replaced_only_on_request_and_a_bag_never(tmp_path, out, capsys):
    bag = bag_of(tmp_path, 2)
    out.write_text("mine")
    before = fingerprint(tmp_path)
    assert init(bag, out) == 2
    assert "--force" in capsys.readouterr().err
    for part in (bag, *bag.iterdir(), tmp_path, out / "below"):
        assert init(bag, part, "--force") == 2
    assert fingerprint(tmp_path) == before
    assert init(bag, out, "--force") == 0
    assert read_config(out).model == "planar"


def test_a_bag_of_truth_alone_is_refused(tmp_path, out, capsys):
    records = [record for record in simulated(2) if record[1] == "/ground_truth"]
    assert init(write_ros2(tmp_path / "bag", records), out) == 2
    assert "ground truth" in capsys.readouterr().err
    assert not out.exists()


def test_replay_carries_on_without_the_beacons_and_says_so(tmp_path):
    assert replay_command(bag_of(tmp_path), "--out", tmp_path / "r") == 0
    metrics = read_metrics(tmp_path / "r")
    assert set(metrics["sensors"]) == {"gnss", "wheels", "gyro", "control"}
    assert any("beacon_4" in notice["text"] for notice in metrics["notices"])


@pytest.mark.parametrize(
    ("sensors", "flags", "fix"),
    [
        ({"gnss": None}, [], "their places"),
        ({"gnss": None, "uwb": None, "wheels": None}, [], "initial_pose"),
        ({}, ["--truth", "gnss/fix"], "their places"),
    ],
)
def test_replay_fails_when_nothing_gives_a_position(tmp_path, capsys, sensors, flags, fix):
    assert replay_command(bag_of(tmp_path, 3, **sensors), "--out", tmp_path / "r", *flags) == 2
    assert fix in capsys.readouterr().err.splitlines()[-1]


def test_the_husky_s_imu_is_found_as_its_makers_mounted_it(recordings, out):
    folder = recordings / "husky_as_recorded"
    known = json.loads((folder / "facts.json").read_text())["imu_link_in_base_link"]["rpy_rad"]
    assert init(folder / "bag", out) == 0
    sensors = read_config(out).sensors
    assert set(sensors) == {"gnss", "wheels", "gyro"}
    assert euler2mat(*sensors["gyro"].rpy) == pytest.approx(euler2mat(*known), abs=0.01)


@pytest.mark.parametrize(("name", "has_gyro"), [("potsdamer_1", False), ("highway_280", True)])
def test_a_recorded_gyro_counts_once(recordings, out, name, has_gyro):
    assert init(recordings / name / "bag", out) == 0
    assert ("gyro" in read_config(out).sensors) == has_gyro


@pytest.mark.parametrize("first_fix", ["good", "absent", "wild", "unmeasured"])
def test_the_datum_on_offer_is_the_one_that_a_run_chooses(first_fix, tmp_path, out):
    records = simulated(4, {"sensors": SLOW | {"uwb": None}})
    fix = next(message for _, topic, _, message in records if topic == "/gnss/fix")
    fix.status.status = -1 if first_fix == "absent" else 0
    fix.latitude += first_fix == "wild"
    fix.position_covariance = fix.position_covariance + 1e12 * (first_fix == "unmeasured")
    bag = write_ros2(tmp_path / "bag", records)
    assert init(bag, out) == 0
    assert replay_command(bag, "--config", out, "--out", tmp_path / "r") == 0
    out.write_text(out.read_text().replace("# datum:", "datum:"))
    offered, chosen = read_config(out).datum, read_metrics(tmp_path / "r")["datum"]
    assert offered[:2] == pytest.approx(chosen[:2], abs=1e-9, rel=0)
    assert offered[2] == pytest.approx(chosen[2], abs=1e-3)


def test_wheels_and_an_imu_alone_are_dead_reckoned_and_replay_says_so(tmp_path, capsys):
    bag = bag_of(tmp_path, 4, gnss=None, uwb=None)
    assert replay_command(bag, "--out", tmp_path / "r", "--skip", 0, "--max-rmse", 0.2) == 0
    assert "this is dead reckoning" in capsys.readouterr().err


def test_a_replay_that_ends_before_its_first_tick_says_that(tmp_path, capsys):
    bag = bag_of(tmp_path, 3, uwb=None)
    config = write_config(tmp_path / "slow.yaml", parameters(frequency=0.1))
    assert replay_command(bag, "--config", config, "--out", tmp_path / "r", "--start", 1) == 2
    assert "end before the timer's first tick" in capsys.readouterr().err.splitlines()[-1]
