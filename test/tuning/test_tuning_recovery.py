"""Tuning mends noise settings where that is safe, and uses the truth if asked."""

import pytest
from support.bags import simulated, write_ros2
from support.faults import shift_stamp
from support.replays import read_metrics, replay_command
from support.tunings import CART, drive, rover, rows_of, tuned

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.sim import START_NS


@pytest.mark.parametrize("off", [20, 1 / 20])
def test_noise_that_is_twenty_times_off_is_recovered(off, tmp_path):
    values = drive(tmp_path / "bag", CART, 60)
    guesses = {"wheels": {"sigma": 0.02 * off}, "sonar": {"sigma": 0.05 * off}}
    merge(values, {"sensors": guesses, "process_noise": {"acceleration": 0.3 * off}})
    new = tuned(tmp_path / "bag", values)
    assert new.sensors["wheels"].sigma == pytest.approx(0.02, rel=0.15)
    assert new.sensors["sonar"].sigma == pytest.approx(0.05, rel=0.15)
    assert new.sensors["sonar"].delay == pytest.approx(0, abs=0.03)


def test_a_receiver_and_wheels_that_state_no_noise_lose_wild_guesses(tmp_path):
    gnss = {"rate": 10, "sigma": 0.1, "drift": 0, "claimed_sigma": 0.1}
    wheels = {"sigma_yaw_rate": 0.05, "claimed_sigma": 0}
    values = drive(tmp_path / "bag", rover(gnss=gnss, wheels=wheels, gyro=None), 40)
    merge(values, {"sensors": {"gnss": {"sigma_scale": 20}, "wheels": {"sigma_yaw_rate": 1}}})
    gnss, wheels = map(tuned(tmp_path / "bag", values).sensors.get, ("gnss", "wheels"))
    assert (gnss.sigma, gnss.sigma_scale) == (None, pytest.approx(1, rel=0.15))
    assert (wheels.sigma, wheels.sigma_yaw_rate) == (None, pytest.approx(0.05, rel=0.15))


@pytest.mark.parametrize(("claimed", "scale"), [(0.004, 5), (0.1, 1)])
def test_what_messages_state_is_raised_but_never_lowered(claimed, scale, tmp_path):
    wheels = {"rate": 10, "claimed_sigma": claimed}
    scenario = CART | {"sensors": CART["sensors"] | {"wheels": wheels}}
    new = tuned(tmp_path / "bag", drive(tmp_path / "bag", scenario, 40))
    assert new.sensors["wheels"].sigma_scale == pytest.approx(scale, rel=0.15)


def test_a_parked_robot_leaves_delay_and_process_noise_as_they_were(tmp_path, capsys):
    values = drive(tmp_path / "bag", CART | {"motion": {"parked": [[0, 99]]}}, 40)
    merge(values, {"sensors": {"sonar": {"sigma": 1.0, "delay": 0.07}}})
    new = tuned(tmp_path / "bag", values)
    assert new.sensors["sonar"].sigma == pytest.approx(0.05, rel=0.15)
    assert (new.sensors["sonar"].delay, new.process_noise.acceleration) == (0.07, 0.5)
    assert rows_of(capsys)["wheels.delay"].endswith("not determined")


def score(folder, config):
    assert replay_command(folder / "bag", "--config", folder / config, "--out", folder / "out") == 0
    return read_metrics(folder / "out")["errors"]["estimate"]["position"]


def biased_receiver(offset):
    gnss = {"sigma": 0.05, "claimed_sigma": 1.0, "drift": 0.1, "offset": [offset, 0, 0]}
    return CART | {"sensors": {"sonar": None, "wheels": {"rate": 5}, "gnss": gnss}}


def test_a_smooth_receiver_keeps_its_allowance_for_a_bias_that_no_innovation_shows(
    tmp_path, capsys
):
    new = tuned(tmp_path / "bag", drive(tmp_path / "bag", biased_receiver(2.0), 60))
    row = next(line for line in capsys.readouterr().out.splitlines() if "gnss.sigma_scale" in line)
    assert float(row.split()[2]) < 0.1  # the white noise is found, but is not what is written
    assert (new.sensors["gnss"].sigma_scale, new.sensors["gnss"].adapt) == (1, True)
    assert score(tmp_path, "new.yaml")["coverage"] > 0.95


