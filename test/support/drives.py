"""Drives the simulated robot through the estimator, and scores the estimate against the truth."""

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.axangles import mat2axangle
from transforms3d.euler import euler2mat, quat2euler

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.health import Watch
from kalman_estimator.estimator.output import LOCAL_X, LOCATED, SIZE, YAW, Y
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.estimator.spatial_row import (
    PLANAR,
    POSE,
    POSE_COVARIANCE,
    TWIST,
    TWIST_COVARIANCE,
)
from kalman_estimator.sim import START_NS, estimator_parameters, load_scenario, simulate

CHI2_95 = {1: 3.841, 2: 5.991}


@dataclass
class Drive:
    """One row for each ground-truth message that came while there was an estimate."""

    fusion: Fusion
    t: np.ndarray  # s from the start
    rows: np.ndarray  # as in estimator.output
    truth: np.ndarray  # x, y, yaw, vx, vy, yaw rate
    overall: object  # FilterHealth at the end
    sensors: dict  # SensorHealth at the end, by name
    notices: list
    whole_truth: np.ndarray = None  # the twelve values of estimator.spatial_row

    @property
    def whole_errors(self):
        """Of an inertial model. Those of the attitude are a rotation about the map's axes."""
        errors = self.rows[:, POSE.start : TWIST.stop] - self.whole_truth
        for error, ours, true in zip(errors, self.rows[:, POSE], self.whole_truth, strict=True):
            axis, angle = mat2axangle(euler2mat(*ours[3:]) @ euler2mat(*true[3:6]).T)
            error[3:6] = axis * angle
        return errors

    @property
    def whole_covariances(self):
        covariances = np.zeros((len(self.rows), 12, 12))
        covariances[:, :6, :6] = self.rows[:, POSE_COVARIANCE].reshape(-1, 6, 6)
        covariances[:, 6:, 6:] = self.rows[:, TWIST_COVARIANCE].reshape(-1, 6, 6)
        return covariances

    @property
    def covariances(self):
        return self.rows[:, SIZE:LOCAL_X].reshape(-1, SIZE, SIZE)

    @property
    def errors(self):
        errors = self.rows[:, :SIZE] - self.truth
        errors[:, YAW] = (errors[:, YAW] + math.pi) % math.tau - math.pi
        return errors

    @property
    def distances(self):
        return np.hypot(*self.errors[:, : Y + 1].T)

    def during(self, start, end=math.inf):
        return (self.t >= start) & (self.t <= end)

    def rmse(self, start=10.0, end=math.inf):
        return math.sqrt(np.mean(self.distances[self.during(start, end)] ** 2))

    def coverage(self, start=10.0, end=math.inf):
        """The share of true positions inside the 95% ellipse."""
        axes = self._axes
        nees = self.nees(list(range(axes)))
        return np.mean(nees[self.during(start, end)] < CHI2_95[axes])

    def claimed(self, start=10.0, end=math.inf):
        """The RMS radius that the covariance claims."""
        block = self.covariances[self.during(start, end), : self._axes, : self._axes]
        return math.sqrt(np.trace(block, axis1=1, axis2=2).mean())

    def nees(self, states):
        errors, covariances = self.errors[:, states], self.covariances[:, states][:, :, states]
        return (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=1)

    def said(self, words):
        return [notice.text for notice in self.notices if words in notice.text]

    @property
    def _axes(self):
        return 1 if self.fusion.config.model == "track" else 2


def drive(scenario=None, duration=60.0, config=None, seed=0, corrupt=None):
    """`config` changes what the robot's owner would configure; None removes a key.

    `corrupt` takes the list of records and returns another.
    """
    scenario = load_scenario(scenario, seed=seed)
    parameters = estimator_parameters(scenario)
    merge(parameters, config or {})
    records = list(simulate(scenario, duration))
    return run(without_none(parameters), corrupt(records) if corrupt else records)


def without_none(values):
    if not isinstance(values, dict):
        return values
    return {key: without_none(value) for key, value in values.items() if value is not None}


def run(parameters, records, start_ns=START_NS, prepare=None):
    fusion = Fusion(load_config(parameters))
    if prepare:
        prepare(fusion)
    watch, looked_at = Watch(fusion), 0
    times, rows, truths, notices = [], [], [], []
    for arrival, topic, _, message in records:
        if topic == "/tf_static":
            fusion.receive_static(message)
        elif topic.endswith("ground_truth"):
            row = fusion.tick(arrival)
            if row is not None and row[LOCATED]:
                times.append((arrival - start_ns) / 1e9)
                rows.append(row)
                truths.append(whole_state(message))
            if abs(arrival - looked_at) >= 1e9:
                looked_at = arrival
                watch.look(arrival)
                notices += fusion.notices.take()
        else:
            for feed in fusion.feeds:
                if feed.topic == topic:
                    fusion.receive(feed, message, arrival)
    fusion.tick(arrival)
    overall, sensors = watch.look(arrival)
    by_name = {sensor.name: sensor for sensor in sensors}
    notices += fusion.notices.take()
    whole = np.reshape(truths, (-1, 12))
    return Drive(
        fusion, np.array(times), np.array(rows), whole[:, PLANAR], overall, by_name, notices, whole
    )


def whole_state(message):
    q, twist = message.pose.pose.orientation, message.twist.twist
    place, linear, angular = (
        (each.x, each.y, each.z)
        for each in (message.pose.pose.position, twist.linear, twist.angular)
    )
    return *place, *quat2euler((q.w, q.x, q.y, q.z)), *linear, *angular
