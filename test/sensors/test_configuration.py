"""Configuration files: what is accepted, and what each mistake is told."""

from pathlib import Path

import pytest
import yaml

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import config_text, load_config, read_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.parameter_file import read_parameters
from kalman_estimator.sim import estimator_parameters, load_scenario

CONFIG = Path(__file__).parents[2] / "config"
GNSS = "sensors: {gnss: {type: gnss, topic: fix}}\n"
UWB = "{type: beacon_range, topic: range, beacons: {a: [0, 0, 2]}}"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "robot.yaml").write_text(text)
        return read_config(tmp_path / "robot.yaml")

    return read


@pytest.mark.parametrize("model", ["planar", "track"])
def test_the_shipped_files_fit_the_default_simulation(model):
    expected = load_config(estimator_parameters(load_scenario(model=model)))
    shipped = read_config(CONFIG / f"{model}.yaml")
    assert config_text(shipped) == config_text(expected).replace(
        "        rpy: [0.0, 0.0, 0.0]\n", ""
    )


@pytest.mark.parametrize(
    "header",
    [
        "",
        "/**:\n  ros__parameters:\n",
        "kalman_estimator:\n  ros__parameters:\n",
        "robot:\n kalman_estimator:\n  ros__parameters:\n",
        "amcl:\n  ros__parameters: {alpha: 1}\n/robot/kalman_estimator:\n  ros__parameters:\n",
        "my_own_name:\n  ros__parameters:\n",
    ],
)
def test_any_way_of_naming_the_section_works(read, header):
    config = read(f"{header}    frequency: 30\n    use_sim_time: true\n    {GNSS}")
    assert (config.frequency, config.sensors["gnss"].topic) == (30.0, "fix")


def test_sections_follow_the_nodes_namespace(tmp_path):
    sections = {"/**": {"a": 1, "b": 1}, "/left/*": {"b": 2}, "/right/ekf": {"b": 3}}
    text = yaml.safe_dump({name: {"ros__parameters": each} for name, each in sections.items()})
    (tmp_path / "robots.yaml").write_text(text)
    assert read_parameters(tmp_path / "robots.yaml", "/left/ekf") == {"a": 1, "b": 2}
    assert read_parameters(tmp_path / "robots.yaml", "/right/ekf") == {"a": 1, "b": 3}


def test_the_tools_do_not_blend_two_robots_sections(read):
    shared = f"/**:\n  ros__parameters:\n    {GNSS}"
    left = "/left/kalman_estimator: {ros__parameters: {frequency: 7}}\n"
    right = "/right/kalman_estimator: {ros__parameters: {map_yaw: 1}}\n"
    anywhere = "/**/kalman_estimator: {ros__parameters: {history: 3}}\n"
    config = read(shared + left + anywhere)
    assert (config.frequency, config.history) == (7, 3)
    with pytest.raises(InputError, match="/left/kalman_estimator and /right/kalman_estimator"):
        read(shared + left + right)
    all_left, all_right = (each.replace("kalman_estimator", "**") for each in (left, right))
    assert read(shared + all_left + left.replace("7", "8")).frequency == 8
    with pytest.raises(InputError, match=r"/left/\*\* and /right/\*\*"):
        read(shared + all_left + all_right)


def test_ordinary_yaml_and_dotted_names_just_work(read):
    config = read(
        "process_noise.acceleration: 1e-3\n"
        "sensors:\n"
        "  y: {type: pose, topic: pose, axes: [x, y], xyz: [1, 0.5, 0]}\n"
        "  uwb: {type: beacon_range, topic: range, beacons: {7: [1, 2, 3], 0.10: [0, 0, 1]}}\n"
    )
    assert config.process_noise.acceleration == 0.001
    assert config.sensors["y"].axes == ("x", "y")
    assert list(config.sensors["uwb"].beacons) == ["7", "0.10"]
    assert read(config_text(config)) == config


def test_a_sensor_called_beacons_takes_dotted_names_as_ros_gives_them(read):
    config = read(
        "sensors.beacons.type: beacon_range\n"
        "sensors.beacons.topic: range\n"
        "sensors.beacons.beacons.10.0.0.7: [1, 2, 3]\n"
    )
    assert config.sensors["beacons"].beacons == {"10.0.0.7": (1, 2, 3)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "'sensors' is missing"),
        ("sensors: {}", "lists 0 sensors"),
        (GNSS + "frequncy: 5", "Did you mean 'frequency'"),
        (GNSS + "frequency: fast", "'frequency' must be a number"),
        (GNSS + "datum: [113.0, 52.0, 0]", "latitude within ±90"),
        (GNSS + "odom_frame: map", "must differ"),
        (GNSS + "control: {type: twist}", "'control' has no 'topic'"),
        (GNSS + "/**: {ros__parameters: {frequency: 5}}", "'sensors' is outside"),
        ("/**: {frequency: 5}", "needs a line 'ros__parameters:'"),
        ("/**:\n  ros__parameters:\n  frequency: 5", "Indent it"),
        ("a: {ros__parameters: {}}\nb: {ros__parameters: {}}", "none for 'kalman_estimator'"),
        ("sensors: {a: {type: gps, topic: fix}}", "'sensors.a.type' cannot be 'gps'"),
        ("sensors: {a: {topic: fix}}", "'sensors.a.type' is missing"),
        ("sensors: {a: {type: gnss}}", "'sensors.a.topic' is missing"),
        ("sensors: {a: {type: gnss, topic: fix, sigma: -1}}", "'sensors.a.sigma' must be at least"),
        ("sensors: {a: {type: gnss, topic: fix, wall: 1}}", "Unknown key 'sensors.a.wall'"),
        ("sensors: {a: {type: range, topic: range}}", "set model: track"),
        ("sensors: {a: {type: beacon_range, topic: r, beacons: {}}}", "lists 0 beacons"),
        ("sensors: {a: {type: pose, topic: p, axes: [roll]}}", "cannot be 'roll'"),
        ("sensors: {a: {type: pose, topic: p, axes: [z]}}", "nothing to fuse"),
        ("model: track\nsensors: {a: {type: pose, topic: p, axes: [y]}}", "nothing to fuse"),
        (f"sensors: {{a: {{type: gnss, topic: fix}}, b: {UWB}}}", "'datum' is needed"),
        ("sensors:\n" + "".join(f"  s{i}: {UWB}\n" for i in range(33)), "Give 1 to 32"),
    ],
)
def test_a_mistake_gets_a_message_that_names_it(read, text, words):
    with pytest.raises(InputError) as error:
        Fusion(read(text))
    assert words in str(error.value)


def test_too_many_states_are_refused_at_once():
    beacons = {str(index): [index, 0, 0] for index in range(12)}
    sensor = {"type": "beacon_range", "topic": "range", "beacons": beacons}
    with pytest.raises(InputError, match="the limit is 400"):
        Fusion(load_config({"sensors": {f"uwb{index}": sensor for index in range(20)}}))
