"""Commands whose stdout or stderr is a full disk or a closed pipe."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "config" / "examples"
COMMANDS = {
    "help": ["replay", "--help"],
    "long output": ["filter", EXAMPLES / "rail_robot.yaml", EXAMPLES / "rail_robot.csv"],
    "one line": ["migrate", "old.yaml", "--out", "new.yaml"],
}
OLD = "odom0: odom\nodom0_config: [false, false, false, false, false, false, true, true, false,\n"
OLD += "  false, false, true, false, false, false]\ntwo_d_mode: true"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "old.yaml").write_text(OLD)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}

    def run(name, stderr=subprocess.PIPE, **choices):
        words = [sys.executable, "-m", "kalman_estimator", *COMMANDS[name]]
        return subprocess.run(
            words, cwd=tmp_path, env=environment, stderr=stderr, text=True, **choices
        )

    return run


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="only Linux has /dev/full")
@pytest.mark.parametrize("name", COMMANDS)
def test_a_full_disk_gives_one_line(name, run):
    with open("/dev/full", "w") as full:
        done = run(name, stdout=full)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.endswith("error: Cannot write to stdout: No space left on device.\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_closed_pipe_gives_a_quiet_end(name, run, closed_pipe):
    done = run(name, stdout=closed_pipe)
    assert done.returncode == 0 and "Error" not in done.stderr


def test_files_are_written_though_nobody_listens(run, closed_pipe, tmp_path):
    assert run("one line", stdout=closed_pipe, stderr=closed_pipe).returncode == 0
    assert (tmp_path / "new.yaml").read_text().startswith("# Written by kalman-estimator migrate")


def test_a_stdout_that_was_never_open_is_no_error(run):
    done = run("long output", preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr) == (0, "")
