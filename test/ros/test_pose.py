"""Poses against SciPy's rotations, and geodetic coordinates against pymap3d's."""

import itertools
import math

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from kalman_estimator.notices import Notices
from kalman_estimator.ros.base_follower import AT_BASE, Report, base_pose
from kalman_estimator.ros.pose import Pose
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.sensors.mounts import Mount
from kalman_estimator.wire.messages import Quaternion, Vector3

LEVEL = [(3, -4, 0, 0, 0, 2.5), (-1, 2, 5, 0, 0, -7.0)]
TILTED = [(1, 2, 3, 0.3, -0.2, 1.0), (-5, 0, 1, 3.0, 1.2, -2.0), (0, 1, 0, 0.4, math.pi / 2, 0.1)]


def matrix(xyz, rotation):
    return np.block([[rotation.as_matrix(), np.c_[list(xyz)]], [np.eye(4)[3:]]])


def of_euler(values):
    return matrix(values[:3], Rotation.from_euler("xyz", values[3:]))


def of_pose(pose):
    values = pose.in_ros_order()
    assert math.hypot(*values[3:]) == pytest.approx(1, abs=1e-12)
    return matrix(values[:3], Rotation.from_quat(values[3:]))


def test_poses_compose_and_invert_as_matrices_do():
    for first, second in itertools.product(LEVEL + TILTED, repeat=2):
        a, b = Pose.from_euler(*first), Pose.from_euler(*second)
        A, B = of_euler(first), of_euler(second)
        assert of_pose(a @ b) == pytest.approx(A @ B, abs=1e-12)
        assert of_pose((a @ b).inverse() @ b) == pytest.approx(np.linalg.solve(A @ B, B), abs=1e-12)


def test_level_poses_stay_exactly_level():
    a, b = (Pose.from_euler(*each) for each in LEVEL)
    assert (a @ b.inverse()).quaternion()[:2] == (0, 0)


@pytest.mark.parametrize("datum", [(52.5, 13.4, 76), (-33.9, 179.999, -20), (0, 0, 0), (90, 0, 9)])
def test_a_point_in_the_map_has_its_geodetic_coordinates(datum):
    frame = MapFrame(datum, math.pi / 2, Notices())
    for x, y, z in [(0, 0, 0), (300, -400, 25), (-9e5, 3e5, 1e4)]:
        found = pymap3d.geodetic2ecef(*frame.to_geodetic(x, y, z))
        assert found == pytest.approx(pymap3d.enu2ecef(-y, x, z, *datum), abs=1e-6)


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("length", [1, -1, 1.005, 1.05, 0.5, math.nan])
def test_a_level_base_needs_no_matrix_to_give_the_same_pose(length, spatial):
    for yaw in (0.0, 2.5, -3.0):
        turn = Quaternion(0.0, 0.0, length * math.sin(yaw / 2), length * math.cos(yaw / 2))
        for mount in (AT_BASE, Mount()):
            pose = base_pose(Report(0, Vector3(3.0, -4.0, 2.0), turn, mount), spatial)
            if abs(length) > 0.9:
                assert of_pose(pose) == pytest.approx(of_euler((3, -4, 2 * spatial, 0, 0, yaw)))
            else:
                assert pose is None
