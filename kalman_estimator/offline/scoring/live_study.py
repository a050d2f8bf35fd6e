"""Scores what a live node published while the simulated robot drove."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.notices import OK, Notice
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.offline.replay.loop import Replay
from kalman_estimator.offline.replay.timeline import Record, stamp_of
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.attitude import angles_of
from kalman_estimator.offline.scoring.errors import Rules, rms, score
from kalman_estimator.offline.scoring.evaluation import Study, doubts, evaluate
from kalman_estimator.offline.scoring.trajectory import interpolated, moved, spatial_poses
from kalman_estimator.sim import Scenario, estimator_parameters
from kalman_estimator.sim.sensor_settings import BeaconRange, WheelOdometry

OUTPUT = "/odometry/filtered"
ODOMETRY = np.dtype(
    [
        *(("time", np.int64), ("place", float, 3), ("quaternion", float, 4)),
        *(("twist", float, 6), ("covariance", float, 36)),
    ]
)
PROVENANCE = (
    "The estimate is what the live node published. As it publishes no innovations, "
    "the sensors' figures and these notices come from a replay of the same messages."
)


def study_live_run(records: Iterable[Record], scenario: Scenario) -> Study:
    """`records` is read several times. The estimate is the one on OUTPUT."""
    published = poses_on(OUTPUT, records)
    source = absolute(scenario.truth.topic)
    replay = Replay(load_config(estimator_parameters(scenario)), references=[source])
    first, last = published["time"][[0, -1]].tolist()
    result = replay.run(records)
    starts = [first, *result.lap_starts[1:]]
    notices = [Notice(result.lap_starts[0], OK, PROVENANCE), *result.notices]
    result = dataclasses.replace(result, estimate=published, lap_starts=starts, notices=notices)
    rules = Rules(skip=min(Rules().skip, round((last - first) / 1e9) / 4))
    evaluation = evaluate(result, source, result.references[source], rules)
    for name, sensor in scenario.sensors.items():
        if isinstance(sensor, WheelOdometry):  # dead reckoning, from the true start
            poses = moved(poses_on(sensor.topic, records), *scenario.motion.start)
            how = evaluation.truth, result.lap_starts, evaluation.axes, rules
            evaluation.sensors[name] = score(poses, *how)
    return Study("Live demo", result, evaluation, warnings=doubts(result, evaluation))


def poses_on(topic: str, records: Iterable[Record]) -> Table:
    rows = np.array([*map(odometry_row, messages_on(topic, records))], ODOMETRY)
    pose = np.column_stack([rows["place"], *angles_of(*rows["quaternion"].T)])
    return spatial_poses(rows["time"], 0, pose, rows["twist"], rows["covariance"])


def messages_on(topic: str, records: Iterable[Record]) -> Iterator[Any]:
    return (message for _, name, _, message in records if absolute(name) == absolute(topic))


def odometry_row(odometry: Any) -> tuple[Any, ...]:
    point, q = odometry.pose.pose.position, odometry.pose.pose.orientation
    v, w = odometry.twist.twist.linear, odometry.twist.twist.angular
    return (
        stamp_of(odometry),
        (point.x, point.y, point.z),
        (q.x, q.y, q.z, q.w),
        (v.x, v.y, v.z, w.x, w.y, w.z),
        odometry.pose.covariance,
    )


def range_errors(records: Iterable[Record], scenario: Scenario, study: Study) -> dict[str, Table]:
    """For each beacon sensor, which has no position to score, the size of each range's error."""
    assert study.evaluation
    since = study.result.lap_starts[0] + study.evaluation.rules.skip * 1e9
    found = {}
    for name, sensor in scenario.sensors.items():
        if isinstance(sensor, BeaconRange):
            heard = [each for each in messages_on(sensor.topic, records) if stamp_of(each) >= since]
            truth, covered = interpolated(study.evaluation.truth, np.array([*map(stamp_of, heard)]))
            if covered.any():
                beacons = np.array([sensor.beacons[each.header.frame_id] for each in heard])
                tags = np.column_stack([truth["x"], truth["y"], np.nan_to_num(truth["z"])])
                true = np.linalg.norm(beacons[covered] - tags, axis=1)
                found[name] = np.abs(np.array([each.range for each in heard])[covered] - true)
    return found


def scoreboard(records: Iterable[Record], scenario: Scenario, study: Study) -> list[list[str]]:
    """A row for the estimate and for each sensor alone, with its RMS and worst error."""
    assert study.evaluation
    scores = {f"{name} alone": each for name, each in study.evaluation.sensors.items()}
    errors = {
        name: (each.position.rmse, each.position.max) for name, each in scores.items() if each
    }
    for name, sizes in range_errors(records, scenario, study).items():
        errors[f"{name}, each range"] = rms(sizes), float(sizes.max())
    rows = sorted(errors.items(), key=lambda row: row[1], reverse=True)
    if estimate := study.evaluation.estimate:
        rows.append(("estimate", (estimate.position.rmse, estimate.position.max)))
    return [[name, *(f"{size:.3f} m" for size in sizes)] for name, sizes in rows]
