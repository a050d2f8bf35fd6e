"""The scores, files and verdict of `model: inertial`, on the simulator's hills."""

import json

import numpy as np
import pytest
from support.replays import parameters, read_estimate, replayed

from kalman_estimator.notices import OK, WARN
from kalman_estimator.offline.report.verdict import blamed, verdict
from kalman_estimator.offline.results.files import write_results
from kalman_estimator.offline.results.summary import summary
from kalman_estimator.offline.results.tum import read_tum
from kalman_estimator.offline.scoring.errors import Rules
from kalman_estimator.offline.scoring.evaluation import Study, evaluate
from kalman_estimator.sim import load_scenario, simulate

TRUTH = "/ground_truth"
SENSORS = {
    "gnss": {"sigma": 0.02, "drift": 0.0, "outlier_share": 0.0},
    "imu": {"rate": 50},
    "wheels": {"rate": 10},
}


def study(told=None, duration=15, **flaws):
    """`flaws` change the simulated sensors, and `told` what the estimator is told about them."""
    sensors = {name: SENSORS.get(name, {}) | flaws.get(name, {}) for name in SENSORS | flaws}
    values = parameters({"sensors": sensors}, "inertial")
    for name, settings in (told or {}).items():
        values["sensors"][name] |= settings
    result = replayed(simulate(load_scenario({"sensors": sensors}, "inertial"), duration), values)
    return Study("hills", result, evaluate(result, TRUTH, result.references[TRUTH], Rules(skip=5)))


def test_every_file_holds_the_3d_pose_and_the_scores_can_be_checked_from_them(tmp_path):
    sound = study()
    metrics = write_results(sound, tmp_path, ["tum", "geojson"])
    assert {each["level"] for each in metrics["verdict"]} == {"ok"}
    rows, truth = read_estimate(tmp_path), read_tum(tmp_path / "truth.tum")
    own = read_tum(tmp_path / "estimate.tum")
    for axis in ("z", "roll", "pitch"):
        assert np.ptp(rows[axis]) > 0.1
        np.testing.assert_allclose(own[axis], rows[axis], atol=1e-9)
    own = own[np.isin(own["time"], truth["time"])]
    tilt = np.hypot(own["roll"] - truth["roll"], own["pitch"] - truth["pitch"])
    score = metrics["errors"]["estimate"]
    assert score["tilt"]["rmse"] == pytest.approx(np.sqrt(np.mean(tilt**2)))
    assert score["height"]["max"] == pytest.approx(np.abs(own["z"] - truth["z"]).max())
    assert f"{np.degrees(score['tilt']['rmse']):.2f}°" in summary(metrics)
    path = json.loads((tmp_path / "estimate.geojson").read_text())["features"][0]["geometry"]
    altitudes = np.array(path["coordinates"])[:, 2]
    np.testing.assert_allclose(altitudes, metrics["datum"][2] + rows["z"], atol=1e-3)


def test_a_wrong_unit_an_askew_imu_and_a_forgotten_mast_are_each_named():
    imu = {"acceleration_in_g": True, "misalignment": [0, 0.1, 0]}
    findings = verdict(study({"gnss": {"xyz": [0, 0, 0]}}, imu=imu))
    warnings = " ".join(each.text for each in findings if each.level == WARN)
    for words in ("imu: its accelerometer reads in g", "The tilt errs by", "An antenna's height"):
        assert words in warnings


def test_sensors_that_lack_axes_keep_the_others_in_place_and_are_not_blamed():
    found = study({"baro": {"axes": ["z"]}}, gnss={"altitude": False}, baro={"type": "pose"})
    traces = {each.sensor: each.trace[5:] for each in found.result.channels}
    for name, expected in (("gnss", [True, True, False]), ("baro", [False, False, True])):
        axes = [traces[name][f"innovation{axis}"] for axis in ("", "_y", "_z")]
        assert np.isfinite(axes).any(axis=1).tolist() == expected
    assert found.evaluation.sensors["gnss"].height is None and blamed(verdict(found)) == []


def test_wheels_are_not_blamed_for_a_gyro_with_the_wrong_sign():
    findings = verdict(study(duration=30, imu={"gyro_scale_error": -2}))
    assert blamed(findings) == ["imu"] and findings[0].level != OK
