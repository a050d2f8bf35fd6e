"""`kalman-estimator replay` of one bag: its scores, its exports, and what it refuses."""

import copy
import json
import math
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.bags import read_all, simulated, storage_file, write_ros1, write_ros2
from support.replays import (
    ROBOT,
    parameters,
    read_estimate,
    read_metrics,
    replay_command,
    write_config,
)

from kalman_estimator.sim import START_NS
from kalman_estimator.wire import messages as msg

RECORDS = simulated(20, ROBOT)
TRUTHS = [record for record in RECORDS if record[1] == "/ground_truth"]
PERFECT_FIXES = {"rate": 10, "sigma": 1e-6, "drift": 0, "outlier_share": 0, "xyz": [0, 0, 0]}


def other_topics():
    """The truth in other types and frames, and a rival filter that is 3 m and 4 m off."""
    yield START_NS, "/tf_static", "tf2_msgs/msg/TFMessage", msg.TFMessage([site_in_map()])
    for time, _, kind, message in TRUTHS:
        stamped = SimpleNamespace(header=message.header, pose=message.pose.pose)
        yield time, "/mocap", "geometry_msgs/msg/PoseStamped", stamped
        rival = copy.deepcopy(message)
        rival.pose.pose.position.x += 3
        rival.pose.pose.position.y += 4
        rival.pose.covariance = msg.covariance(1, 1, 1, 1, 1, 1)
        yield time, "/rival", kind, rival
        surveyed, late = copy.deepcopy(rival), copy.deepcopy(message)
        surveyed.header.frame_id = "site"
        yield time, "/survey", kind, surveyed
        late.header.stamp.sec += 1000
        yield time, "/late", kind, late
    scenario = {"sensors": {**ROBOT["sensors"], "gnss": PERFECT_FIXES}}
    yield from ((r[0], "/rtk", *r[2:]) for r in simulated(20, scenario) if r[1] == "/gnss/fix")


def site_in_map():
    shift = msg.Transform(msg.Vector3(-3.0, -4.0, 0.0), msg.Quaternion(0.0, 0.0, 0.0, 1.0))
    return msg.TransformStamped(msg.header(START_NS, "map"), "site", shift)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    records = sorted([*RECORDS, *other_topics()], key=lambda record: record[0])
    return write_ros2(tmp_path_factory.mktemp("replay") / "bag", records)


@pytest.fixture(scope="module")
def usual(bag):
    out, config = bag.with_name("usual"), write_config(bag.with_name("robot.yaml"))
    extras = ("--export", "tum", "--export", "bag", "--compare", "rival")
    assert replay_command(bag, "--config", config, "--out", out, *extras) == 0
    return out


@pytest.fixture
def run(bag, tmp_path):
    def run(*words, values=None, source=bag):
        config = write_config(tmp_path / "robot.yaml", values)
        return replay_command(source, "--config", config, "--out", tmp_path / "out", *words)

    return run


def position(folder):
    return read_metrics(folder)["errors"]["estimate"]["position"]


def test_the_estimate_has_a_row_for_each_tick_and_its_score_can_be_checked_by_hand(usual):
    lines = (usual / "estimate.csv").read_text().splitlines()
    assert lines[0] == "t,x,y,z,yaw,vx,vy,yaw_rate,var_x,cov_xy,var_y,var_yaw,roll,pitch,vz,var_z"
    assert [line.split(",")[0] for line in lines[1:3]] == [
        "1700000000.100000000",
        "1700000000.200000000",
    ]
    rows = read_estimate(usual)[99:]
    true = [record[3].pose.pose.position for record in TRUTHS[100:]]
    errors = np.hypot(rows["x"] - [p.x for p in true], rows["y"] - [p.y for p in true])
    assert position(usual)["rmse"] == pytest.approx(math.sqrt(np.mean(errors**2)))
    assert position(usual)["max"] == pytest.approx(errors.max())


def test_the_metrics_count_each_sensor_and_score_the_rival_and_the_raw_fixes(usual):
    metrics = read_metrics(usual)
    assert metrics["format_version"] == 1
    assert set(metrics["files"]) == set(os.listdir(usual))
    received = {name: sensor["received"] for name, sensor in metrics["sensors"].items()}
    assert received == {"gnss": 100, "gyro": 400, "wheels": 200, "control": 200}
    assert metrics["sensors"]["gnss"]["latency"] == pytest.approx(0.05, abs=0.02)
    rival = metrics["errors"]["compared"]["/rival"]["position"]
    assert (rival["rmse"], rival["nees"], rival["coverage"]) == pytest.approx((5, 12.5, 0))
    assert 1 < metrics["errors"]["sensors"]["gnss"]["position"]["rmse"] < 3


def test_every_key_of_the_metrics_is_documented(usual):
    def keys(value, named=False):
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield from [] if named else [key]
            yield from keys(inner, key in ("sensors", "compared", "quantities"))
        for inner in value if isinstance(value, list) else ():
            yield from keys(inner)

    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text()
    assert {key for key in keys(read_metrics(usual)) if f"`{key}`" not in manual} == set()


