"""A folder of results is whole or plainly not, and other people's files in it are safe."""

import json
import os
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

import pytest
from support.bags import fingerprint, simulated, write_ros2
from support.replays import ROBOT, parameters, read_metrics, replay_command, replayed, write_config

from kalman_estimator.offline.results import files as result_files
from kalman_estimator.offline.results import folder

EVERYTHING = ("--export", "tum", "--export", "bag", "--skip", 0)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_ros2(tmp_path_factory.mktemp("files") / "bag", simulated(2, ROBOT))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(bag, out, tmp_path):
    usual = write_config(tmp_path / "robot.yaml")

    def run(*words, config=usual, out=out, source=bag):
        return replay_command(source, "--config", config, "--out", out, *words)

    return run


def test_a_new_run_removes_the_stale_files_of_the_last_and_nothing_else(run, out):
    assert run(*EVERYTHING) == 0
    assert {"estimate.tum", "truth.tum", "estimate_bag"} < set(os.listdir(out))
    (out / "notes.txt").write_text("mine")
    assert run() == 0
    assert set(os.listdir(out)) == {*read_metrics(out)["files"], "notes.txt"}
    assert not {"estimate.tum", "truth.tum", "estimate_bag"} & set(os.listdir(out))


@pytest.mark.parametrize("name", ["config.yaml", "estimate.csv", "metrics.json"])
def test_a_strangers_file_of_the_same_name_is_never_replaced(name, run, out, capsys):
    out.mkdir()
    (out / name).write_text('{"files": ["config.yaml"]}')
    before = fingerprint(out)
    assert run() == 2
    assert "not from an earlier replay" in capsys.readouterr().err
    assert fingerprint(out) == before


def test_an_index_cannot_point_outside_its_folder(run, out, tmp_path):
    assert run() == 0
    metrics = read_metrics(out)
    metrics["files"] += ["../robot.yaml", str(tmp_path / "robot.yaml"), "..", "."]
    (out / "metrics.json").write_text(json.dumps(metrics))
    assert run() == 0 and (tmp_path / "robot.yaml").exists()


def test_an_edited_result_configuration_can_be_run_in_place(run, out):
    assert run() == 0
    edited = (out / "config.yaml").read_text().replace("frequency: 10", "frequency: 5") + "# why\n"
    (out / "config.yaml").write_text(edited)
    assert run(config=out / "config.yaml") == 0
    assert (out / "config.yaml").read_text() == edited
    assert read_metrics(out)["filter"]["rows"] == 9


def test_inputs_are_never_replaced(run, out, bag, capsys):
    assert run(*EVERYTHING) == 0
    before = fingerprint(out), fingerprint(bag)
    assert run("--truth", out / "truth.tum") == 2
    assert run(source=out / "estimate_bag") == 2
    assert capsys.readouterr().err.count("is an input") == 2
    assert run(out=bag) == 2
    assert (fingerprint(out), fingerprint(bag)) == before


def test_an_out_that_is_a_file_is_refused(run, out, capsys):
    out.write_text("mine")
    assert run() == 2 and run(out=out / "inside") == 2
    assert capsys.readouterr().err.count("Cannot write to") == 2


@pytest.mark.parametrize(
    ("fault", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left on device"), 2)]
)
def test_a_run_that_stops_while_writing_leaves_the_earlier_results(
    fault, status, run, out, monkeypatch
):
    def stop(study, path):
        path.write_text("half")
        raise fault

    assert run() == 0
    before = fingerprint(out)
    monkeypatch.setattr(result_files, "write_config", stop)
    assert run("--end", 1) == status
    assert fingerprint(out) == before


def test_a_run_that_stops_between_two_files_leaves_no_index_and_can_be_repeated(
    run, out, monkeypatch
):
    def replace_only_the_estimate(source, target):
        if source.name != "estimate.csv":
            raise KeyboardInterrupt
        os.replace(source, target)

    assert run(*EVERYTHING) == 0
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_only_the_estimate)
        assert run() == 130
    assert (out / "estimate.csv").exists() and not (out / "metrics.json").exists()
    assert run() == 0
    assert set(os.listdir(out)) == set(read_metrics(out)["files"])


@pytest.mark.parametrize("count", [1, 2])
def test_a_second_run_into_the_same_folder_waits_its_turn(count, bag, out, tmp_path, monkeypatch):
    bags = [bag, write_ros2(tmp_path / "other", simulated(2, ROBOT))][:count]
    words = [*bags, "--config", write_config(tmp_path / "robot.yaml"), "--out", out, "--jobs", 1]
    make_way, waiting, second = folder._make_way, Future(), []

    def start_another_midway(*arguments, **options):
        make_way(*arguments, **options)
        if not second:
            second.append(None)
            second[0] = pool.submit(replay_command, *words)
            wait([waiting, *second], return_when="FIRST_COMPLETED")
            assert not second[0].done()

    monkeypatch.setattr(folder, "_make_way", start_another_midway)
    monkeypatch.setattr(folder, "say", lambda text: waiting.done() or waiting.set_result(text))
    with ThreadPoolExecutor(1) as pool:
        assert replay_command(*words, *EVERYTHING) == 0
        assert second[0].result() == 0
    assert "Waiting for another run" in waiting.result()
    index = read_metrics(out, "summary.json" if count > 1 else "metrics.json")
    assert set(os.listdir(out)) == {*index["files"], *index.get("folders", ())}


def test_with_no_map_the_exported_bag_is_in_odom():
    values = parameters(publish_tf="odom")
    del values["sensors"]["gnss"]
    result = replayed(simulated(1, ROBOT), values)
    (*_, odometry), (*_, tf), *_ = result_files.estimate_records(result)
    assert odometry.header.frame_id == tf.transforms[0].header.frame_id == "odom"
