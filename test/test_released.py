"""What earlier releases wrote still opens, and their results' keys are all still written."""

import json

import pytest
from support.replays import read_metrics, replay_command

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import read_config
from kalman_estimator.estimator.fusion import Fusion


@pytest.fixture
def release(recordings):
    if not (folder := recordings.parent / "released" / "4371104").is_dir():
        pytest.skip("no released files beside the recordings")
    return folder


def keys(value, path=""):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{path}/{key}"
        if key != "refused":  # those are the reasons that occurred
            yield from keys(inner, f"{path}/{key}")


@pytest.mark.parametrize(
    "name", ["planar", "track", "nav2", "written_by_init", "written_by_replay", "written_by_tune"]
)
def test_a_configuration_gives_an_estimator(release, name):
    assert Fusion(read_config(release / f"{name}.yaml")).feeds


def test_every_key_and_column_of_a_result_stays(release, tmp_path):
    bag, out = tmp_path / "bag", tmp_path / "out"
    scenario = release / "scenario_planar.yaml"
    assert main(["simulate", f"--scenario={scenario}", f"--out={bag}", "--duration=20"]) == 0
    assert replay_command(bag, "--config", release / "planar.yaml", "--out", out, "--smooth") == 0
    old = json.loads((release / "metrics.json").read_text())
    assert set(keys(old)) - set(keys(read_metrics(out))) == set()
    header = (release / "estimate_head.csv").read_text().splitlines()[0]
    assert (out / "estimate.csv").read_text().startswith(header)
