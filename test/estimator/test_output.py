"""The covariances that are moved on in plain floats, against the matrix equations."""

import numpy as np
import pytest

from kalman_estimator.estimator.local_error import Walk
from kalman_estimator.estimator.output import SIZE, VX, X, Y, advance
from kalman_estimator.estimator.reckoning import Axis

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("noise", [None, 0.04])
def test_an_axis_advances_the_covariance_by_the_kalman_prediction(noise):
    root = np.random.default_rng(0).normal(size=(SIZE, SIZE))
    before, dt, density = root @ root.T, 0.3, 2.0
    axis = Axis(distance=1.5, noise=noise, scale_variance=0.01, blind=dt)
    G, F = np.zeros((SIZE, 2)), np.eye(SIZE)
    G[X, 0], G[Y, 0], G[VX, 1] = 0.6, -0.8, 1.0
    F[:, VX] = F[:, VX] + G[:, 0] * dt if noise is None else 0.0
    Q = density * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    Q += np.diag([0.01 * 1.5**2, noise or 0.0])

    P = before.tolist()
    advance(P, VX, ((X, 0.6), (Y, -0.8)), axis, density)

    assert np.array(P) == pytest.approx(F @ before @ F.T + G @ Q @ G.T)
    assert np.array_equal(P, np.transpose(P))


def test_the_walk_of_the_local_pose_is_a_kalman_prediction():
    walk = Walk(xx=2.0, yy=3.0, yaw=0.5, xy=0.4, with_yaw=0.3 - 0.2j)
    F = np.array([[1.0, 0.0, -0.7], [0.0, 1.0, 1.1], [0.0, 0.0, 1.0]])
    expected = F @ walk.matrix() @ F.T + np.diag([0.1, 0.1, 0.02])
    assert walk.after(-0.7 + 1.1j, 0.1, 0.02).matrix() == pytest.approx(expected)