def test_evo_confirms_the_errors_from_the_tum_files(usual, tmp_path):
    pytest.importorskip("evo")
    command = [Path(sys.executable).with_name("evo_ape"), "tum", "truth.tum", "estimate.tum"]
    subprocess.run(
        [*command, "--save_results", tmp_path / "evo.zip"],
        cwd=usual,
        env=os.environ | {"HOME": str(tmp_path)},
        check=True,
        timeout=120,
    )
    stats = json.loads(zipfile.ZipFile(tmp_path / "evo.zip").read("stats.json"))
    ours = position(usual)
    assert (stats["rmse"], stats["max"]) == pytest.approx((ours["rmse"], ours["max"]), rel=1e-8)


def test_evo_confirms_the_aligned_error_and_the_yaw_error(usual, run, tmp_path):
    pytest.importorskip("evo")
    script = """
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file as read
pair = sync.associate_trajectories(read("truth.tum"), read("estimate.tum"))
for relation in ("rotation_angle_rad", "translation_part"):
    error = metrics.APE(metrics.PoseRelation[relation])
    error.process_data(pair)
    print(error.get_statistic(metrics.StatisticsType.rmse))
    pair[1].align(pair[0])
"""
    environment = os.environ | {"HOME": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=usual, env=environment)
    yaw, aligned = map(float, output.split()[-2:])
    assert run("--align") == 0
    assert position(tmp_path / "out")["rmse"] == pytest.approx(aligned, rel=1e-6)
    assert read_metrics(usual)["errors"]["estimate"]["yaw"]["rmse"] == pytest.approx(yaw, rel=1e-6)


def test_a_truth_file_is_cut_to_the_span_that_was_asked_for(usual, run, tmp_path):
    assert run("--truth", usual / "truth.tum", "--end", 14) == 0
    assert read_metrics(tmp_path / "out")["errors"]["estimate"]["missed"] == 0


def test_the_exported_bag_holds_the_estimate(usual):
    records, _ = read_all(usual / "estimate_bag")
    odometry = [record[3] for record in records if record[1] == "/odometry/filtered"]
    rows = read_estimate(usual)
    assert [each.pose.pose.position.x for each in odometry] == pytest.approx(rows["x"])
    assert [each.pose.covariance[6] for each in odometry] == pytest.approx(rows["cov_xy"])
    last = records[-1][3].transforms[0]
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    assert last.transform.translation.y == pytest.approx(rows["y"][-1])


@pytest.mark.parametrize("truth", ["mocap", "/rtk", "/survey", "file"])
def test_any_kind_of_truth_gives_the_same_score(truth, usual, run, tmp_path):
    assert run("--truth", usual / "truth.tum" if truth == "file" else truth) == 0
    out = tmp_path / "out"
    assert position(out) == pytest.approx(position(usual), rel=1e-4)
    assert (read_metrics(out)["errors"]["estimate"]["yaw"] is None) == (truth == "/rtk")
    assert (out / "estimate.csv").read_text() == (usual / "estimate.csv").read_text()


def test_aligning_a_parked_robot_says_that_it_fits_no_rotation(run, tmp_path, capsys):
    robot = ROBOT | {"motion": {"start": [3.1, -2.3, 2], "parked": [[0, 20]]}}
    parked = write_ros2(tmp_path / "parked", simulated(4, robot))
    assert run("--align", "--skip", 1, source=parked) == 0
    assert "shifts the estimate, gnss but fits no rotation" in capsys.readouterr().out
    score = read_metrics(tmp_path / "out")["errors"]["estimate"]
    assert score["alignment"]["yaw"] == 0 and not score["alignment"]["turned"]
    assert score["yaw"] is None


def test_a_ros1_bag_gives_the_same_estimate(usual, run, tmp_path):
    assert run(source=write_ros1(tmp_path / "old.bag", RECORDS)) == 0
    assert position(tmp_path / "out") == position(usual)


def test_the_saved_configuration_has_the_datum_and_gives_the_same_again(run, bag, tmp_path, capsys):
    assert run(values=parameters(datum=None)) == 0
    assert "Set 'datum', or pass --align" in capsys.readouterr().err
    out, again = tmp_path / "out", tmp_path / "again"
    assert replay_command(bag, "--config", out / "config.yaml", "--out", again) == 0
    assert read_metrics(again)["datum"] == pytest.approx([52.505, 13.374, 76], abs=5, rel=0)
    assert (out / "estimate.csv").read_text() == (again / "estimate.csv").read_text()


def test_a_span_still_uses_the_mountings_from_before_it(run, tmp_path):
    scenario = {"sensors": {**ROBOT["sensors"], "gnss": {**PERFECT_FIXES, "xyz": [3, 0, 0]}}}
    scenario["sensors"]["gnss"]["sigma"] = 0.02
    source = write_ros2(tmp_path / "long_arm", simulated(30, scenario))
    values = parameters()
    del values["sensors"]["gnss"]["xyz"]
    assert run("--start", 5, "--end", 25, values=values, source=source) == 0
    times = read_estimate(tmp_path / "out")["t"] - START_NS / 1e9
    assert (times[0], times[-1]) == pytest.approx((5.1, 25), abs=1e-3)
    assert position(tmp_path / "out")["rmse"] < 1


