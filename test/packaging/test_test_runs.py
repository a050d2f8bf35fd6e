"""What conftest.py and pyproject.toml give every run of the tests."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from support.sources import copy_sources

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run_pytest(tmp_path):
    """Runs a bare pytest with this project's settings, on test files given as name=source."""

    def run(*flags, variables=None, **files):
        shutil.copy(ROOT / "pyproject.toml", tmp_path)
        copy_sources(ROOT / "test/support", tmp_path / "test/support")
        shutil.copy(ROOT / "test/conftest.py", tmp_path / "test")
        (tmp_path / "test/cases").mkdir()
        for name, source in files.items():
            (tmp_path / "test/cases" / f"{name}.py").write_text(textwrap.dedent(source))
        # colcon passes its options in PYTEST_ADDOPTS.
        bare = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
        return subprocess.run(
            [sys.executable, "-m", "pytest", *flags],
            cwd=tmp_path,
            env=os.environ | bare | (variables or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return run


def test_a_bare_pytest_keeps_dds_on_localhost_in_a_domain_of_its_own(run_pytest):
    source = f"""
        import os
        def test_show():
            assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
            assert "ROS_STATIC_PEERS" not in os.environ
            assert os.environ["ROS_DOMAIN_ID"] not in {["0", "7", os.environ["ROS_DOMAIN_ID"]]}
    """
    caller = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF",
        "ROS_STATIC_PEERS": "127.0.0.1",
        "ROS_DOMAIN_ID": "7",
    }
    result = run_pytest(variables=caller, test_show=source)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("passes", [True, False])
def test_a_teardown_that_hangs_ends_the_run_with_its_stack(run_pytest, passes):
    source = f"""
        import ctypes, pytest
        @pytest.fixture
        def stuck():
            yield
            ctypes.PyDLL(None).sleep(100)  # holds the GIL, as a deadlock in an extension can
        def test_it(stuck):
            assert {passes}
    """
    # The timeout must not come before the teardown does, even on a busy machine.
    result = run_pytest("--tb=no", "-o", "faulthandler_timeout=3", test_hang=source)
    assert result.returncode == 1
    assert "Timeout (0:00:03)!" in result.stdout and "in stuck" in result.stdout


def test_quick_leaves_out_what_imports_the_simulator_unless_it_is_marked(run_pytest):
    result = run_pytest(
        *("--quick", "--collect-only", "--quiet"),
        test_unit="from kalman_estimator import schema\ndef test_unit(): ...",
        test_direct="def test_direct():\n    from kalman_estimator import sim",
        test_sibling="import test_direct\ndef test_sibling(): ...",
        test_helped="""
            import pytest
            def test_helped():
                from support.faults import clean
            @pytest.mark.quick
            def test_marked(): ...
        """,
    )
    chosen = {line.partition("::")[2] for line in result.stdout.splitlines() if "::" in line}
    assert chosen == {"test_unit", "test_marked"}, result.stdout
