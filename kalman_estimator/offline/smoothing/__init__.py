"""Smooths a replay: each row of the estimate again, given the whole bag."""

from kalman_estimator.offline.smoothing.smoother import smooth

__all__ = ["smooth"]