def test_the_truth_shows_a_bias_that_the_covariance_had_missed(tmp_path):
    values = drive(tmp_path / "bag", biased_receiver(12.0), 60)
    tuned(tmp_path / "bag", values, "--truth", "/ground_truth")
    assert score(tmp_path, "old.yaml")["coverage"] < 0.5
    after = score(tmp_path, "new.yaml")
    assert after["coverage"] > 0.95
    assert after["claimed"] < 2 * after["rmse"]


def test_a_real_receiver_in_a_city_gives_no_reason_to_change(recordings, tmp_path):
    (tmp_path / "bag").symlink_to(recordings / "potsdamer_spp_1" / "bag")
    sensors = {"gnss": {"type": "gnss", "topic": "gnss/fix"}}
    sensors["wheels"] = {"type": "wheel_odometry", "topic": "wheel/odometry"}
    assert tuned(tmp_path / "bag", {"sensors": sensors}) == load_config({"sensors": sensors})


def late(**delays):
    sensors = {name: CART["sensors"][name] | {"delay": delay} for name, delay in delays.items()}
    return CART | {"sensors": CART["sensors"] | sensors}


def test_late_wheels_do_not_become_the_clock(tmp_path, capsys):
    new = tuned(tmp_path / "bag", drive(tmp_path / "bag", late(wheels=0.3), 60))
    assert new.sensors["sonar"].delay == 0
    assert new.sensors["wheels"].delay == pytest.approx(0.3, abs=0.03)
    assert "Delays are relative to sonar." in capsys.readouterr().out


def test_the_truth_shows_a_delay_that_all_sensors_share(tmp_path):
    values = drive(tmp_path / "bag", late(wheels=0.2, sonar=0.2), 60)
    new = tuned(tmp_path / "bag", values, "--truth", "/ground_truth")
    assert [each.delay for each in new.sensors.values()] == pytest.approx([0.2, 0.2], abs=0.03)


@pytest.mark.parametrize("textbook", [False, True])
def test_without_wheels_the_process_noise_is_fitted(textbook, tmp_path):
    values = drive(tmp_path / "bag", CART | {"sensors": CART["sensors"] | {"wheels": None}}, 60)
    merge(values, {"textbook": textbook, "process_noise": {"acceleration": 20}})
    assert 0.05 < tuned(tmp_path / "bag", values).process_noise.acceleration < 2


@pytest.mark.parametrize("kind", ["odometry", "gnss_velocity"])
def test_a_late_sensor_of_velocity_gets_its_delay(kind, tmp_path):
    sensors = {
        "uwb": None,
        "wheels": None,
        "gyro": {"rate": 10},
        "gnss": {"sigma": 0.05, "drift": 0},
    }
    sensors["it"] = {"type": kind, "delay": 0.2}
    scenario = {"motion": {"top_speed": 3, "stop_share": 0.3}, "sensors": sensors}
    new = tuned(tmp_path / "bag", drive(tmp_path / "bag", scenario, 45)).sensors["it"]
    assert new.delay == pytest.approx(0.2, abs=0.04)


def test_a_forward_step_of_the_clock_does_not_part_the_readings_from_the_truth(tmp_path):
    scenario = late(wheels=0.2, sonar=0.2)
    values, at = drive(tmp_path / "unstepped", scenario, 1), START_NS + 5 * 10**9 + 1
    records = [each for each in simulated(60, scenario) if each[1] != "/cmd_accel"]
    for time, _, _, message in records:
        if time > at:
            shift_stamp(100)(message)
    write_ros2(tmp_path / "bag", [(t + 100 * 10**9 * (t > at), *rest) for t, *rest in records])
    new = tuned(tmp_path / "bag", values, "--truth", "/ground_truth")
    assert [each.delay for each in new.sensors.values()] == pytest.approx([0.2, 0.2], abs=0.03)
