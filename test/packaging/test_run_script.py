"""./run, as far as it goes without the network."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
set_up = pytest.mark.skipif(
    os.environ.get("VIRTUAL_ENV") != sys.prefix or not Path(sys.prefix, ".packages.done").exists(),
    reason="needs the venv of ./run test",
)


def run(*words, cwd=ROOT, **variables):
    environment = {**os.environ, **{name: str(value) for name, value in variables.items()}}
    return subprocess.run(
        [ROOT / "run", *words],
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.parametrize("words", [[], ["dance"], ["exec"]])
def test_a_wrong_command_gets_the_usage(words):
    result = run(*words)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("Usage:")


@pytest.mark.parametrize(
    ("name", "value"), [("KALMAN_ESTIMATOR_DISTRO", "noetic"), ("KALMAN_ESTIMATOR_PYTHON", "nope")]
)
def test_a_wrong_choice_gets_one_message(name, value, tmp_path):
    result = run("exec", "true", KALMAN_ESTIMATOR_VENV=tmp_path, **{name: value})
    assert result.returncode == 2
    (message,) = result.stderr.splitlines()
    assert value in message


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    result = run("exec", "true", KALMAN_ESTIMATOR_VENV=tmp_path)
    assert result.returncode == 2
    assert "holds other files" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@set_up
def test_exec_keeps_arguments_folder_ros_settings_and_status_and_needs_no_index(tmp_path):
    script = 'echo "$1|$PWD|$ROS_DOMAIN_ID"; command -v estimator_node; exit 7'
    result = run(
        "exec", "bash", "-c", script, "-", "a  b*", cwd=tmp_path, ROS_DOMAIN_ID=42, PIP_NO_INDEX=1
    )
    assert result.returncode == 7
    assert result.stdout.splitlines() == [
        f"a  b*|{tmp_path}|42",
        f"{sys.prefix}/bin/estimator_node",
    ]
    assert "Installing" not in result.stderr
