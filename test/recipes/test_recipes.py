"""Each recipe follows its simulated robot, and passes the checks of docs/recipes.md."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.drives import run
from support.spatial import HEIGHT, TILT, rms

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import read_config
from kalman_estimator.estimator.output import YAW
from kalman_estimator.estimator.parameter_file import merge, read_parameters
from kalman_estimator.notices import OK
from kalman_estimator.sim import load_scenario, simulate

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "config"
PAGE = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
DURATION, SETTLED = 20.0, 10.0  # s
# The most RMSE in position (m) and in yaw (°). Fixes that are not RTK err by 1.4 m.
BOUNDS = {
    "indoor": (0.4, 4.0),  # dead reckoning, on wheels that read 2% high
    "mower": (0.025, 1.0),
    "car": (1.0, 1.5),
    "warehouse": (0.12, 1.5),
    "drone": (1.0, 25.0),  # it has only just begun to accelerate
    "track": (0.05, 0.1),
    "migrated": (1.2, 5.0),
}


def follow(name, seed=0, changes=None, sensors=None):
    parameters = read_parameters(CONFIG / f"{name}.yaml")
    merge(parameters, changes or {})
    scenario = yaml.safe_load((CONFIG / "sim" / f"{name}.yaml").read_text(encoding="utf-8"))
    scenario["sensors"] |= sensors or {}
    return run(parameters, list(simulate(load_scenario(scenario, seed=seed), DURATION)))


def yaw_rmse(drive):
    return np.degrees(np.sqrt(np.mean(drive.errors[drive.during(SETTLED), YAW] ** 2)))


def example_with(word):
    blocks = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    (block,) = (each for each in blocks if word in each)
    return yaml.safe_load(block)


def check_the_first_minute(drive):
    assert drive.overall.summary == "Tracking"
    assert {sensor.summary for sensor in drive.sensors.values()} == {"in use"}
    warnings = [notice.text for notice in drive.notices if notice.level > OK]
    assert [text for text in warnings if "The heading is unknown" not in text] == []
    assert drive.coverage(SETTLED) > 0.85


def test_every_recipe_on_the_page_is_run():
    assert set(re.findall(r"\| \[`(\w+)\.yaml`\]", PAGE)) == set(BOUNDS)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", BOUNDS)
def test_a_recipe_follows_its_robot(name, seed):
    drive, (position, yaw) = follow(name, seed), BOUNDS[name]
    check_the_first_minute(drive)
    assert drive.rmse(SETTLED) < position
    assert yaw_rmse(drive) < yaw
    for sensor in drive.sensors.values():
        assert all(0.5 < each.nis < 2 for each in sensor.quantities.values()), sensor.name
    if drive.fusion.config.model == "inertial":
        assert rms(drive, HEIGHT, SETTLED) < 2.0  # the fixes' heights err by that much
        assert rms(drive, TILT, SETTLED) < 2.0


def test_the_indoor_base_can_fuse_amcl():
    drive = follow("indoor", changes=example_with("amcl"))
    check_the_first_minute(drive)
    assert drive.rmse(SETTLED) < 0.07


def test_a_compass_gives_the_drone_its_heading_before_take_off():
    compass = {"type": "heading", "topic": "compass", "sigma": 0.02, "yaw_error": 0.03}
    drive = follow("drone", 1, example_with("compass"), {"compass": compass})
    check_the_first_minute(drive)
    assert np.degrees(np.abs(drive.errors[drive.during(1.0), YAW]).max()) < 5.0


def test_the_migrated_recipe_is_what_migrate_writes(tmp_path):
    written = tmp_path / "migrated.yaml"
    assert main(["migrate", str(CONFIG / "robot_localization.yaml"), "--out", str(written)]) == 0
    assert read_config(written) == read_config(CONFIG / "migrated.yaml")
