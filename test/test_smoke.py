"""One short drive with each model, so that `--quick` passes through the whole estimator."""

import pytest
from support.drives import drive


@pytest.mark.quick
@pytest.mark.parametrize("model", ["planar", "track", "inertial"])
def test_the_default_robot_is_followed(model):
    run = drive({"model": model}, duration=15)
    assert run.rmse(start=5) < 1.0
