"""A trial is the replay that its settings would give, and its cost cannot be gamed."""

from pathlib import Path

import numpy as np
import pytest
from support.tunings import CART, drive

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.offline.replay.job import Job, study_bag
from kalman_estimator.offline.tuning.candidates import Candidate, choose
from kalman_estimator.offline.tuning.likelihood import Residuals, Score, check, costs_of
from kalman_estimator.offline.tuning.recording import record
from kalman_estimator.offline.tuning.settings import changed
from kalman_estimator.offline.tuning.trial import Trial, run_pass


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cart")
    sonar = {"scale": 1000, "sigma": 50, "outlier_size": 2000}
    scenario = CART | {"sensors": CART["sensors"] | {"sonar": sonar}}
    config = load_config(drive(folder / "bag", scenario, 30))
    return record(Job(folder / "bag", folder / "readings", config, quiet=True)), config


def test_a_trial_gives_the_innovations_of_a_replay(cart):
    recording, config = cart
    changes = {
        ("sensors", "sonar", "sigma"): 80.0,
        ("sensors", "sonar", "delay"): 0.13,
        ("sensors", "wheels", "sigma_scale"): 3.0,
        ("process_noise", "acceleration"): 0.2,
    }
    config = changed(config, changes)
    (run,) = recording.runs()
    found = run_pass(Trial(recording, config, False), run, 0, run.split, np.empty(0, int))
    (log,) = study_bag(Job(recording.bag, Path(), config, quiet=True), keeps_log=True).result.log
    replayed = log.outcomes[log.readings["channel"] == 0][:150]
    outcomes = found.outcomes[run.readings["channel"][: run.split] == 0][:150]
    for name in ("innovation", "variance"):
        assert outcomes[name] == pytest.approx(replayed[name], nan_ok=True)


def test_refusing_a_sensor_does_not_pay(cart):
    recording, config = cart

    def cost(sigma):
        changes = {("sensors", "sonar", "sigma"): sigma, ("sensors", "sonar", "adapt"): False}
        return check(Trial(recording, changed(config, changes), False)).costs.sum()

    assert cost(50.0) < min(map(cost, (0.001, 0.5, 10.0, 250.0)))


def test_predicting_nothing_does_not_pay():
    def cost(errors, lost=False):
        labels = np.array([False, False, lost]), np.zeros(3, int), np.zeros(3, int)
        return costs_of(Residuals(np.array(errors), np.full(3, 100.0), *labels)).sum()

    assert cost([9, 9, np.nan]) == pytest.approx(cost([9, 9, 9]))
    assert cost([9, 9, np.nan], lost=True) > cost([9, 9, 20])


def candidate(name, costs, rate_costs=(0, 0, 0, 0), nis=None):
    score = Score(np.add(costs, rate_costs), np.array(rate_costs), 100, nis or {})
    return Candidate(name, {}, [score])


def test_a_gain_that_may_be_chance_keeps_the_old_settings():
    old, lucky = candidate("old", [0, 0, 0, 0]), candidate("delays only", [-40, 30, -25, 20])
    assert choose([old, lucky], []) is old
    steady = candidate("adaptive", [-2, -3, -2, -2])
    assert choose([old, lucky, steady], []) is steady


def test_a_refuted_value_is_replaced_unless_that_does_harm():
    key, old = ("sensors", "gnss", "delay"), candidate("old", [0] * 4)
    harmless, harmful = (
        candidate("delays only", costs)._replace(changes={key: 0.2})
        for costs in ([2, -1, 1, -1], [5, 6, 5, 6])
    )
    assert choose([old, harmless], [], [key]) is harmless
    assert choose([old, harmful], [], [key]) is old


def test_online_learning_is_given_up_only_for_a_clear_gain():
    old, adaptive = candidate("old", [0] * 4), candidate("adaptive", [-10] * 4)
    assert choose([old, adaptive, candidate("pinned", [-11] * 4)], []) is adaptive
    assert choose([old, adaptive, candidate("pinned", [-20] * 4)], []).name == "pinned"


def test_a_gain_on_the_wheels_cannot_buy_overconfidence_in_a_position():
    old = candidate("old", [0] * 4, nis={0: 0.1, 1: 0.1})
    new = candidate("adaptive", [0] * 4, [-50] * 4, {0: 5.0, 1: 1.0})
    assert choose([old, new], positions=[0]) is old
    assert choose([old, new], positions=[1]) is new


def test_a_gain_on_the_wheels_cannot_buy_worse_positions():
    old = candidate("old", [0] * 4)
    assert choose([old, candidate("adaptive", [5] * 4, [-50] * 4)], []) is old
