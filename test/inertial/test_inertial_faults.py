"""What goes wrong with an IMU is named and survived, and what should not matter does not."""

import random
from unittest.mock import Mock

import numpy as np
import pytest
from support.drives import run as replayed
from support.faults import by_arrival, edit, put
from support.spatial import PLACE, RTK, TILT, YAW, faults_of, nees, on_hills, rms

from kalman_estimator.errors import InputError
from kalman_estimator.estimator import history
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import LOCAL_X
from kalman_estimator.notices import WARN
from kalman_estimator.sensors.mounts import Mount
from kalman_estimator.sensors.six_axes import SixAxes
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

IMU = {"type": "imu", "topic": "imu"}


@pytest.mark.parametrize(
    ("flaw", "words", "most_tilt"),
    [
        ({"acceleration_in_g": True}, "reads in g", 0.5),
        ({"acceleration_scale_error": -2}, "wrong sign", 1.5),
        ({"gravity": 0, "orientation": True}, "no gravity", 1.0),
        ({"gravity": 0}, "no gravity", 8.0),
        ({"misalignment": [np.pi, 0, 0]}, "upside down", None),
    ],
)
def test_a_drivers_mistake_is_named(flaw, words, most_tilt):
    run = on_hills(15, imu=flaw)
    assert len(run.said(words)) == 1
    assert run.sensors["imu"].level == WARN
    if most_tilt:  # else it may be either the sign or the mounting
        assert words in run.sensors["imu"].summary
        assert rms(run, TILT, 8) < most_tilt and rms(run, PLACE, 8) < 1.0


@pytest.mark.parametrize("rpy", [[np.pi, 0, 0], [np.pi / 2, 0, 0]])
def test_gravity_shows_a_mounting_that_nobody_gave(rpy):
    def without_tf(records):
        return [record for record in records if record[1] != "/tf_static"]

    config = {"sensors": {"imu": {"rpy": None}}}
    run = on_hills(15, config=config, corrupt=without_tf, imu={"rpy": rpy})
    assert run.said("gravity shows") and rms(run, TILT, 8) < 1 and rms(run, YAW, 8) < 5


@pytest.mark.parametrize(
    "flaw", [{"gyro_scale_error": -2}, {"gyro_scale_error": 56.3}, {"frozen": [[12, 25]]}]
)
def test_an_imu_that_is_wrong_is_blamed_and_left_out(flaw):
    run = on_hills(imu=flaw)
    assert ("imu", "exclusion") in faults_of(run) and not run.sensors["wheels"].level
    assert rms(run, PLACE, 18) < 1.0 and rms(run, YAW, 18) < 8


def test_it_coasts_through_a_gap():
    run = on_hills(30, gnss=RTK, wheels=None, velocity=None, imu={"outages": [[12, 20]]})
    assert rms(run, PLACE, 12, 20) < 0.2 and nees(run, PLACE + TILT + YAW).mean() < 1.5
    assert rms(run, TILT, 26) < 1.0 and not faults_of(run)


def test_bad_values_cost_little():
    nan = float("nan")
    for field in ("angular_velocity.x", "angular_velocity.z", "linear_acceleration.y"):
        run = on_hills(14, corrupt=edit("imu", put(field, nan), start=5, every=30))
        assert rms(run, TILT, 9) < 1.0 and rms(run, PLACE, 9) < 0.8 and not run.fusion.resets


def test_slipping_wheels_are_blamed_without_any_position():
    run = on_hills(20, gnss=None, velocity=None, wheels={"slips": [[12, 15]]})
    assert faults_of(run) == {("wheels", "slip")} and rms(run, PLACE, 19) < 1.0


def test_late_messages_give_the_result_in_order():
    scenario = load_scenario({"model": "inertial", "sensors": {"velocity": None}})
    parameters, records = estimator_parameters(scenario), list(simulate(scenario, 12))
    dice, end = random.Random(1), records[-1][0] - 2_000_000_000
    late = [
        (
            arrival
            + dice.randrange(400_000_000) * (topic == "imu" or "gnss" in topic) * (arrival < end),
            topic,
            *rest,
        )
        for arrival, topic, *rest in records
    ]
    first, second = (replayed(parameters, each).rows[-1] for each in (records, by_arrival(late)))
    np.testing.assert_allclose(second[:LOCAL_X], first[:LOCAL_X], atol=1e-9)


def test_turning_the_map_turns_the_estimate():
    first, second = (on_hills(12, config={"map_yaw": yaw}, wheels=None) for yaw in (0.0, 1.0))
    one, other = (run.rows[:, 0] + 1j * run.rows[:, 1] for run in (first, second))
    assert np.abs(one - other * np.exp(1j))[first.during(1)].max() < 0.02 * first.claimed(1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensors": {"gnss": {"type": "gnss", "topic": "fix"}}}, "six-axis IMU"),
        ({"control": {"topic": "cmd"}}, "takes no 'control'"),
        ({"textbook": True}, "Remove 'textbook'"),
        ({"sensors": {"imu": IMU, "sonar": {"type": "range", "topic": "range"}}}, "cannot use"),
    ],
)
def test_what_it_cannot_do_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        load_config({"model": "inertial", "sensors": {"imu": IMU}, **keys})


def test_a_short_gap_is_no_event():
    run = on_hills(12, imu={"outages": [[7.3, 7.7]]})
    assert run.sensors["imu"].summary == "in use" and rms(run, TILT, 10) < 1.5


def test_an_imu_that_is_too_slow_is_named():
    assert "too slow" in on_hills(6, imu={"rate": 2}).sensors["imu"].summary


def test_an_imu_that_is_back_from_an_outage_is_not_called_slow():
    run = on_hills(23.1, imu={"outages": [[3, 23]]})
    assert run.sensors["imu"].summary == "in use"


def test_a_wild_first_reading_does_not_spoil_the_levelling():
    run = on_hills(3, corrupt=edit("imu", put("linear_acceleration.x", 30.0), end=0.015))
    assert rms(run, TILT, 1) < 10


def test_a_manoeuvre_is_no_mistake_of_the_driver():
    axes = SixAxes(Mount(), on_ground=False, tell=lambda *told: pytest.fail(str(told)))
    forces = [(0.0, 0.0, 9.8)] * 110 + [(0.0, 0.0, 1.0)] * 2000 + [(0.0, 0.0, -9.8)] * 2000
    for index, force in enumerate(forces):
        mended = axes.mend(index * 10_000_000, (0.1, 0.2, 0.3), force, None, is_mounted=True)
        assert mended == ((0.1, 0.2, 0.3), force)


def test_the_primary_imu_drives():
    def driver(**keys):
        sensors = {"a": {**IMU, "topic": "a"}, "b": {**IMU, "topic": "b", **keys}}
        fusion = Fusion(load_config({"model": "inertial", "sensors": sensors}))
        told = [notice.text[:12] for notice in fusion.notices.take()]
        return fusion.engine.setup.imu_channel.source.name, told

    assert driver() == ("a", ["a: it drives"]) and driver(primary=True) == ("b", [])


def test_the_imus_latency_costs_no_second_pass(monkeypatch):
    counted = Mock(wraps=history.step)
    monkeypatch.setattr(history, "step", counted)
    on_hills(5, imu={"latency": 0.12})
    assert counted.call_count < 1.2 * 5 * 10  # fixes and velocities come at 5 Hz each
