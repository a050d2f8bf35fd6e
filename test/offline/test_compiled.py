"""The compiled filter and the plain one are one source, and give the same numbers."""

import copy
import functools
import importlib
import inspect
import subprocess
import sys

import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured
from support.bags import simulated, write_ros2
from support.faults import FIX, WHEELS, both, edit, north, once, put
from support.replays import ROBOT, read_estimate, write_config

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.maths import arrays
from kalman_estimator.offline import compiler
from kalman_estimator.offline.batch import BatchEngine
from kalman_estimator.offline.loops import run_queue
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

LATE = {"latency": 0.2, "jitter": 0.2, "outlier_share": 0.05}
WHEELS_SLIP = {"rate": 20, "slips": [[8, 10]]}
SCENARIOS = {
    "all": {
        "sensors": {
            "gnss": LATE,
            "wheels": WHEELS_SLIP,
            "gyro": {"rate": 20},
            "lidar": {"type": "pose"},
        }
    },
    "fixes": {"sensors": {"gnss": LATE, "wheels": WHEELS_SLIP, "gyro": None, "uwb": None}},
    "free": {"sensors": {"gnss": LATE, "wheels": None, "gyro": {"rate": 20}}},
    "track": {"model": "track", "control": {"type": "twist"}, "sensors": {"gnss": LATE}},
}


def rows_and_outcomes(make_engine, scenario, records):
    fusion = Fusion(load_config(estimator_parameters(scenario)), make_engine)
    feeds, batches = {feed.topic: feed for feed in fusion.feeds}, []
    for index, (arrival, topic, _, message) in enumerate(records):
        if topic in feeds:
            fusion.receive(feeds[topic], message, arrival)
        elif fusion.due(arrival):
            fusion.engine.request(arrival)
        if index % 700 == 0:
            batches.append(fusion.engine.flush())
    fusion.engine.finish()
    batches.append(fusion.engine.flush())
    assert fusion.resets == 1
    outcomes = np.concatenate([batch.outcomes for batch in batches])
    return np.concatenate([batch.rows for batch in batches]), structured_to_unstructured(outcomes)


@pytest.mark.parametrize("name", SCENARIOS)
def test_they_agree_through_outliers_late_data_and_resets(name):
    pytest.importorskip("numba")
    scenario = load_scenario(SCENARIOS[name])
    lap = list(simulate(scenario, 30))
    spoil = both(once(FIX, north(500), at=0), edit(FIX, north(30), 15))
    if name != "free":
        spoil = both(spoil, once(WHEELS, put("twist.twist.linear.x", 50.0), at=5))
    records = spoil(copy.deepcopy(lap)) + lap[: len(lap) // 3]
    plain, compiled = (
        rows_and_outcomes(functools.partial(BatchEngine, compiled=each), scenario, records)
        for each in (False, True)
    )
    assert compiler.compiled(run_queue).signatures
    for ours, theirs in zip(compiled, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_an_edit_to_any_source_gets_a_cache_of_its_own(monkeypatch):
    before, read = compiler.cache_folder(run_queue), compiler.Path.read_bytes
    monkeypatch.setattr(
        compiler.Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == "tilt.py")
    )
    assert compiler.cache_folder(run_queue) != before


@pytest.mark.parametrize("size", [1, 4, 7, 17])
def test_each_array_operation_has_a_loop_that_does_the_same(size):
    numba = pytest.importorskip("numba")
    importlib.import_module("kalman_estimator.offline.numba_arrays")
    dice = np.random.default_rng(size)

    def some(*shape):
        return dice.normal(size=shape) * (dice.random(shape) < 0.7)

    a, b, square, wide = some(size), some(size), some(size, size), some(3, size)
    cases = [
        (arrays.floats, a),
        (arrays.dot, a, b),
        (arrays.product, a, square),
        (arrays.product, wide, square),
        (arrays.product, wide, some(2, size).T),
        (arrays.quadratic, a, square),
        (arrays.symmetric, square),
        (arrays.cleared, a),
        (arrays.cleared, wide),
        (arrays.assign, a, b),
        (arrays.assign, wide, some(size, 3).T),
        (arrays.add, wide, some(3, size)),
        (arrays.add_multiple, a, 0.3, b),
        (arrays.multiply, a, b),
        (arrays.subtract_outer, square, a, b),
        (arrays.scale_symmetric, square, a, b),
    ]
    assert {case[0] for case in cases} == set(filter(inspect.isfunction, vars(arrays).values()))
    for operation, *arguments in cases:
        ours, theirs = copy.deepcopy(arguments), copy.deepcopy(arguments)
        ours.append(compiled_call(numba, operation)(*ours))
        theirs.append(operation(*theirs))
        for mine, plain in zip(ours, theirs, strict=True):
            assert mine == pytest.approx(plain, abs=1e-13), operation.__name__


@functools.cache
def compiled_call(numba, operation):
    return numba.njit(lambda *arguments: operation(*arguments))


REPLAY = """
import sys
from kalman_estimator.cli.main import main
from kalman_estimator.offline import replay
{prelude}
assert main(["replay", "bag", "--config", "robot.yaml", "--out", "out"]) == 0
assert not sys.modules.get("numba")
"""
PRELUDES = {
    "short": "",
    "long, without Numba": "replay.COMPILE_FROM = 1; sys.modules['numba'] = None",
}


@pytest.mark.parametrize("case", PRELUDES)
def test_a_replay_that_need_not_or_cannot_compile_runs_without_numba(case, tmp_path):
    write_ros2(tmp_path / "bag", simulated(5.0, ROBOT))
    write_config(tmp_path / "robot.yaml")
    script = REPLAY.format(prelude=PRELUDES[case])
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
    assert len(read_estimate(tmp_path / "out")) > 40
