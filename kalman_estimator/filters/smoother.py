"""The backward step of the Rauch-Tung-Striebel smoother."""

from __future__ import annotations

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.kalman import predict_covariance

ROUNDING = 1e-15  # an eigenvalue this small beside the largest is zero


def smooth_step(
    x: Array, P: Array, F: Array, next_prior_P: Array, next_shift: Array, next_smoothed_P: Array
) -> tuple[Array, Array]:
    """The smoothed x and P of one step, from its filtered x and P and the step after it.

    F leads to that next step. `next_shift` is its smoothed state minus its prior state; the
    caller subtracts them, so that it can wrap angles.
    """
    spread = F @ P
    gain = solve_covariance(next_prior_P, spread).T
    # The usual P + G (smoothed − prior) Gᵀ cancels to noise after a vague start. This equal
    # form is a sum of covariances, and an error in G enters it only squared.
    Q = next_prior_P - predict_covariance(P, F, np.zeros_like(next_prior_P))
    from_next = gain @ (Q + next_smoothed_P) @ gain.T
    kept = np.eye(len(x)) - gain @ F
    return x + gain @ next_shift, predict_covariance(P, kept, from_next)


def smooth_clone(
    joint_x: Array, joint_P: Array, smoothed_x: Array, smoothed_P: Array
) -> tuple[Array, Array, Array]:
    """The same step for a filter that has no one F. Returns the earlier x and P, and the gain.

    The joint is of the filtered state and of a clone of the state before it, which the filter has
    carried along (stochastic cloning). The gain is the regression of the clone on the state.
    """
    size = len(smoothed_x)
    gain = solve_covariance(joint_P[:size, :size], joint_P[:size, size:]).T
    unexplained = np.hstack([-gain, np.eye(size)])
    P = predict_covariance(joint_P, unexplained, gain @ smoothed_P @ gain.T)
    return joint_x[size:] + gain @ (smoothed_x - joint_x[:size]), P, gain


def solve_covariance(P: Array, right: Array) -> Array:
    """Solves P X = right, leaving out the directions in which P is exactly certain."""
    variances = np.diag(P)
    # As correlations, so that a state's unit does not decide whether it counts as certain.
    sigma = np.sqrt(np.where(variances > 0.0, variances, np.inf)).reshape(-1, 1)
    values, vectors = np.linalg.eigh(P / sigma / sigma.T)
    values = np.where(values > ROUNDING * values[-1], values, np.inf)
    along_vectors = vectors.T @ (right / sigma) / values.reshape(-1, 1)
    solution: Array = vectors @ along_vectors / sigma
    return solution
