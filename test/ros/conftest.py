import contextlib
import signal

import pytest
from support.processes import Process
from support.ros_bench import Bench

from kalman_estimator.ros import estimator_node, log


@pytest.fixture
def bench(capfd, monkeypatch):
    """An estimator on it looks round only when the test says so, and then explains at once."""
    monkeypatch.setattr(estimator_node, "WATCH_PERIOD", 3600.0)
    monkeypatch.setattr(log, "DISCOVERY", 0.0)
    bench = Bench(capfd)
    yield bench
    bench.close()


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(node, *arguments):
            process = Process(tmp_path, node, *arguments)
            stack.callback(process.stop, signal.SIGKILL)
            return process

        yield start
