"""Messages that come late, twice or out of order, and clocks that are wrong."""

import copy
import random

import numpy as np
import pytest
from support.drives import run as run_records
from support.faults import (
    FIX,
    IMU,
    SENSOR_OF,
    WHEELS,
    age,
    assert_unharmed,
    by_arrival,
    clean,
    edit,
    once,
    robot,
    shift_stamp,
    spoiled,
    zero_stamp,
)

from kalman_estimator.sim import estimator_parameters, load_scenario, simulate


def final_state(run):
    run.fusion.engine.finish()
    return np.append(run.fusion.engine.state.bank.x, run.fusion.engine.state.bank.P)


def delayed(delay_of):
    def corrupt(records):
        return by_arrival([(r[0] + round(delay_of(r) * 1e9), *r[1:]) for r in records])

    return corrupt


def test_fixes_300_ms_late_give_the_in_order_state():
    run = spoiled(delayed(lambda record: 0.3 * (record[1] == FIX)), duration=30)
    np.testing.assert_array_equal(final_state(run), final_state(spoiled(None, duration=30)))
    assert run.sensors["gnss"].delay == pytest.approx(0.35, abs=0.01)


@pytest.mark.parametrize("most", [0.1, 0.35, 1.0])
def test_messages_out_of_order_give_the_in_order_state(most):
    dice = random.Random(1)
    shuffle = delayed(lambda record: dice.uniform(0, most) * (record[1] in SENSOR_OF))
    run = spoiled(shuffle, duration=20)
    np.testing.assert_array_equal(final_state(run), final_state(spoiled(None, duration=20)))


@pytest.mark.parametrize("later", [0.0, 0.13, 0.9])
def test_repeated_messages_are_used_once(later):
    def repeat(records):
        again = [r for r in records if r[1] in SENSOR_OF]
        return by_arrival(records + [(r[0] + round(later * 1e9), *r[1:]) for r in again])

    run = spoiled(repeat, duration=20)
    np.testing.assert_array_equal(final_state(run), final_state(spoiled(None, duration=20)))
    assert run.sensors["gnss"].refused == {"repeated": 100}


def test_messages_older_than_the_history_are_dropped_and_counted():
    stall = delayed(lambda r: 35 - age(r) if r[1] == FIX and 30 <= age(r) < 35 else 0)
    run = spoiled(stall)
    assert run.sensors["gnss"].refused == {"too_old": 15}
    assert run.sensors["gnss"].restamped == 0
    assert run.said("older than 'history'")
    assert_unharmed(run)


CLOCKS = {
    "zero": (zero_stamp, 0),
    "ahead": (shift_stamp(3), 0),
    "behind": (shift_stamp(-3), 0),
    "jumps ahead": (shift_stamp(18), 25),
    "jumps back": (shift_stamp(-1e6), 25),
    "slips back": (shift_stamp(-1), 25),
    "nudged back": (shift_stamp(-0.3), 25),
    "nudged ahead": (shift_stamp(0.2), 25),
}


@pytest.mark.parametrize("topic", [FIX, WHEELS, IMU])
@pytest.mark.parametrize("fault", CLOCKS)
def test_a_wrong_clock_falls_back_to_arrival_times(topic, fault):
    run = spoiled(edit(topic, *CLOCKS[fault]), duration=45)
    assert run.rmse() <= 2 * clean(45).rmse()
    assert run.said(f"{SENSOR_OF[topic]}: its stamps")
    assert run.overall.resets == 0


@pytest.mark.parametrize("seconds", [0.15, 0.3, 0.55, 1.5])
@pytest.mark.parametrize("topic", [FIX, IMU])
def test_a_step_in_latency_is_no_jump_of_the_clock(topic, seconds):
    run = spoiled(delayed(lambda r: seconds * (r[1] == topic and age(r) > 10)), duration=20)
    assert run.sensors[SENSOR_OF[topic]].restamped == 0


def test_a_clock_that_comes_right_is_trusted_again():
    run = spoiled(edit(FIX, shift_stamp(-5), 20, 30))
    assert run.sensors["gnss"].summary == "in use"
    assert run.sensors["gnss"].restamped == 48


@pytest.mark.parametrize("seconds", [-1000, -1.5, 1000])
@pytest.mark.parametrize("topic", [FIX, WHEELS])
def test_one_stray_stamp_causes_no_reset(topic, seconds):
    run = spoiled(once(topic, shift_stamp(seconds), at=25))
    assert run.overall.resets == 0
    assert_unharmed(run)


def test_a_looped_bag_starts_afresh():
    scenario = load_scenario(robot())
    lap = list(simulate(scenario, 20))
    run = run_records(estimator_parameters(scenario), lap + copy.deepcopy(lap))
    first, second = np.split(run.rows[:, :42], 2)
    np.testing.assert_array_equal(second, first)
    assert run.overall.resets == 1
    assert run.said("the clock jumped back")


def test_no_estimate_comes_twice_for_one_instant():
    fusion = spoiled(None, duration=5).fusion
    now = fusion.notices.now + 1
    assert fusion.tick(now) is not None
    assert [fusion.tick(now), fusion.tick(now - 10**8)] == [None, None]
    assert fusion.tick(now + 1) is not None
