"""Many bags at once: here, on local cores, and on a Dask cluster."""

import os
import re
import socket
from pathlib import Path
from urllib.parse import unquote

import pytest
from support.bags import simulated, write_ros2
from support.replays import ROBOT, read_metrics, replay_command, write_config

from kalman_estimator.offline import workers
from kalman_estimator.offline.replay.fleet import folder_names
from kalman_estimator.offline.workers import Failure, start_workers

BAGS = ["monday/bag", "broken/bag", "<b>tuesday #2/bag"]


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for seed, name in enumerate(BAGS):
        (folder / name).parent.mkdir()
        write_ros2(folder / name, simulated(3, ROBOT, seed=seed))
    (folder / "broken/bag/bag.mcap").write_text("<script>")
    write_config(folder / "robot.yaml")
    return folder


@pytest.fixture
def run(fleet, tmp_path, monkeypatch):
    monkeypatch.chdir(fleet)

    def run(*words, bags=BAGS, out=tmp_path):
        return replay_command(*bags, "--config", "robot.yaml", "--out", out, "--skip", 1, *words)

    return run


def check_fleet(run, out):
    """The good bags give what they give alone, and the page links to each."""
    entries = read_metrics(out, "summary.json")["bags"]
    assert [entry["result"] for entry in entries] == ["ok", "error", "ok"]
    assert "not a bag" in entries[1]["message"]
    page = (out / "summary.html").read_text()
    links = [out / unquote(link) for link in re.findall(r'href="([^"]*)"', page)]
    assert [link.parent.name for link in links] == ["monday", "<b>tuesday #2"]
    assert all(link.is_file() for link in links)
    assert "<b>" not in page and "&lt;b&gt;tuesday" in page

    assert run(bags=BAGS[2:], out=out / "alone") == 0
    alone = (out / "alone/estimate.csv").read_text()
    assert (links[1].parent / "estimate.csv").read_text() == alone
    assert (links[0].parent / "estimate.csv").read_text() != alone
    assert entries[2]["score"] == read_metrics(out / "alone")["errors"]["estimate"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_bag_fails_alone(jobs, run, tmp_path, capsys):
    assert run("--jobs", jobs) == 2
    assert re.search(r"broken/bag +error", capsys.readouterr().out)
    check_fleet(run, tmp_path)


def test_a_dask_cluster_does_the_same(run, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir(tmp_path)
        cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options)
    with cluster:
        assert run("--scheduler", cluster.scheduler_address) == 2
        assert cluster.scheduler.n_tasks == len(BAGS)
        assert run("--scheduler", cluster.scheduler_address, bags=BAGS[:1], out=tmp_path / "1") == 0
    check_fleet(run, tmp_path)
    assert read_metrics(tmp_path / "1") == read_metrics(tmp_path / "monday")


def test_a_scheduler_that_does_not_answer_is_bad_input(run, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert run("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}") == 2
    assert "No Dask scheduler answers" in capsys.readouterr().err


def test_a_missed_limit_exits_1_and_a_smaller_fleet_leaves_nothing_stale(run, fleet, tmp_path):
    assert run("--max-rmse", 0, bags=BAGS[::2]) == 1
    (tmp_path / "monday" / "notes.txt").write_text("mine")
    assert run(bags=BAGS[1:]) == 2
    assert os.listdir(tmp_path / "monday") == ["notes.txt"]
    assert run(bags=BAGS[:1]) == 0
    assert set(os.listdir(tmp_path)) == {*read_metrics(tmp_path)["files"], "monday"}


def test_a_bag_given_twice_is_refused(run, capsys):
    assert run(bags=["monday/bag", "monday/bag/metadata.yaml"]) == 2
    assert "given twice" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["/d/a.mcap", "/d/b.db3.zstd", "/d/c/metadata.yaml"], ["a", "b", "c"]),
        (["/d/a/run/bag", "/d/b/run/bag"], ["a", "b"]),
        (["/d/a/one", "/d/b/two"], ["a_one", "b_two"]),
        (["/d/a.mcap", "/d/a.bag", "/d/a"], ["a", "a_2", "a_3"]),
    ],
)
def test_each_bag_gets_a_short_folder_of_its_own(paths, names):
    assert folder_names(list(map(Path, paths))) == names


def square_or_die(number):
    if number == 2:
        os._exit(1)
    return number * number // (number != 3)


def test_a_process_that_dies_or_raises_costs_only_its_own_input():
    with start_workers(2) as pool:
        outcomes = dict(pool.each(square_or_die, [1, 2, 3]))
        assert dict(pool.each(square_or_die, [4])) == {0: 16}
    assert outcomes[0] == 1 and outcomes[1] == Failure(workers.DIED)
    assert "ZeroDivisionError" in outcomes[2].message
