"""Imports run one way, and heavy libraries stay in their layers."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from kalman_estimator.cli.main import COMMANDS

PACKAGE = Path(__file__).parents[1] / "kalman_estimator"
CORE = ["filters", "models", "sensors", "estimator"]
MAY_IMPORT = {
    **{layer: set(CORE[:index]) for index, layer in enumerate(CORE)},
    "linear": {"filters"},
    "wire": set(),
    "sim": {"wire"},
    "ros": {*CORE, "sim", "wire"},
    "offline": {*CORE, "sim", "wire"},
    "cli": {*CORE, "ros", "offline", "linear", "sim", "wire"},
}
ONLY_IN = {"rclpy": "ros", "rosbags": "offline", "scipy": "offline"}


def imports_of(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path.name} has a relative import"
                yield from ((path.name, [*node.module.split("."), a.name]) for a in node.names)


def test_every_layer_has_a_rule():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    for file, (library, *inner) in imports_of(layer):
        assert ONLY_IN.get(library, layer) == layer, f"{file} imports {library}"
        if library == PACKAGE.name and inner and inner[0] in MAY_IMPORT:
            assert inner[0] in MAY_IMPORT[layer] | {layer}, f"{file} imports {inner[0]}"


def libraries_loaded_by(code):
    """Those beyond the standard library, in a fresh interpreter."""
    script = f"import sys\nbefore = set(sys.modules)\n{code}\nprint(*set(sys.modules) - before)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=PACKAGE.parent, text=True)
    names = {name.partition(".")[0] for name in output.splitlines()[-1].split()}
    return names - sys.stdlib_module_names


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_no_library(command):
    code = (
        "from contextlib import suppress\n"
        "from kalman_estimator.cli.main import main\n"
        f"with suppress(SystemExit): main(['{command}', '--help'])"
    )
    assert libraries_loaded_by(code) == {PACKAGE.name}


@pytest.mark.parametrize("module", ["localhost", "main"])
def test_what_sets_the_environment_for_rclpy_and_numpy_loads_neither(module):
    assert libraries_loaded_by(f"import kalman_estimator.ros.{module}") == {PACKAGE.name}
