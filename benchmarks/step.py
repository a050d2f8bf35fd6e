"""The compiled step, with all default mechanisms on, beside FilterPy at the same state size.

    ./run exec python benchmarks/step.py

An event is one message: a prediction, then an update for each quantity in it.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from filterpy.kalman import KalmanFilter

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.maths.records import Reading
from kalman_estimator.maths.step import step
from kalman_estimator.offline.compiler import compiled
from kalman_estimator.offline.loops import run_in_order
from kalman_estimator.offline.packing import Packed
from kalman_estimator.offline.tables import OUTCOME, READING, to_table
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

SCENARIO = load_scenario({"sensors": {"uwb": None, "gnss": {"rate": 10}}})
SKEW = {"gnss/fix": 0, "wheel/odometry": 1_000_000, "imu": 2_000_000}  # so none shares a prediction
REPEATS = 7


def new_fusion() -> Fusion:
    return Fusion(load_config(estimator_parameters(SCENARIO)))


def simulated_events() -> list[list[Reading]]:
    feeds = {feed.topic: feed for feed in new_fusion().feeds}
    return sorted(
        [
            each._replace(time=each.time + SKEW[topic])
            for each in feeds[topic].read(message, arrival)
        ]
        for arrival, topic, _, message in simulate(SCENARIO, 60)
        if topic in SKEW
    )


def timed(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    events = simulated_events()
    readings = [reading for event in events for reading in event]
    table, outcomes = to_table(readings, READING), np.empty(len(readings), OUTCOME)
    size = len(new_fusion().engine.state.x)

    def ours_compiled() -> float:
        engine = new_fusion().engine
        packed = Packed(engine.setup, engine.state)
        return timed(lambda: compiled(run_in_order)(packed.setup, packed.state, table, outcomes))

    def ours_plain() -> float:
        engine = new_fusion().engine
        return timed(lambda: [step(engine.setup, engine.state, each) for each in readings])

    def filterpy() -> float:
        theirs = KalmanFilter(size, 1)
        theirs.H[0, 0] = 1.0
        return timed(lambda: [(theirs.predict(), theirs.update(1.0)) for _ in events])

    rows = {"FilterPy": filterpy, "plain": ours_plain, "compiled": ours_compiled}
    best = np.min([[run() for run in rows.values()] for _ in range(REPEATS)], axis=0)
    print(f"{size} states, {len(events)} events, {len(readings)} readings; best of {REPEATS}")
    for name, seconds in zip(rows, best, strict=True):
        cost, speed = seconds / len(events) * 1e6, best[0] / seconds
        print(f"{name:9} {cost:6.2f} µs an event, {speed:.1f}× FilterPy's speed")


if __name__ == "__main__":
    main()
