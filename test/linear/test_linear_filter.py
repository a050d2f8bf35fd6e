"""The library, against FilterPy and against closed forms."""

import re
import subprocess
import sys

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as FilterPy
from filterpy.kalman import rts_smoother
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import kalman_estimator
from kalman_estimator import KalmanFilter, constant_velocity, q_continuous
from kalman_estimator.errors import InputError

CAR = {
    "F": [[1, 1], [0, 1]],
    "H": [[1, 0]],
    "Q": 0.01 * np.eye(2),
    "R": 0.25,
    "x0": [0, 0],
    "P0": np.diag([1, 4]),
}


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


def random_covariance(rng, size, rank=None):
    root = rng.normal(size=(size, size + 2 if rank is None else rank))
    return root @ root.T / size


@pytest.mark.parametrize("seed", range(25))
def test_agrees_with_filterpy_when_every_matrix_changes_at_every_step(seed):
    rng = np.random.default_rng(seed)
    n, m, c = rng.integers(1, 7, size=3).tolist()
    steps = range(20)
    each = {
        "F": [rng.normal(size=(n, n)) / np.sqrt(n) for _ in steps],
        "B": [rng.normal(size=(n, c)) for _ in steps],
        "H": [rng.normal(size=(m, n)) for _ in steps],
        "Q": [random_covariance(rng, n) for _ in steps],
        "R": [random_covariance(rng, m) for _ in steps],
        "W": [random_covariance(rng, c) for _ in steps],
    }
    z, u = rng.normal(size=(len(steps), m)), rng.normal(size=(len(steps), c))
    theirs = FilterPy(n, m, c)
    theirs.x, theirs.P = rng.normal(size=n), random_covariance(rng, n)
    series = KalmanFilter(x0=theirs.x, P0=theirs.P).run(z, u, **each)

    noises = []
    for i, update in enumerate(series.updates):
        F, B, H, Q, R, W = (each[name][i] for name in "FBHQRW")
        noises.append(Q + B @ W @ B.T)
        theirs.predict(u[i], B=B, F=F, Q=noises[-1])
        close(series.prior.x[i], theirs.x)
        close(series.prior.P[i], theirs.P)
        theirs.update(z[i], R=R, H=H)
        close(series.posterior.x[i], theirs.x)
        close(series.posterior.P[i], theirs.P)
        close(update.innovation, theirs.y)
        close(update.covariance, theirs.S)
        close(update.gain, theirs.K)
        close(update.nis, theirs.mahalanobis**2)
        close(update.log_likelihood, theirs.log_likelihood)

    # FilterPy's smoother knows no control, so it gets the states less what the controls did.
    pushed = [np.zeros(n)]
    for i in steps:
        pushed.append(each["F"][i] @ pushed[-1] + each["B"][i] @ u[i])
    onward = [[*matrices[1:], matrices[0]] for matrices in (each["F"], noises)]
    x, P, *_ = rts_smoother(series.posterior.x - pushed[1:], series.posterior.P, *onward)
    close(series.smooth().x, x + pushed[1:])
    close(series.smooth().P, P)


@pytest.mark.parametrize("seed", range(40))
def test_gaps_singular_noise_and_wild_units_give_the_textbook_update(seed):
    rng = np.random.default_rng(seed)
    P, H, z = random_covariance(rng, 5), rng.normal(size=(4, 5)), rng.normal(size=4)
    R = random_covariance(rng, 4, rank=seed % 5)
    seen = rng.permutation(4) >= seed % 3
    unit = 10.0 ** rng.integers(-6, 7, size=4)
    kf = KalmanFilter(x0=np.zeros(5), P0=P)
    update = kf.update(
        np.where(seen, z * unit, np.nan), H * unit[:, None], R * np.outer(unit, unit)
    )

    S = (H @ P @ H.T + R)[np.ix_(seen, seen)]
    K = np.linalg.solve(S, H[seen] @ P).T
    close(kf.x, K @ z[seen])
    close(kf.P, P - K @ S @ K.T)
    close((update.gain * unit)[:, seen], K)
    assert not update.gain[:, ~seen].any()
    assert_array_equal(np.isnan(update.innovation), ~seen)
    density = multivariate_normal(cov=S).logpdf(z[seen])
    close(update.log_likelihood, density - np.log(unit[seen]).sum())


