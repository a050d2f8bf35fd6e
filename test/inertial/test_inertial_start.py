"""Topics are discovered in any order, so the filter may run for a while before its first fix."""

import numpy as np
from support.drives import run
from support.faults import FIX, age

from kalman_estimator.estimator.summary import mode_of
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate


def test_a_variance_that_rounds_below_zero_leaves_the_leader_in_its_own_mode():
    near, facing = mode_of(0, np.zeros((1, 3)), np.array([[1e-18, -9e-18, -1e-18]]))
    assert near.all() and facing.all()


def test_a_late_first_fix_causes_no_reset():
    scenario = load_scenario(model="inertial")
    parameters, records = estimator_parameters(scenario), list(simulate(scenario, 3))
    for start in np.arange(0.01, 2, 0.04):
        heard = [
            record
            for record in records
            if record[1] == "/tf_static"
            or start + 0.3 * (record[1] == FIX) <= age(record) < start + 1
        ]
        overall = run(parameters, heard).overall
        assert overall.located and overall.resets == 0, start
