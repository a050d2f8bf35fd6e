"""Height and attitude in tables, truths, scores and files, checked against SciPy's rotations."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.replays import parameters

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.state import Outcome, Status
from kalman_estimator.offline.results.files import poses_and_twists
from kalman_estimator.offline.results.result import RAW
from kalman_estimator.offline.results.tables import (
    readings_of_table,
    table_of_outcomes,
    table_of_readings,
)
from kalman_estimator.offline.results.tum import read_tum, tum_lines
from kalman_estimator.offline.scoring.errors import Rules, score, score_sensor
from kalman_estimator.offline.scoring.references import Reference
from kalman_estimator.offline.scoring.trajectory import flattened, make_poses, moved, spatial_poses
from kalman_estimator.sensors.channels.channel import UNMEASURED, Reading
from kalman_estimator.wire import messages as msg

T = np.arange(1, 60, 0.1)
TIMES = np.rint(T * 1e9).astype(np.int64)
POSE = ["x", "y", "z", "roll", "pitch", "yaw"]
# It rolls right over, so that the roll passes ±π.
TUMBLE = np.transpose([T, np.sin(T), T / 4, np.angle(np.exp(0.2j * T)), np.sin(T / 3), T / 20])


def poses_of(values, **columns):
    return make_poses(TIMES, 0, **dict(zip(POSE, values.T, strict=True)) | columns)


def values_of(poses):
    return np.transpose([poses[name] for name in POSE])


def rotations(values):
    return Rotation.from_euler("xyz", values[:, 3:])


def scored(poses, truth, **rules):
    return score(poses, truth, [0], 2, Rules(**rules))


def test_a_reading_of_any_size_comes_back_from_its_table_and_names_keep_their_meaning():
    readings = [
        Reading(1, 0, (1.0, 2.0, 3.0), tuple(np.arange(1.0, 10.0))),
        Reading(2, 0, (1.0, 2.0), (1.0, 2.0, 4.0, 5.0)),
        Reading(3, 1, tuple(np.arange(6.0)), (1.0, 2.0), (0.1, 0.2, 0.3)),
    ]
    table = table_of_readings(readings)
    assert list(readings_of_table(table)) == readings
    variances = table[["variance", "variance_y", "variance_z"]][:2]
    assert variances.tolist() == [(1, 5, 9), (1, 5, math.inf)]
    outcomes = table_of_outcomes([Outcome(Status.FUSED, 1.0, (1, 2, 3), (4, 5, 6))])
    assert outcomes[["innovation_z", "variance", "variance_z"]].item() == (3, 4, 6)


def test_height_and_tilt_are_scored_apart_from_the_position():
    claims = {"var_z": 4.0, "var_roll": 0.03**2, "cov_roll_pitch": 0.0, "var_pitch": 0.04**2}
    poses = poses_of(np.add(TUMBLE, [0, 0, 2, 0.03, -0.04, 0]), **claims)
    found = scored(poses, poses_of(TUMBLE))
    assert found.position.max == 0
    assert found.height == pytest.approx((2, 2, 2, 2, 1, 1))
    assert found.tilt == pytest.approx((0.05, 0.05, 0.05, 0.05, 1, 1))
    aligned = scored(moved(poses, 5, 6, 1.0), poses_of(TUMBLE), align=True)
    assert aligned.alignment.z == pytest.approx(-2) and aligned.height.max < 1e-9
    assert aligned.tilt.rmse == pytest.approx(0.05)


def test_an_estimate_in_the_plane_has_no_height_or_tilt_to_score():
    found = scored(flattened(poses_of(TUMBLE)), poses_of(TUMBLE))
    assert (found.height, found.tilt, found.yaw.max) == (None, None, pytest.approx(0))


def test_an_antenna_on_a_leaning_mast_is_scored_at_the_base():
    lever, raw = (0.3, -0.2, 1.5), np.ones(len(T), RAW)
    raw["time"], raw["lap"], raw["values"] = TIMES, 0, 3
    raw["lever_x"], raw["lever_y"], raw["lever_z"] = lever
    antenna = TUMBLE[:, :3] + rotations(TUMBLE).apply(lever) + [0, 0, 0.25]
    raw["value"], raw["value_y"], raw["value_z"] = antenna.T
    found = score_sensor(raw, poses_of(TUMBLE), [0], 2, Rules())
    assert found.position.max < 1e-9 and found.height.rmse == pytest.approx(0.25)


def test_the_covariance_of_roll_and_pitch_meets_finite_differences_and_is_exported_as_it_came():
    pose, P = np.array([[1, 2, 3, 0.4, 0.7, 2.0]]), np.diag([1, 2, 3, 4e-4, 1e-4, 9e-4])
    P[3, 4] = P[4, 3] = 1e-4
    poses = spatial_poses(TIMES[:1], 0, pose, np.arange(6.0)[None], P)
    nudged = (Rotation.from_rotvec(1e-7 * np.eye(3)) * rotations(pose)[0]).as_euler("xyz")
    J = (nudged - pose[0, 3:]).T[:2] / 1e-7
    own = poses[["var_roll", "cov_roll_pitch", "var_pitch"]].item()
    assert own == pytest.approx((J @ P[3:, 3:] @ J.T).ravel()[[0, 1, 3]], rel=1e-5)
    ((_, exported, twist),) = poses_and_twists(poses)
    np.testing.assert_allclose(exported.covariance, P.ravel(), atol=1e-12)
    q = exported.pose.orientation
    assert [q.x, q.y, q.z, q.w] == pytest.approx(rotations(pose).as_quat()[0])
    assert (exported.pose.position.z, twist.twist.linear.z, twist.twist.angular.y) == (3, 2, 4)


def test_a_tum_file_keeps_the_whole_pose_and_a_flat_one_gives_no_height_or_tilt(tmp_path):
    (tmp_path / "whole").write_text("".join(tum_lines(poses_of(TUMBLE))))
    np.testing.assert_allclose(values_of(read_tum(tmp_path / "whole")), TUMBLE, atol=1e-9)
    (tmp_path / "flat").write_text("".join(tum_lines(flattened(poses_of(TUMBLE)))))
    flat = values_of(read_tum(tmp_path / "flat"))
    assert np.isnan(flat).all(axis=0).tolist() == [False, False, True, True, True, False]


def reference_of(values, variances=(0,) * 6, frame="map", origin=None):
    fusion, reference = Fusion(load_config(parameters())), Reference("/truth")
    if origin:
        link = msg.TransformStamped(msg.header(0, "map"), frame, origin)
        fusion.receive_static(msg.TFMessage([link]))
    for time, row, q in zip(TIMES.tolist(), values, rotations(values).as_quat(), strict=True):
        pose = msg.Pose(msg.Vector3(*row[:3]), msg.Quaternion(*q))
        claimed = msg.PoseWithCovariance(pose, np.diag(variances).ravel())
        reference.add(msg.Odometry(msg.header(time, frame), "base_link", claimed, None), time, 0)
    return values_of(reference.poses(fusion))


@pytest.mark.parametrize("marked", [[], [2], [3, 4], [3, 4, 5]])
def test_a_truth_gives_the_axes_that_it_does_not_mark_as_unmeasured(marked):
    variances, expected = np.zeros(6), TUMBLE.copy()
    variances[marked], expected[:, marked] = UNMEASURED, math.nan
    np.testing.assert_allclose(reference_of(TUMBLE, variances), expected, atol=1e-9)


@pytest.mark.parametrize("rpy", [(0, 0, 1), (math.pi / 2, 0, 1)], ids=["level", "y up"])
def test_a_truth_in_another_frame_is_moved_into_the_map(rpy):
    turn, shift = Rotation.from_euler("xyz", rpy), np.array([4.0, 5.0, 6.0])
    angles = (turn.inv() * rotations(TUMBLE)).as_euler("xyz")
    seen = np.hstack([turn.inv().apply(TUMBLE[:, :3] - shift), angles])
    origin = msg.Transform(msg.Vector3(*shift), msg.Quaternion(*turn.as_quat()))
    np.testing.assert_allclose(reference_of(seen, frame="mocap", origin=origin), TUMBLE, atol=1e-9)
