"""The manual's commands and examples work as they are printed.

Commands that need `ros2`, pip or colcon cannot run here. The names that they use are checked, and
test/launch_files and the stages of .ci/run do the rest.
"""

import ast
import cmath
import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from support.drives import drive, whole_state
from support.replays import ROBOT, write_config

from kalman_estimator.cli.main import main
from kalman_estimator.config import SensorSettings
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.offline.bag_writer import write_bag
from kalman_estimator.schema import REQUIRED, setting
from kalman_estimator.sensors.channels.channel import Kind, Quantity, Reading
from kalman_estimator.sensors.registry import SENSOR_TYPES
from kalman_estimator.sensors.sensor import Noise, Sensor
from kalman_estimator.sim import load_scenario, simulate

ROOT = Path(__file__).parents[2]
PAGES = {
    page.name: page.read_text(encoding="utf-8")
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
SHORT = ["--duration", "12"]  # scores leave out the first 10 s
WHEELS = {"sensors": {"wheels": {"type": "wheel_odometry", "topic": "wheel/odometry"}}}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def commands(page, *start):
    lines = "".join(blocks(page, "(?:ba)?sh")).replace("\\\n", " ").splitlines()
    every = (shlex.split(line, comments=True) for line in lines)
    return [words[len(start) :] for words in every if words[: len(start)] == list(start)]


def pages_with(*start):
    return [page for page in PAGES if commands(page, *start)]


def exit_status(words):
    try:
        return main(words)
    except SystemExit as ended:  # as after --version
        return ended.code


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What the manual expects its reader to have."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "config", folder / "config")
    shutil.copy(ROOT / "config" / "robot_localization.yaml", folder / "ekf.yaml")
    write_config(folder / "robot.yaml")
    write_bag(folder / "my_bag", simulate(load_scenario(ROBOT), 25.0))  # long enough for `tune`
    return folder


@pytest.mark.parametrize("page", pages_with("kalman-estimator"))
def test_a_pages_commands_run_in_turn(page, readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    for words in commands(page, "kalman-estimator"):
        out = Path(words[words.index("--out") + 1]) if "--out" in words else None
        if words[0] in ("init", "migrate"):  # each is a way to get a first configuration
            out.unlink(missing_ok=True)
        assert exit_status(words + SHORT * (words[0] == "simulate")) == 0, words
        assert out is None or out.exists(), words


@pytest.mark.parametrize("page", pages_with("ros2", "launch", "kalman_estimator"))
def test_launch_commands_name_real_files_and_arguments(page):
    for name, *arguments in commands(page, "ros2", "launch", "kalman_estimator"):
        tree = ast.parse((ROOT / "launch" / name).read_text(encoding="utf-8"))
        strings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        for key, _, value in (each.partition(":=") for each in arguments):
            assert key in strings, (name, key)
            assert not value.startswith("config/") or (ROOT / value).exists(), value


@pytest.mark.parametrize("page", pages_with("./run", "exec", "python"))
def test_scripts_exist(page):
    for script, *_ in commands(page, "./run", "exec", "python"):
        assert (ROOT / script).is_file(), script


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "yaml") and page != "simulator.md"]
)
def test_yaml_examples_are_valid_configurations(page):
    for block in blocks(page, "yaml"):
        values = yaml.safe_load(block)
        values = values["/**"]["ros__parameters"] if "/**" in values else values
        values.pop("qos_overrides", None)  # ROS's own
        assert load_config(WHEELS | values).sensors


def defined_in_architecture(name):
    names = {}
    for source in blocks("architecture.md", "python"):
        exec(source, names)
    return names[name]


def test_the_example_of_a_new_sensor_type_is_fused(monkeypatch):
    monkeypatch.setitem(SENSOR_TYPES, "radar", defined_in_architecture("Radar"))

    def as_twist_stamped(records):
        for _, topic, _, message in records:
            if topic.endswith("twist"):
                message.twist = message.twist.twist
        return records

    scenario = {"sensors": {"gnss": None, "uwb": None, "wheels": None, "radar": {"type": "twist"}}}
    run = drive(scenario, 8.0, {"sensors": {"radar": {"type": "radar"}}}, corrupt=as_twist_stamped)
    assert run.sensors["radar"].fused > 150
    assert run.rmse(start=0) < 0.2


@dataclass(frozen=True, kw_only=True)
class BearingSettings(SensorSettings):
    landmark: tuple[float, float] = setting(REQUIRED, "Its x and y in the map.", "m")


class Bearing(Sensor[BearingSettings]):
    settings_type = BearingSettings

    def make_channels(self):
        kind = max(Kind) + 1  # an enum cannot gain a member, so this stands in for one
        return [defined_in_architecture("BearingChannel")(self, Quantity("bearing", kind, "rad"))]

    def make_noises(self):
        return [Noise("sigma", default=0.01, least=1e-4)]

    def read(self, message, time, topic):
        return [Reading(time, self.channel, (message.angle,), (self.variance(self.noises[0], 0),))]


def test_the_example_of_a_new_quantity_is_fused_and_reported(monkeypatch):
    monkeypatch.setitem(SENSOR_TYPES, "bearing", Bearing)
    random = np.random.default_rng(0)

    def with_bearings(records):
        for record in records:
            arrival, topic, _, truth = record
            if topic == "ground_truth":
                x, y, _, _, _, yaw, *_ = whole_state(truth)
                angle = cmath.phase(complex(8 - x, 14 - y)) - yaw + 0.03 + random.normal(0, 0.01)
                yield arrival, "bearing", "", SimpleNamespace(header=truth.header, angle=angle)
            yield record

    camera = {"type": "bearing", "topic": "bearing", "landmark": [8, 14]}
    run = drive({}, 20.0, {"sensors": {"camera": camera}}, corrupt=with_bearings)
    found = run.sensors["camera"].quantities["bearing"]
    assert found.fused > 180
    assert 0.5 < found.nis < 2
    assert found.calibration["offset"][0] == pytest.approx(0.03, abs=0.015)
