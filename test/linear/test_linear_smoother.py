"""With no process noise the smoothed track is the least-squares one, which checks hard cases."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_estimator import KalmanFilter

TIMES = np.arange(1.0, 21.0)
READINGS = 3 + 2 * TIMES + np.random.default_rng(0).normal(size=len(TIMES))


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize(
    "start_root",
    [[[1, 0], [0, 2]], [[0], [1]], [[1], [0]], [[0.3], [0.7]], [[0], [0]], [[1e5, 0], [0, 1e5]]],
    ids=["ordinary", "known position", "known velocity", "known mix", "all known", "vague"],
)
def test_smoothing_a_straight_line(start_root, unit):
    root, scale = np.array(start_root, dtype=float), np.diag([1, unit])
    kf = KalmanFilter(
        F=[[1, 1 / unit], [0, 1]],
        Q=np.zeros((2, 2)),
        H=[1, 0],
        R=1,
        x0=[0, 0],
        P0=scale @ root @ root.T @ scale,
    )
    smoothed = kf.run(READINGS).smooth()

    to_step = np.array([[[1, t], [0, 1]] for t in TIMES]) @ root
    design = to_step[:, 0]
    spread = np.linalg.inv(np.eye(root.shape[1]) + design.T @ design)
    expected_P = to_step @ spread @ to_step.transpose(0, 2, 1)
    assert_allclose(smoothed.x, to_step @ spread @ design.T @ READINGS @ scale, rtol=1e-4)
    assert_allclose(smoothed.P / np.outer([1, unit], [1, unit]), expected_P, rtol=1e-4, atol=1e-15)
