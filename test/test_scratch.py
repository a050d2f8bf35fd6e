"""What a killed run leaves behind, and runs that share a folder."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.bags import simulated, write_ros2
from support.replays import ROBOT, replay_command, write_config

from kalman_estimator.scratch import LOCK, clear_abandoned, scratch_folder

KILLED_WHILE_WRITING = """
import os, signal, sys
from kalman_estimator.cli.main import main
from kalman_estimator.offline.results import folder
folder.write_json = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""


def test_the_next_replay_clears_what_a_killed_one_left(tmp_path):
    bag, out = write_ros2(tmp_path / "bag", simulated(2.0, ROBOT)), tmp_path / "out"
    words = [bag, "--config", write_config(tmp_path / "robot.yaml"), "--out", out]
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, "replay", *words])
    assert killed.returncode == -signal.SIGKILL and list(out.glob(".unfinished-*"))
    assert replay_command(*words) == 0
    assert not list(out.glob(".*"))


def test_a_folder_in_use_and_other_peoples_files_stay(tmp_path):
    (tmp_path / ".unfinished-notes").mkdir()
    (tmp_path / ".unfinished-abcd1234").touch()
    (tmp_path / ".unfinished-link1234").symlink_to(tmp_path / ".unfinished-notes")
    before = set(tmp_path.rglob("*"))
    with scratch_folder(tmp_path) as first:
        (first / "half").touch()
        with scratch_folder(tmp_path) as second:
            assert second != first and (first / "half").exists()
    assert set(tmp_path.rglob("*")) == before


def test_an_error_passes_through_and_leaves_nothing(tmp_path):
    with pytest.raises(FileNotFoundError), scratch_folder(tmp_path) as folder:
        (folder / "absent").read_text()
    assert not os.listdir(tmp_path)


def test_clearing_puts_nothing_into_a_folder_that_its_owner_is_removing(tmp_path):
    with scratch_folder(tmp_path) as folder:
        (folder / LOCK).unlink()
        clear_abandoned(tmp_path)
        assert os.listdir(folder) == []


def test_runs_that_start_and_end_side_by_side_leave_each_other_alone(tmp_path):
    def use(number):
        with scratch_folder(tmp_path) as folder:
            (folder / "own").write_text(str(number))
            return int((folder / "own").read_text())

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(use, range(1000))) == list(range(1000))
    assert not os.listdir(tmp_path)
