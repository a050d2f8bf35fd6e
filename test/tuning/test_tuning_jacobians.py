"""The fit's Jacobians meet finite differences."""

import numpy as np
import pytest
from support.tunings import drive, rover

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.replay.job import Job, study_bag
from kalman_estimator.offline.tuning.calibration import Calibration
from kalman_estimator.offline.tuning.segments import segments


def test_of_every_kind_of_reading(tmp_path):
    kinds = {kind: {"type": kind} for kind in ("twist", "gnss_velocity", "heading")}
    config = load_config(drive(tmp_path / "bag", rover(uwb={}, **kinds), 12))
    study = study_bag(Job(tmp_path / "bag", tmp_path, config, quiet=True), keeps_log=True)
    (segment,) = segments(study, Fusion(config), with_truth=True)
    fit, random = Calibration(segment, config), np.random.default_rng(0)
    fit.misplaced = set(fit.patterns)
    list(fit.residuals())  # declares the constants
    start = fit.x + 0.01 * random.standard_normal(len(fit.x))
    step = 1e-7 * random.standard_normal(len(start))

    def residuals_at(x):
        fit.x = x
        return list(fit.residuals())

    for before, here, after in zip(
        *(residuals_at(start + n * step) for n in (-1, 0, 1)), strict=True
    ):
        change = (after.errors.value - before.errors.value) / 2
        predicted = here.errors.jacobian(len(start)) @ step
        assert predicted == pytest.approx(change, abs=1e-4 * np.abs(change).max()), here.group
