"""The batched Kalman filter equals the equations of the books, one hypothesis at a time."""

import numpy as np
import pytest

from kalman_estimator.filters import kalman, robust
from kalman_estimator.filters.bank import Bank
from kalman_estimator.filters.blocks import Layout, Process


def random_problem(axes, count=3, size=5):
    dice = np.random.default_rng(axes)
    root, noise = dice.normal(size=(count, size, size)), dice.normal(size=(count, axes, axes))
    P, R = (each @ each.swapaxes(1, 2) + np.eye(each.shape[1]) for each in (root, noise))
    return P, dice.normal(size=(count, axes)), dice.normal(size=(count, axes, size)), R


@pytest.mark.parametrize("axes", [1, 2, 4])
def test_the_update_and_its_likelihood(axes):
    P, innovation, H, R = random_problem(axes)
    after, weight = P.copy(), np.array([1.0, 0.5, 0.1])
    found = kalman.innovation(after, innovation, H, R)
    correction = kalman.update(after, found, weight)
    for i in range(len(P)):
        S = H[i] @ P[i] @ H[i].T + R[i]
        assert found.nis[i] == pytest.approx(innovation[i] @ np.linalg.inv(S) @ innovation[i])
        assert 2 * found.log_sigma[i].sum() == pytest.approx(np.log(np.linalg.det(S)))
        K = P[i] @ H[i].T @ np.linalg.inv(S - R[i] + R[i] / weight[i])
        np.testing.assert_allclose(correction[i], K @ innovation[i], atol=1e-12)
        np.testing.assert_allclose(after[i], P[i] - K @ H[i] @ P[i], atol=1e-12)


def test_a_fixed_state_keeps_its_mean_and_variance():
    P, innovation, H, R = random_problem(2)
    after, fixed = P.copy(), np.tile(np.arange(5) == 3, (3, 1))
    correction = kalman.update(after, kalman.innovation(after, innovation, H, R), fixed=fixed)
    assert not correction[:, 3].any() and correction[:, 2].all()
    np.testing.assert_allclose(after[:, 3, 3], P[:, 3, 3])
    assert np.linalg.eigvalsh(after).min() > 0


def test_predicting_some_rows_is_predicting_all():
    P, _, rows, Q = random_problem(2)
    F, whole_Q = np.tile(np.eye(5), (3, 1, 1)), np.zeros_like(P)
    F[:, 1:3], whole_Q[:, 1:3, 1:3] = rows, Q
    expected = F @ P @ F.swapaxes(1, 2) + whole_Q
    kalman.predict(P, slice(1, 3), rows, Q)
    np.testing.assert_allclose(P, expected, atol=1e-12)


@pytest.mark.parametrize("sigma", [0.3, 5.0])
def test_changing_a_prior_gives_the_covariance_of_starting_with_it(sigma):
    def measured(prior):
        layout = Layout()
        layout.block("place", 1, Process(10.0))
        layout.block("bias", 1, Process(prior))
        bank, H = Bank.single(layout), np.array([[[0.0, 1.0, 1.0]]])
        kalman.update(bank.P, kalman.innovation(bank.P, np.zeros((1, 1)), H, np.ones((1, 1, 1))))
        return bank

    changed = measured(1.0)
    changed.change_prior(slice(2, 3), np.ones(1), np.full(1, sigma**2))
    np.testing.assert_allclose(changed.P, measured(sigma).P, atol=1e-9)


def test_a_wider_prior_only_adds_to_a_variance_that_a_jump_has_widened():
    layout = Layout()
    bias = layout.block("bias", 1, Process(1.0))
    bank = Bank.single(layout)
    bank.widen(bias, 100.0)
    bank.change_prior(bias, np.ones(1), np.full(1, 4.0))
    assert bank.variances[0, bias] == pytest.approx(104)


def test_only_a_far_reading_is_an_outlier_and_it_pulls_nothing():
    P, sigmas = np.ones((3, 1, 1)), np.array([[0.5], [4.0], [50.0]])
    found = kalman.innovation(P, sigmas * np.sqrt(2), np.ones((3, 1, 1)), np.ones((3, 1, 1)))
    verdict = robust.judge(found, degrees=6, outlier_share=0.02)
    assert verdict.outlier.tolist() == [False, False, True]
    assert verdict.weight == pytest.approx([1, 7 / 22, 0])
    assert np.diff(verdict.log_likelihood).max() < 0
