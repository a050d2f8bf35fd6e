"""Reads a summary out as rows, and keeps the local pose from jumping when the summary changes."""

from __future__ import annotations

import math

from kalman_estimator.estimator.inertial.local_frame import LocalFrame, Pose
from kalman_estimator.estimator.inertial.output import moved_on, pose_at
from kalman_estimator.estimator.output import LOCAL_X, LOCATED, ROW_WIDTH, read_out
from kalman_estimator.estimator.reckoning import LocalPose, reckon
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.spatial_row import LOCAL_Z, SPATIAL_WIDTH, write_spatial
from kalman_estimator.estimator.summary import Summary
from kalman_estimator.filters.arrays import Array
from kalman_estimator.models.strapdown import tilts_and_yaws
from kalman_estimator.sensors.channels.channel import NEVER, seconds


class PlanarReadout:
    width = ROW_WIDTH

    def __init__(self, setup: Setup) -> None:
        self._setup, self._steers = setup, setup.model.steers
        self._local = self._held = LocalPose()  # at the time of the summary, and of `hold`

    def write(self, summary: Summary, time: int, row: Array) -> None:
        motion = reckon(self._setup, summary, time)
        place, yaw, _ = self._local.after(motion, self._steers)
        row[LOCAL_X:LOCATED] = place.real, place.imag, math.remainder(yaw, math.tau)
        read_out(self._setup, summary, motion, row)

    def local_pose(self, summary: Summary, time: int) -> LocalPose:
        return self._local.after(reckon(self._setup, summary, time), self._steers)

    def hold(self, summary: Summary, time: int) -> LocalPose:
        """Notes the local pose of this instant, before the summary changes."""
        self._held = self.local_pose(summary, time)
        return self._held

    def resume(self, summary: Summary, time: int) -> None:
        """Whatever the bank has concluded since, the local pose that was held stays."""
        self._local = self._held.before(reckon(self._setup, summary, time), self._steers)


class SpatialReadout:
    width = SPATIAL_WIDTH

    def __init__(self, setup: Setup) -> None:
        self._setup, self._frame = setup, LocalFrame()
        self._held, self._planar_held, self._held_at = Pose(), LocalPose(), NEVER

    def write(self, summary: Summary, time: int, row: Array) -> None:
        assert summary.spatial
        pose, mean, covariance = moved_on(self._setup, summary.state, summary.spatial, time)
        write_spatial(row, mean, covariance)
        local = self._frame.pose_of(pose, time)
        (x, y, z), (roll, pitch, yaw) = local.position.tolist(), local.angles()
        row[LOCAL_X:LOCATED], row[LOCAL_Z:] = (x, y, yaw), (z, roll, pitch)
        row[LOCATED] = float(summary.state.located)

    def local_pose(self, summary: Summary, time: int) -> LocalPose:
        return self._planar(self._frame.pose_of(self._pose(summary, time), time), summary, time)

    def hold(self, summary: Summary, time: int) -> LocalPose:
        pose = self._frame.pose_of(self._pose(summary, time), time)
        self._planar_held = self._planar(pose, summary, time)
        self._held, self._held_at = pose, time
        return self._planar_held

    def resume(self, summary: Summary, time: int) -> None:
        self._frame = LocalFrame.joining(self._held, self._pose(summary, time), time)

    def _pose(self, summary: Summary, time: int) -> Pose:
        assert summary.spatial
        return pose_at(self._setup, summary.state, summary.spatial, time)

    def _planar(self, pose: Pose, summary: Summary, time: int) -> LocalPose:
        """Its yaw is the sum of all turns about the vertical."""
        _, yaw, travel_time = self._planar_held
        yaw += float(tilts_and_yaws((pose.attitude @ self._held.attitude.T)[None])[0, 2])
        if not summary.state.parked and NEVER not in (summary.state.time, self._held_at):
            travel_time += max(seconds(time - self._held_at), 0.0)
        return LocalPose(complex(*pose.position[:2]), yaw, travel_time)
