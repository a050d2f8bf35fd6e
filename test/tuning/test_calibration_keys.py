"""The keys that `tune` writes: the filter starts from them, and a state file allows for them."""

import functools
import json

import pytest
from support.drives import run

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.estimator.saved_state import restore, snapshot
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

BEACONS = {"a": [-12, -12, 2], "b": [12, -12, 2], "c": [12, 12, 2], "10.7": [-12, 12, 2]}
WHEELS = {"scale_error": 0.08, "yaw_rate_scale_error": -0.2}
RANGES = {"scale_error": 0.03, "offset": 0.4}
SENSORS = {
    "wheels": {"type": "wheel_odometry", **WHEELS},
    "gyro": {"gyro_scale_error": 0.05, "rate": 20},
    "flow": {"type": "twist", "scale_error": -0.1},
    "uwb": {"type": "beacon_range", "beacons": BEACONS, "offsets": {"10.7": 0.5}, **RANGES},
}
KEYS = {
    "wheels": WHEELS,
    "gyro": {"yaw_rate_scale_error": 0.05},
    "flow": {"scale_error": -0.1},
    # A name with a dot comes nested from ROS.
    "uwb": {**RANGES, "beacon_offsets": {"10": {"7": 0.5}}},
}
SCENARIO = load_scenario({"sensors": {"gnss": None, **SENSORS}})


def parameters(keys):
    values = estimator_parameters(SCENARIO)
    merge(values, {"sensors": keys})
    return values


@functools.cache
def calibrated():
    return run(parameters(KEYS), list(simulate(SCENARIO, 20)))


def test_the_keys_leave_the_filter_nothing_to_learn():
    for sensor in calibrated().sensors.values():
        for found in sensor.quantities.values():
            assert abs(found.calibration["scale"][0]) < 0.015, sensor.name
    assert calibrated().rmse(5) < 0.1


def test_a_state_file_holds_the_whole_errors_whatever_is_configured():
    saved = snapshot(calibrated().fusion)
    whole = {name: value for name, (value, _) in saved["calibration"].items()}
    assert whole["uwb range scale"] == pytest.approx(0.03, abs=0.01)
    assert whole["uwb range offset"] == pytest.approx(0.4, abs=0.15)
    assert whole["uwb range offset of 10.7 at [-12.0, 12.0, 2.0]"] == pytest.approx(0.5, abs=0.15)

    plain, same = Fusion(load_config(parameters({}))), Fusion(load_config(parameters(KEYS)))
    for fusion in (plain, same):
        restore(fusion, json.dumps(saved))
        again = snapshot(fusion)["calibration"]
        assert {name: value for name, (value, _) in again.items()} == pytest.approx(whole)

    first = list(simulate(SCENARIO, 0.3))
    learned = run(parameters({}), first, prepare=lambda it: restore(it, json.dumps(saved))).sensors
    true = [("wheels", "speed", 0.08), ("wheels", "yaw_rate", -0.2), ("gyro", "yaw_rate", 0.05)]
    for name, quantity, scale in [*true, ("flow", "speed", -0.1)]:
        found = learned[name].quantities[quantity].calibration["scale"][0]
        assert found == pytest.approx(scale, abs=0.02), name


def test_an_offset_for_a_beacon_that_is_not_listed_is_refused():
    with pytest.raises(InputError, match="beacon_offsets' names 'd', which is not under"):
        load_config(parameters({"uwb": {"beacon_offsets": {"d": 0.1}}}))
