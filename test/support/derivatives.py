"""Compares a Jacobian with finite differences."""

import numpy as np

from kalman_estimator.filters.blocks import ABSENT


def assert_is_derivative(bank, function, tolerance=1e-5):
    """`function` takes a bank, and gives a value and its Jacobian for the first hypothesis."""
    jacobian, columns = function(bank.copy())[1], []
    for index in range(1, bank.x.shape[1]):
        above, below = bank.copy(), bank.copy()
        above.x[0, index] += 1e-6
        below.x[0, index] -= 1e-6
        columns.append((function(above)[0] - function(below)[0]) / 2e-6)
    np.testing.assert_allclose(
        np.delete(jacobian, ABSENT, 1), np.transpose(columns), atol=tolerance
    )
