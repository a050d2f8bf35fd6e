import dataclasses
import re
from pathlib import Path

import pytest

from kalman_estimator import schema
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import config_text, load_config, read_config
from kalman_estimator.sim import estimator_parameters, load_scenario, settings, simulate
from kalman_estimator.sim.sensor_settings import SENSOR_TYPES
from kalman_estimator.yaml_file import parse_yaml

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/simulator.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["planar", "track", "inertial", "drone"])
def test_shipped_files_are_the_defaults(name):
    path = ROOT / f"config/sim/{name}.yaml"
    default = load_scenario(vehicle=name) if name == "drone" else load_scenario(model=name)
    assert load_scenario(path) == default
    assert list(parse_yaml(path.read_text(encoding="utf-8"), "")["sensors"]) == [*default.sensors]


def test_changes_merge_into_the_default():
    sensors = {"gnss": {"sigma": 3}, "uwb": None, "gyro": {"type": "pose"}}
    scenario = load_scenario({"seed": 1, "sensors": sensors}, seed=7)
    assert scenario.seed == 7
    assert list(scenario.sensors) == ["gnss", "wheels", "gyro"]
    assert scenario.sensors["gnss"] == dataclasses.replace(load_scenario().sensors["gnss"], sigma=3)
    assert scenario.sensors["gyro"].topic == "pose"


def test_estimator_parameters_hold_no_noise_and_no_flaw():
    sonar = {"scale": 1000, "wall": 40, "facing": "forward", "sigma": 3, "delay": 0.5}
    scenario = load_scenario({"sensors": {"sonar": sonar}}, model="track")
    assert estimator_parameters(scenario) == {
        "model": "track",
        "datum": [52.505, 13.374, 76.0],
        "control": {"topic": "cmd_accel", "type": "accel_stamped"},
        "sensors": {
            "gnss": {"type": "gnss", "topic": "gnss/fix", "xyz": [0, 0, 0.5], "rpy": [0, 0, 0]},
            "wheels": {"type": "wheel_odometry", "topic": "wheel/odometry"},
            "sonar": {"type": "range", "topic": "range", "wall": 40, "facing": "forward"}
            | {"scale": 1000},
        },
    }


@pytest.mark.parametrize(("vehicle", "drive"), [("ground", None), ("drone", "free")])
def test_the_inertial_estimator_gets_no_control_and_no_misalignment(vehicle, drive):
    changes = {"sensors": {"imu": {"misalignment": [0, 0, 0.1]}}}
    parameters = estimator_parameters(load_scenario(changes, "inertial", vehicle=vehicle))
    assert parameters == estimator_parameters(load_scenario(model="inertial", vehicle=vehicle))
    assert (parameters["model"], parameters.get("drive")) == ("inertial", drive)
    assert "control" not in parameters


@pytest.mark.parametrize("name", ["inertial", "drone"])
def test_the_shipped_inertial_configurations_fit_their_scenarios(name):
    expected = load_config(estimator_parameters(load_scenario(ROOT / f"config/sim/{name}.yaml")))
    shipped = config_text(read_config(ROOT / f"config/{name}.yaml"))
    assert shipped == config_text(expected).replace("        rpy: [0.0, 0.0, 0.0]\n", "")


def test_the_estimator_is_not_told_that_a_beacon_moved():
    moved = load_scenario({"sensors": {"uwb": {"moved": {"beacon_1": [0, 0, 0]}}}})
    assert estimator_parameters(moved) == estimator_parameters(load_scenario())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": "planer"}, "Did you mean 'planar'"),
        ({"seed": -1}, "'seed' must be at least 0"),
        ({"datum": [95, 0, 0]}, "±90°"),
        ({"motion": {"top_sped": 1}}, "Did you mean 'top_speed'"),
        ({"motion": {"parked": [[9, 3]]}}, "end after the start"),
        ({"motion": {"area": [5, 5, 0, 0]}}, "'motion.area' is empty"),
        ({"model": "track", "motion": {"spins": [[1, 2]]}}, "Use model 'planar'"),
        ({"sensors": {"gnss": {"sigma": -1}}}, "'sensors.gnss.sigma' must be at least 0"),
        ({"sensors": {"gps": {"sigma": 1}}}, "needs a 'type'"),
        ({"sensors": {"gps": {"type": "gns"}}}, "Did you mean 'gnss'"),
        ({"sensors": {"gps": {"type": "gnss"}}}, "share topic"),
        ({"sensors": {"wheel": None}}, "Did you mean 'wheels'"),
        ({"sensors": {"gnss": {"topic": "my fix"}}}, "cannot be 'my fix'"),
        ({"sensors": {"gnss": {"frame": "imu_link"}}}, "second place"),
        ({"sensors": {"sonar": {"type": "range"}}}, "needs model 'track'"),
        ({"sensors": {"uwb": {"beacons": {}}}}, "is empty"),
        ({"sensors": {"uwb": {"blocked": ["beacon_9"]}}}, "no beacon 'beacon_9'"),
        ({"vehicle": "dron"}, "Did you mean 'drone'"),
        ({"vehicle": "drone", "model": "planar"}, "needs model 'inertial'"),
        ({"vehicle": "drone", "terrain": {"slope": 0.1}}, "'terrain' is for a ground robot"),
        ({"vehicle": "drone", "motion": {"parked": [[1, 2]]}}, "'motion.parked' is for a ground"),
        ({"vehicle": "drone", "sensors": {"w": {"type": "wheel_odometry"}}}, "'sensors.w' is for"),
        ({"vehicle": "drone", "motion": {"acceleration": 10}}, "cannot pull down"),
        ({"vehicle": "drone", "motion": {"start_speed": 1}}, "needs a 'flight.start_height'"),
        ({"vehicle": "drone", "flight": {"heights": [9, 3]}}, "'flight.heights' is empty"),
        ({"model": "inertial", "flight": {"takeoff": 1}}, "Add 'vehicle: drone'"),
        ({"motion": {"legs": [{"duration": 1, "climb": 1}]}}, "Add 'vehicle: drone'"),
        ([1, 2], "must be a mapping"),
        ("no/such/file.yaml", "Cannot read"),
    ],
)
def test_bad_input_names_cause_and_fix(changes, words):
    with pytest.raises(InputError, match=words):
        load_scenario(changes)


def test_a_file_for_another_model_is_refused():
    with pytest.raises(InputError, match="is for model 'track'"):
        load_scenario(ROOT / "config/sim/track.yaml", model="planar")


@pytest.mark.parametrize("duration", [0, -1, float("nan"), float("inf")])
def test_a_bad_duration_is_refused_at_once(duration):
    with pytest.raises(InputError, match="duration"):
        simulate(load_scenario(), duration)


def test_the_manual_names_every_key():
    parts = [settings.Scenario, settings.Motion, settings.Leg, settings.Terrain, settings.Control]
    parts.append(settings.Flight)
    names = {name for part in (*parts, *SENSOR_TYPES.values()) for name in schema.keys(part)}
    assert {name for name in names - {"sensors"} if f"`{name}`" not in MANUAL} == set()


def test_the_manuals_examples_run(capsys):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", MANUAL, re.DOTALL))
    scenario = load_scenario(parse_yaml(blocks["yaml"], "the manual"))
    assert {"cmd_vel", "pose"} < {topic for _, topic, _, _ in simulate(scenario, 1)}
    exec(blocks["python"], {})
    assert "sensor_msgs/msg/NavSatFix" in capsys.readouterr().out