def test_two_readings_of_a_constant_combine_by_inverse_variance():
    kf = KalmanFilter(x0=30, P0=4, H=1)
    kf.update(32, R=16)
    close(kf.x, (30 / 4 + 32 / 16) / (1 / 4 + 1 / 16))
    close(kf.P, 1 / (1 / 4 + 1 / 16))


def test_a_copy_of_a_sensor_adds_nothing():
    once, twice = KalmanFilter(**CAR), KalmanFilter(**CAR)
    single = once.update(1.1)
    double = twice.update([1.1, 1100], [[1, 0], [1000, 0]], [[0.25, 250], [250, 250_000]])
    close(twice.x, once.x)
    close(twice.P, once.P)
    close(double.nis, single.nis)


def test_exact_readings_may_repeat_but_not_disagree():
    kf = KalmanFilter(**CAR | {"H": [0.3, 0.7], "R": 0})
    kf.update(1.0)
    x = kf.x
    assert kf.update(1.0).nis == 0
    with pytest.raises(InputError, match=r"off by 0\.5 where R and P both claim to be exact"):
        kf.update(1.5)
    assert_array_equal(kf.x, x)


@pytest.mark.parametrize("z", [None, np.nan, [None], np.ma.array([7], mask=True)])
def test_a_missing_measurement_changes_nothing(z):
    kf = KalmanFilter(**CAR)
    update = kf.update(z)
    assert (update.nis, update.log_likelihood) == (0, 0)
    assert_array_equal(kf.x, CAR["x0"])
    assert_array_equal(kf.P, CAR["P0"])


def test_an_uncertain_control_adds_its_covariance_for_that_call_alone():
    kf = KalmanFilter(**CAR, B=[0.5, 1])
    kf.predict(2, W=4)
    close(kf.x, [1, 2])
    close(kf.P, [[5.01 + 1, 4 + 2], [4 + 2, 4.01 + 4]])
    kf.predict()
    close(kf.P[1, 1], 8.02)


def test_a_series_equals_single_steps_even_when_the_sensors_differ_in_size():
    z, H, R = [1.0, [2.0, 1.0], None], [None, np.eye(2), None], [None, np.eye(2), None]
    whole, single = KalmanFilter(**CAR, B=[0.5, 1]), KalmanFilter(**CAR, B=[0.5, 1])
    series = whole.run(z, u=0.3, H=H, R=R)
    total = 0
    for reading in zip(z, H, R, strict=True):
        single.predict(0.3)
        total += single.update(*reading).log_likelihood
    assert_array_equal(whole.x, single.x)
    assert_array_equal(series.posterior.P[-1], single.P)
    close(series.log_likelihood, total)


def test_an_empty_series_is_empty():
    assert KalmanFilter(**CAR).run([]).smooth().P.shape == (0, 2, 2)


