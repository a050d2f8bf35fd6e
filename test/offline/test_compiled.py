"""The compiled filter and the plain one are one source, and give the same numbers."""

import copy
import functools

import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured
from support.faults import FIX, WHEELS, both, edit, north, once, put

from kalman_estimator.offline import compiler
from kalman_estimator.offline.batch import BatchEngine
from kalman_estimator.offline.loops import run_queue
from kalman_estimator.sensors.configuration import load_config
from kalman_estimator.sensors.fusion import Fusion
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
