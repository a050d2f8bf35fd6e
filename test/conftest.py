"""What holds however pytest starts: DDS stays on this machine, and no test hangs for good."""

import faulthandler
import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.quick import is_quick

from kalman_estimator.process import limit_blas_threads
from kalman_estimator.ros.localhost import keep_dds_on_localhost, own_domain

limit_blas_threads()  # as the programs do, and before another conftest.py imports NumPy


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the unit and smoke tests")


def pytest_configure(config):
    held = ExitStack()
    config.add_cleanup(held.close)
    keep_dds_on_localhost(held.enter_context(own_domain()))
    config.uncaptured_stderr = os.dup(2)


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)


@pytest.hookimpl(trylast=True)
def pytest_exception_interact(node):
    """pytest cancels the timeout of a test that fails, but its teardown can still hang."""
    timeout = float(node.config.getini("faulthandler_timeout"))
    if timeout and isinstance(node, pytest.Item):
        faulthandler.dump_traceback_later(timeout, file=node.config.uncaptured_stderr, exit=True)


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KALMAN_ESTIMATOR_DATA", default))
    if not folder.is_dir():
        pytest.skip("no recordings: set KALMAN_ESTIMATOR_DATA to their folder")
    return folder