def test_covariance_stays_symmetric_and_positive_over_a_long_badly_scaled_run():
    F, _ = constant_velocity(0.01, axes=2)
    unit = np.array([1e6, 1e-6, 1e3, 1e-3])
    squared = np.outer(unit, unit)
    kf = KalmanFilter(
        F=F * unit[:, None] / unit,
        Q=q_continuous(0.01, density=1e-9, axes=2) * squared,
        H=np.array([[1, 1, 0, 0], [1, 1.001, 0, 0]]) / unit,
        R=[[1e-8, 0.9e-8], [0.9e-8, 1e-8]],
        x0=np.zeros(4),
        P0=1e6 * np.eye(4) * squared,
    )
    series = kf.run(np.zeros((10_000, 2)))
    for P in (series.prior.P, series.posterior.P, series.smooth().P):
        assert_array_equal(P, P.transpose(0, 2, 1))
        sigma = np.sqrt(P.diagonal(axis1=1, axis2=2))
        assert np.linalg.eigvalsh(P / sigma[:, None] / sigma[:, :, None]).min() > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F": np.eye(3)}, "F must be 2×2 (states × states), not 3×3"),
        ({"F": [[1, 1], [0]]}, "F must hold only real numbers, in rows of equal length"),
        ({"F": [[1, 1j], [0, 1]]}, "F must hold only real numbers"),
        ({"F": [[1, np.nan], [0, 1]]}, "F must hold finite numbers, not nan"),
        ({"H": [[1], [0]]}, "H must be N×2 (measurements × states), not 2×1"),
        ({"B": [[1, 2]]}, "B must be 2×N (states × controls), not 1×2"),
        ({"B": [1, 2], "W": np.eye(2)}, "W must be 1×1"),
        ({"R": np.eye(2)}, "R must be 1×1"),
        ({"Q": 0.1}, "Q must be 2×2 (states × states), not a single number"),
        ({"x0": np.eye(2)}, "x0 must be a list of numbers"),
        ({"x0": []}, "x0 must be a list of numbers"),
        ({"R": -1e-20}, "R must be positive semi-definite, but the variance R[0][0] is -1e-20"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q must be symmetric, but Q[0][1] is 0.5 and Q[1][0] is 0"),
        ({"P0": [[1e12, 2], [2, 1e-12]]}, "P0 must be positive semi-definite"),
        ({"Q": [[0, 1e-9], [1e-9, 1]]}, "Q must be positive semi-definite"),
        ({"W": 1.9 * np.eye(3) - 0.9}, "W must be positive semi-definite, but it has a negative"),
    ],
)
def test_a_bad_matrix_is_named(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        KalmanFilter(**CAR | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda kf: kf.predict(1), "B is missing"),
        (lambda kf: kf.predict([1, 2], B=[1, 1]), "u must be a list of length 1"),
        (lambda kf: kf.predict(F=1e200 * np.eye(2)), "x or P overflowed"),
        (lambda kf: kf.update([1, 2]), "z must be a list of length 1"),
        (lambda kf: kf.update(np.inf), "z must hold finite numbers, not inf"),
        (lambda kf: kf.update([1, 2], H=np.eye(2)), "R must be 2×2"),
        (lambda kf: kf.run([1, 2], R=[1, -1]), "At index 1: R must be positive"),
        (lambda kf: kf.run([1, 2, 3], F=np.eye(2)), "F must have one entry per step, 3"),
        (lambda kf: kf.run(1), "z must be a list with one entry per step"),
        (lambda kf: setattr(kf, "P", -kf.P), "P must be positive"),
        (lambda kf: setattr(kf, "x", [1]), "x must be a list of length 2"),
        (lambda kf: (kf.Q.fill(-1), kf.predict()), "Q must be positive"),
    ],
)
def test_a_bad_call_is_named_and_changes_nothing(call, message):
    kf = KalmanFilter(**CAR)
    with pytest.raises(InputError, match=re.escape(message)):
        call(kf)
    assert_array_equal(kf.x, CAR["x0"])
    assert_array_equal(kf.P, CAR["P0"])


def test_numpy_loads_only_when_the_filter_is_asked_for():
    script = (
        "import sys, kalman_estimator.cli.filter; print('numpy' in sys.modules);"
        "from kalman_estimator import *; print(sorted({'numpy', 'rclpy', 'scipy',"
        "'matplotlib'} & set(sys.modules)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["False", "['numpy']"]
    assert not hasattr(kalman_estimator, "Kalman")


def test_a_start_too_vague_for_floating_point_is_reported():
    F = [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]
    starts = [10.0**power * np.eye(3) for power in range(15, 30)]
    with pytest.raises(InputError, match="Rounding has ruined P"):
        for P0 in starts:  # which of them fails depends on the processor's rounding
            KalmanFilter(F=F, Q=1e-12 * np.eye(3), H=[1, 0, 0], R=1e-9, x0=[0] * 3, P0=P0).run(
                range(20)
            )
