"""The shipped examples and the page that explains them."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

from kalman_estimator import q_continuous, q_random_acceleration
from kalman_estimator.cli.main import main
from kalman_estimator.linear.model_file import read_model

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "config" / "examples"


@pytest.fixture
def example(capsys):
    def run(name, *flags):
        assert main(["filter", f"{EXAMPLES / name}.yaml", f"{EXAMPLES / name}.csv", *flags]) == 0
        printed = capsys.readouterr()
        assert not printed.err
        return np.genfromtxt(io.StringIO(printed.out), delimiter=",", names=True)

    return run


def rounded(row, names=("p", "v", "var_p", "cov_p_v", "var_v")):
    return tuple(round(float(row[name]), 6) for name in names)


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


def test_car(example):
    rows = example("car")
    assert rounded(rows[0], ["gain_p_z", "gain_v_z"]) == (0.952471, 0.760456)
    assert rounded(rows[0]) == (1.047719, 0.836502, 0.238118, 0.190114, 0.968175)
    assert rounded(rows[1]) == (2.157247, 1.034585, 0.216153, 0.156820, 0.251601)
    assert rounded(rows[9]) == (10.038985, 1.037070, 0.122216, 0.035796, 0.034061)
    assert rounded(rows[0], ["prior_p", "prior_var_p", "prior_cov_p_v"]) == (0, 5.01, 4)


def test_free_fall(example):
    assert [rounded(row) for row in example("free_fall")] == [
        (10.117533, -0.964498, 0.334437, 0.033129, 0.994371),
        (9.901076, -1.972307, 0.206231, 0.077917, 0.974705),
        (9.605798, -2.990429, 0.158266, 0.119906, 0.933633),
    ]


def test_rail_robot_beats_each_sensor_alone(example):
    rows = example("rail_robot", "--smooth")
    data = np.genfromtxt(EXAMPLES / "rail_robot.csv", delimiter=",", names=True)
    model = read_model(EXAMPLES / "rail_robot.yaml")
    z = np.column_stack([data[name] for name in model.measurements])
    fused = rms(rows["p"] - data["true_p"])
    assert fused < rms(data["gnss"] - data["true_p"])
    assert fused < rms(data["range"] / 1000 - data["true_p"])
    wheel_errors = data["wheel_speed"] - data["true_v"]
    assert rms((rows["v"] - data["true_v"])[~np.isnan(wheel_errors)]) < rms(wheel_errors)
    assert rms(rows["smoothed_p"] - data["true_p"]) < fused

    # It also beats the same filter given one sensor, on position: velocity is all the wheels' work.
    rng, kf = np.random.default_rng(0), model.new_filter()
    errors = []
    for _ in range(10):
        truth = simulate(kf, rng.multivariate_normal(kf.x, kf.P), len(z), rng, data["acceleration"])
        readings = np.where(np.isnan(z), np.nan, measure(kf, truth, rng))
        choices = [readings, *(np.where(alone, readings, np.nan) for alone in np.eye(3))]
        runs = [model.new_filter().run(choice, data["acceleration"]) for choice in choices]
        errors.append([run.posterior.x[:, 0] - truth[:, 0] for run in runs])
    together, *alone = np.sqrt(np.square(errors).mean(axis=(0, 2)))
    assert together < 0.8 * min(alone)


def simulate(kf, x, steps, rng, controls=None):
    states = []
    for i, noise in enumerate(rng.multivariate_normal(np.zeros(len(x)), kf.Q, steps)):
        x = kf.F @ x + noise + (0 if controls is None else kf.B @ [controls[i]])
        states.append(x)
    return np.array(states)


def measure(kf, truth, rng):
    return truth @ kf.H.T + rng.multivariate_normal(np.zeros(len(kf.R)), kf.R, len(truth))


def test_unmeasured_velocity_converges_with_an_honest_covariance():
    model = read_model(EXAMPLES / "unmeasured_velocity.yaml")
    errors, sigmas = [], []
    for seed in range(200):
        rng, kf = np.random.default_rng(seed), model.new_filter()
        truth = simulate(kf, [0, 2], 50, rng)
        estimates = kf.run(measure(kf, truth, rng)).posterior
        errors.append(estimates.x - truth)
        sigmas.append(np.sqrt(estimates.P.diagonal(axis1=1, axis2=2)))
    errors = np.array(errors)
    assert rms(errors[:, 0, 1]) > 1.5
    assert rms(errors[:, -1, 1]) < 0.5
    assert_allclose((abs(errors) < 2 * np.array(sigmas)).mean(axis=(0, 1)), 0.954, atol=0.01)


def test_radar_converges_to_the_riccati_solution(example):
    last = example("radar")[-1]
    kf = read_model(EXAMPLES / "radar.yaml").new_filter()
    steady = solve_discrete_are(kf.F.T, kf.H.T, kf.Q, kf.R)
    prior = [last["prior_var_p"], last["prior_cov_p_v"], last["prior_var_v"]]
    assert_allclose(prior, steady[np.triu_indices(2)], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "Q"),
    [
        ("free_fall", q_random_acceleration(0.1, variance=0.1)),
        ("rail_robot", q_continuous(0.1, density=0.09)),
        ("unmeasured_velocity", q_random_acceleration(0.4, variance=0.5**2)),
        ("radar", q_random_acceleration(1, variance=0.05)),
    ],
)
def test_q_is_what_its_comment_says(name, Q):
    assert_allclose(read_model(EXAMPLES / f"{name}.yaml").new_filter().Q, Q, rtol=1e-12)


def test_the_python_in_the_manual_runs_the_car():
    page = (ROOT / "docs" / "linear-filter.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert_allclose(names["kf"].x, [10.038985, 1.037070], atol=5e-7)
