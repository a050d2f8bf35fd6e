"""Runs the estimator over a bag. `job.replay_bag` is the way in."""
