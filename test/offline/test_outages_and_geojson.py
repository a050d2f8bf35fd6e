"""`replay --outage` and `--export geojson`."""

import json

import numpy as np
import pytest
from support.replays import parameters, read_metrics, replay_command, write_config

from kalman_estimator.offline.bags.writer import write_bag
from kalman_estimator.sim import START_NS, load_scenario, simulate

NAME = '</script>"g&'
RTK = {"sigma": 0.01, "drift": 0.0, "outlier_share": 0.0, "rate": 2}
# The wheels gain 0.5 m/s for 4 s of the second outage, which lasts from 50 s to 60 s.
WHEELS = {"rate": 10, "slips": [[53, 57]], "slip_speed": 0.5}
ROBOT = {
    "motion": {"legs": [{"duration": 65, "speed": 1.0, "yaw_rate": 0.05}]},
    "sensors": {"uwb": None, "gyro": {"rate": 10}, "wheels": WHEELS, "gnss": RTK},
}


@pytest.fixture(scope="module")
def records():
    return [each for each in simulate(load_scenario(ROBOT), 63) if "truth" not in each[1]]


@pytest.fixture(scope="module")
def folder(records, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outages")
    write_bag(folder / "bag", records)
    values = parameters(ROBOT, map_yaw=1.0, control=None)
    values["sensors"][NAME] = values["sensors"].pop("gnss")
    flags = ["--config", write_config(folder / "robot.yaml", values), "--out", folder / "out"]
    assert replay_command(folder / "bag", *flags, "--outage", 10, "--export", "geojson") == 0
    return folder


def test_the_drift_is_measured_against_the_withheld_fixes(folder):
    metrics = read_metrics(folder / "out")
    assert metrics["errors"] is None and metrics["outages"]["withheld"] == [NAME]
    sound, slipping = metrics["outages"]["spans"]
    starts = [each["start"] - START_NS / 1e9 for each in (sound, slipping)]
    assert starts == pytest.approx([20, 50], abs=0.6)
    assert sound["distance"] == pytest.approx(10, abs=1) and sound["error"] < 0.3
    assert slipping["error"] == pytest.approx(2, abs=0.3)
    assert any("After 10 s" in each["text"] for each in metrics["verdict"])
    assert not any(each["sensor"] == NAME and each["level"] != "ok" for each in metrics["verdict"])


def test_the_geojson_lies_on_the_fixes_and_names_stay_text(folder, records):
    text = (folder / "out" / "estimate.geojson").read_text()
    path, fixes = json.loads(text)["features"][:2]
    sent = np.array([(m.longitude, m.latitude) for _, topic, _, m in records if "fix" in topic])
    assert (path["geometry"]["type"], fixes["geometry"]["type"]) == ("LineString", "MultiPoint")
    np.testing.assert_allclose(fixes["geometry"]["coordinates"][:80], sent[:80], atol=2e-8, rtol=0)
    np.testing.assert_allclose(path["geometry"]["coordinates"][-1], sent[-1], atol=2e-5, rtol=0)
    assert fixes["properties"]["sensor"] == NAME and "<" not in text


def test_without_fixes_there_is_no_outage_and_no_geojson(folder, tmp_path, capsys):
    values = parameters(ROBOT, datum=None, control=None, initial_pose=[0, 0, 0])
    del values["sensors"]["gnss"]
    config = write_config(tmp_path / "robot.yaml", values)
    words = [folder / "bag", "--config", config, "--out", tmp_path / "out", "--end", 3]
    assert replay_command(*words, "--outage", 10) == 2
    assert "no sensor gives a position" in capsys.readouterr().err
    assert replay_command(*words, "--export", "geojson") == 0
    assert "Add datum" in capsys.readouterr().out
    assert "estimate.geojson" not in read_metrics(tmp_path / "out")["files"]


def test_a_pose_in_odom_is_not_put_on_the_globe(folder, tmp_path, capsys):
    values = parameters(ROBOT, publish_tf="odom", control=None)
    del values["sensors"]["gnss"]
    config = write_config(tmp_path / "robot.yaml", values)
    words = [folder / "bag", "--config", config, "--out", tmp_path / "out", "--end", 3]
    assert replay_command(*words, "--export", "geojson") == 0
    assert "needs a pose in the map" in " ".join(capsys.readouterr().out.split())
    assert "estimate.geojson" not in read_metrics(tmp_path / "out")["files"]


def test_a_run_too_short_for_an_outage_says_so(folder, tmp_path, capsys):
    flags = ["--config", folder / "robot.yaml", "--out", tmp_path, "--end", 5, "--outage", 10]
    assert replay_command(folder / "bag", *flags) == 0
    assert "No outage of 10 s could be scored" in capsys.readouterr().out


def test_each_of_several_bags_gets_its_outages(folder, records, tmp_path, capsys):
    write_bag(tmp_path / "short", records[:100])
    flags = ["--config", folder / "robot.yaml", "--out", tmp_path / "out", "--end", 33]
    assert replay_command(folder / "bag", tmp_path / "short", *flags, "--outage", 10) == 0
    long, short = read_metrics(tmp_path / "out", "summary.json")["bags"]
    alone = read_metrics(folder / "out")["outages"]["spans"][0]
    assert long["outage"]["mean"] == pytest.approx(alone["error"]) and short["outage"] is None
    assert "after outage" in capsys.readouterr().out
