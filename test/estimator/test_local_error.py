"""The covariance of the pose in `odom`."""

import numpy as np
import pytest
from support.faults import spoiled

from kalman_estimator.estimator.output import LOCAL_X, LOCAL_YAW
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.sim import START_NS

ORIGIN = {"start": [0, 0, 0]}


def local_covariance(drive):
    return drive.fusion.engine.local_covariance(START_NS + round(drive.t[-1] * 1e9))


def test_it_covers_the_error_of_wheels_and_a_gyro_and_agrees_with_the_filter():
    nees = []
    for seed in range(6):
        dice = np.random.default_rng(seed)
        wheels = {"scale_error": dice.normal(0, 0.015)}
        gyro = {"gyro_bias": [0, 0, dice.normal(0, 0.005)]}
        drive = spoiled(None, 30, seed=seed, gnss=None, motion=ORIGIN, wheels=wheels, gyro=gyro)
        error, P = (
            drive.rows[-1, LOCAL_X : LOCAL_YAW + 1] - drive.truth[-1, :3],
            local_covariance(drive),
        )
        error[2] = wrapped(error[2])
        nees.append(error @ np.linalg.solve(P, error))
        assert 0.5 < np.sqrt(P[:2, :2].trace() / drive.covariances[-1, :2, :2].trace()) < 3
    assert 0.5 < np.mean(nees) < 6


def test_it_grows_more_slowly_once_fixes_have_calibrated_the_wheels():
    rtk, blind = (spoiled(None, 40, gnss=gnss, motion=ORIGIN) for gnss in ({"sigma": 0.02}, None))
    assert local_covariance(rtk)[:2, :2].trace() < local_covariance(blind)[:2, :2].trace() / 2


def test_it_does_not_grow_while_parked():
    motion = ORIGIN | {"parked": [[8, 99]]}
    soon, later = (spoiled(None, duration, gnss=None, motion=motion) for duration in (12, 25))
    assert local_covariance(later) == pytest.approx(local_covariance(soon), rel=0.05, abs=1e-6)


def test_a_compass_does_not_widen_it():
    plain, guided = (
        spoiled(None, 5, gnss=None, motion=ORIGIN, **compass)
        for compass in ({}, {"compass": {"type": "heading"}})
    )
    assert local_covariance(guided)[0, 0] < 4 * local_covariance(plain)[0, 0]