def test_a_track_is_scored_along_its_line(run, tmp_path, capsys):
    source = write_ros2(tmp_path / "track", simulated(12, model="track"), "sqlite3")
    assert run(values=parameters(None, "track"), source=source) == 0
    errors = read_metrics(tmp_path / "out")["errors"]
    assert errors["estimate"]["yaw"] is None and set(errors["sensors"]) == {"gnss", "sonar"}
    assert errors["estimate"]["position"]["claimed"] < 1  # y's variance of 1e6 plays no part
    assert f"{errors['estimate']['position']['rmse']:.3g}" in capsys.readouterr().out


def test_limits_decide_the_exit_status(usual, run, tmp_path, capsys):
    rmse, coverage = position(usual)["rmse"], position(usual)["coverage"]
    assert run("--max-rmse", rmse * 1.01, "--min-coverage", coverage) == 0
    assert run("--max-rmse", rmse * 0.99) == 1
    assert "FAILED" in capsys.readouterr().out
    assert read_metrics(tmp_path / "out")["checks"]["max_rmse"]["passed"] is False
    far = tmp_path / "far.tum"
    far.write_text(
        "".join(f"{START_NS / 1e9 + t} 100 100 0 0 0 0 1\n" for t in np.arange(0, 20, 0.1))
    )
    assert run("--truth", far, "--min-coverage", 0.9) == 1
    assert read_metrics(tmp_path / "out")["checks"]["min_coverage"]["value"] == 0


def test_a_truth_on_another_clock_is_no_pass(run, capsys):
    assert run("--truth", "/late", "--max-rmse", 1e6, "--export", "tum") == 1
    assert "Check the truth's stamps" in capsys.readouterr().err


def test_a_bag_cut_short_is_replayed_with_a_warning(run, tmp_path, capsys):
    file = storage_file(write_ros2(tmp_path / "cut", RECORDS))
    os.truncate(file, file.stat().st_size // 2)
    assert run(source=file) == 0
    assert "cut short" in capsys.readouterr().err
    assert "cut short" in read_metrics(tmp_path / "out")["notices"][0]["text"]
    assert len(read_estimate(tmp_path / "out")) == pytest.approx(100, abs=5)


def with_sensor(name, **settings):
    values = parameters()
    values["sensors"][name] = settings
    return values


REFUSALS = {
    "missing topic": ([], with_sensor("gnss", type="gnss", topic="gps/fix"), "fits: /gnss/fix"),
    "other type": ([], with_sensor("gyro", type="imu", topic="rtk"), "holds sensor_msgs/msg/Nav"),
    "control type": (
        [],
        parameters(control={"topic": "cmd_accel", "type": "twist"}),
        "Set 'control.type' to accel_stamped",
    ),
    "fused truth": ([], with_sensor("cheat", type="pose", topic="ground_truth"), "is the truth"),
    "fused named truth": (["--truth", "gnss/fix"], None, "'gnss' fuses /gnss/fix"),
    "no such truth": (["--truth", "mocab"], None, "no file either. Name one that fits: /mocap"),
    "truth of other type": (["--truth", "/tf_static"], None, "holds tf2_msgs"),
    "no such rival": (["--compare", "/ekf"], None, "--compare is /ekf, which is not in"),
    "empty span": (["--start", 5, "--end", 5], None, "--end must be after"),
    "no position": (["--end", 0.01], None, "no estimate. Waiting for a position"),
}


@pytest.mark.parametrize(("words", "values", "cause"), REFUSALS.values(), ids=REFUSALS)
def test_bad_input_gets_one_message_and_no_results(words, values, cause, run, tmp_path, capsys):
    assert run(*words, values=values) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ") and cause in line
    assert not (tmp_path / "out").exists()


def test_without_truth_there_is_no_score_and_no_limit(run, tmp_path, capsys):
    source = write_ros2(tmp_path / "blind", [r for r in RECORDS[:300] if r[1] != "/ground_truth"])
    assert run(source=source) == 0
    metrics = read_metrics(tmp_path / "out")
    assert metrics["errors"] is None
    assert metrics["sensors"]["gnss"]["quantities"]["position"]["innovations"]["nis"] > 0
    assert run("--max-rmse", 1, source=source) == 2
    assert "A score needs the truth" in capsys.readouterr().err


def test_names_from_a_bag_cannot_steer_the_terminal(run, tmp_path, capsys):
    records = simulated(3)
    for record in [record for record in records if record[1] == "/range"][:2]:
        record[3].header.frame_id = "\x1b[2Jboo"
    assert run(values=parameters(None), source=write_ros2(tmp_path / "odd", records)) == 0
    printed = capsys.readouterr().err
    assert "\\x1b[2Jboo" in printed and "\x1b" not in printed
