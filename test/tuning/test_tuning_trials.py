"""A trial is the replay that its settings would give, and its cost cannot be gamed."""

from pathlib import Path

import numpy as np
import pytest
from support.tunings import CART, drive

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.offline import compiler
from kalman_estimator.offline.bag_replay import Job, study_bag
from kalman_estimator.offline.loops import run_in_order
from kalman_estimator.offline.tuning.likelihood import Marks, costs_of, mark
from kalman_estimator.offline.tuning.recording import record
from kalman_estimator.offline.tuning.settings import changed
from kalman_estimator.offline.tuning.trial import Surprises, Trial, run_trial
from kalman_estimator.offline.tuning.tuner import Candidate, choose


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cart")
    sonar = {"scale": 1000, "sigma": 50, "outlier_size": 2000}
    scenario = CART | {"sensors": CART["sensors"] | {"sonar": sonar}}
    config = load_config(drive(folder / "bag", scenario, 30))
    return record(Job(folder / "bag", folder / "readings", config, quiet=True)), config


@pytest.mark.parametrize("compiled", [False, True])
def test_a_trial_gives_the_innovations_of_a_replay(cart, compiled):
    if compiled and not compiler.is_cached(run_in_order):
        pytest.skip("the filter has not been compiled")
    recording, config = cart
    changes = {
        ("sensors", "sonar", "sigma"): 80.0,
        ("sensors", "sonar", "delay"): 0.13,
        ("sensors", "wheels", "sigma_scale"): 3.0,
        ("process_noise", "acceleration"): 0.2,
    }
    config = changed(config, changes)
    found = run_trial(Trial(recording, config, False, compiled, False))
    (log,) = study_bag(Job(recording.bag, Path(), config, quiet=True), keeps_log=True).result.log
    replayed = log.outcomes[log.readings["channel"] == 0][:150]
    assert found.error[found.channel == 0][:150] == pytest.approx(
        replayed["innovation"], nan_ok=True
    )
    assert found.variance[found.channel == 0][:150] == pytest.approx(
        replayed["variance"], nan_ok=True
    )


def test_refusing_a_sensor_does_not_pay(cart):
    recording, config = cart

    def cost(sigma):
        changes = {("sensors", "sonar", "sigma"): sigma, ("sensors", "sonar", "adapt"): False}
        return mark(Trial(recording, changed(config, changes), False, False, False)).costs.sum()

    assert cost(50.0) < min(map(cost, (0.001, 0.5, 10.0, 250.0)))


def test_predicting_nothing_does_not_pay():
    def cost(errors, lost=False):
        labels = np.array([False, False, lost]), np.zeros(3, int), np.zeros(3, int)
        return costs_of(Surprises(np.array(errors), np.full(3, 100.0), *labels, [])).sum()

    assert cost([9, 9, np.nan]) == pytest.approx(cost([9, 9, 9]))
    assert cost([9, 9, np.nan], lost=True) > cost([9, 9, 20])


def test_a_gain_that_may_be_chance_keeps_the_old_settings():
    def candidate(name, costs):
        return Candidate(name, {}, [Marks(np.array(costs, float), 100, {})])

    old, lucky = candidate("old", [0, 0, 0, 0]), candidate("pinned", [-40, 30, -25, 20])
    assert choose([old, lucky], []) is old
    steady = candidate("adaptive", [-2, -3, -2, -2])
    assert choose([old, lucky, steady], []) is steady


def test_a_gain_on_the_wheels_cannot_buy_overconfidence_in_a_position():
    old = Candidate("old", {}, [Marks(np.zeros(4), 100, {0: 0.1, 1: 0.1})])
    new = Candidate("pinned", {}, [Marks(np.full(4, -50.0), 100, {0: 5.0, 1: 1.0})])
    assert choose([old, new], positions=[0]) is old
    assert choose([old, new], positions=[1]) is new
