import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_estimator import (
    constant_velocity,
    q_continuous,
    q_diagonal,
    q_random_acceleration,
    r_from_readings,
)
from kalman_estimator.errors import InputError


def test_positions_come_before_velocities():
    F, B = constant_velocity(2, axes=2)
    assert_allclose(F @ [1, 2, 10, 20] + B @ [100, 0], [221, 42, 210, 20])


def test_random_acceleration():
    assert_allclose(q_random_acceleration(1, variance=0.05), [[0.0125, 0.025], [0.025, 0.05]])


def test_continuous_noise_does_not_depend_on_how_time_is_cut():
    F, _ = constant_velocity(0.7)
    first, second = q_continuous(0.3, density=6), q_continuous(0.7, density=6)
    assert_allclose(F @ first @ F.T + second, [[2, 3], [3, 6]])


def test_diagonal_noise_grows_with_time():
    assert_allclose(q_diagonal(0.5, [2, 0, 4]), np.diag([1, 0, 2]))


def test_r_counts_a_bias_unless_asked_and_skips_gaps():
    assert_allclose(r_from_readings([11, 13, np.nan], 10), [[5]])
    assert_allclose(r_from_readings([11, 23], [10, 20], remove_bias=True), [[2]])


def test_r_recovers_a_correlation():
    R = [[4, 1], [1, 0.5]]
    readings = np.random.default_rng(0).multivariate_normal([3, 7], R, 20_000)
    assert_allclose(r_from_readings(readings, [3, 7]), R, rtol=0.05)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: constant_velocity(-1), "dt"),
        (lambda: constant_velocity(1, axes=0), "axes"),
        (lambda: q_continuous(1, density=np.nan), "density"),
        (lambda: q_random_acceleration(1, variance=[1, 2]), "variance"),
        (lambda: q_diagonal(1, [1, -1]), "rates"),
        (lambda: r_from_readings([1], 0), "readings"),
        (lambda: r_from_readings([1, 2, 3], [[1], [2], [3]]), "reference"),
    ],
)
def test_a_bad_argument_is_named(call, name):
    with pytest.raises(InputError, match=f"^{name} must"):
        call()
