"""`tune` as a user meets it: its file, its refusals, and many bags."""

import os

import pytest
from support.replays import write_config
from support.tunings import CART, drive, rover, tune_command

from kalman_estimator.estimator.configuration import read_config
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.offline.tuning.calibration import Calibration

WHEELS = CART | {"sensors": CART["sensors"] | {"sonar": None}}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = drive(tmp_path / "monday", WHEELS, 30)
    merge(values, {"sensors": {"wheels": {"sigma": 0.4}}})
    write_config(tmp_path / "robot.yaml", values)
    return tmp_path


def run(*words, config="robot.yaml", out="tuned.yaml"):
    return tune_command("--config", config, "--out", out, *words)


def test_tuning_again_finds_nothing_better_and_copies_the_file(here, capsys):
    assert run("monday") == 0
    assert read_config("tuned.yaml").sensors["wheels"].sigma < 0.04
    text = f"# Mine\n{(here / 'tuned.yaml').read_text()}"
    (here / "tuned.yaml").write_text(text)
    assert run("monday", config="tuned.yaml", out="again.yaml") == 0
    assert "the old ones are kept" in capsys.readouterr().out
    assert (here / "again.yaml").read_text() == text
    assert sorted(os.listdir()) == ["again.yaml", "monday", "robot.yaml", "tuned.yaml"]


def test_the_owners_comments_and_layout_survive(here):
    lines = ["# My cart", "model: track", "sensors:", "  wheels:  # new", "    sigma: {}  # ±"]
    text = "\r\n".join([*lines, "    type: wheel_odometry", "    topic: wheel/odometry"])
    (here / "robot.yaml").write_bytes(text.format(0.4).encode("cp1252"))
    assert run("monday") == 0
    sigma = read_config("tuned.yaml").sensors["wheels"].sigma
    assert sigma < 0.04 and (here / "tuned.yaml").read_bytes().decode() == text.format(sigma)


def test_an_interrupted_run_leaves_the_earlier_file(here, monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Calibration, "solve", interrupt)
    (here / "tuned.yaml").write_text("earlier")
    assert run("monday") == 130
    assert (here / "tuned.yaml").read_text() == "earlier"
    assert sorted(os.listdir()) == ["monday", "robot.yaml", "tuned.yaml"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("monday --out robot.yaml", "would change an input"),
        ("monday --out monday/metadata.yaml", "would change an input"),
        ("monday --out .", "is not a file"),
        pytest.param(f"monday --out {'x' * 300}", "Cannot write", id="name too long"),
        ("monday monday/metadata.yaml", "given twice"),
        ("monday --end 5", "tuning needs 150"),
        ("monday --start 9 --end 5", "--end must be after"),
        ("monday --reference weels", "Did you mean 'wheels'"),
        ("monday --truth /nowhere", "/nowhere"),
        ("sunday", "There is no bag"),
        ("saturday sunday", "None of the bags"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(here, words, cause, capsys):
    assert run(*words.split()) == 2
    assert cause in capsys.readouterr().err
    assert sorted(os.listdir()) == ["monday", "robot.yaml"]


def test_a_bag_too_short_for_the_truth_asks_for_no_flag_that_tune_lacks(here, capsys):
    write_config(here / "rover.yaml", drive(here / "brief", rover(), 8))
    assert run("brief", "--truth", "/ground_truth", config="rover.yaml") == 2
    assert "lasts 8 s, which is too short" in capsys.readouterr().err


def check_fleet(here, capsys, *flags):
    drive(here / "tuesday", WHEELS, 20, seed=1)
    assert run("monday", "tuesday", out="alone.yaml") == 0
    capsys.readouterr()
    assert run("monday", "sunday", "tuesday", *flags) == 2
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert "error: There is no bag" in rows["sunday"]
    assert all(rows[name].endswith("ok") for name in ("monday", "tuesday"))
    assert read_config("tuned.yaml") == read_config("alone.yaml") != read_config("robot.yaml")


def test_on_local_cores_a_bad_bag_fails_alone(here, capsys):
    check_fleet(here, capsys, "--jobs", 2)


def test_on_a_cluster_a_bad_bag_fails_alone(here, capsys):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "local_directory": here / "dask"}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, dashboard_address=None, **options) as cluster:
        check_fleet(here, capsys, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 3


@pytest.mark.parametrize("vehicle", ["ground", "drone"])
def test_a_barometer_does_not_stop_the_tuning(tmp_path, vehicle):
    baro = {"type": "pose", "frame": "base_link"}
    values = drive(
        tmp_path / "bag", {"model": "inertial", "vehicle": vehicle, "sensors": {"baro": baro}}, 15
    )
    merge(values, {"sensors": {"baro": {"axes": ["z"]}}})
    config = write_config(tmp_path / "robot.yaml", values)
    assert run(tmp_path / "bag", config=config, out=tmp_path / "tuned.yaml") == 0
    assert (
        read_config(tmp_path / "tuned.yaml").sensors["baro"] == read_config(config).sensors["baro"]
    )
