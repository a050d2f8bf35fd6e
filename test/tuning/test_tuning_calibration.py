"""Tuning finds the robot that the simulator was given, and writes only what the bag determines."""

import pytest
from support.bags import simulated, write_ros2
from support.tunings import RTK, drive, rover, rows_of, tuned

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.offline.tuning.delays import delay_findings
from kalman_estimator.offline.tuning.estimates import Estimate
from kalman_estimator.schema import dump

BRISK = {"top_speed": 3, "stop_share": 0.3}
# At one speed, an antenna ahead looks much like a gyro that is late.
WEAVE = {"legs": [{"duration": 3, "speed": 1.5, "yaw_rate": 0.5 * (-1) ** i} for i in range(30)]}


def test_weaving_shows_an_unlisted_antenna_and_late_wheels(tmp_path, capsys):
    scenario = rover(WEAVE, gnss={"xyz": [0.8, -0.3, 0]}, wheels={"delay": 0.3})
    values = drive(tmp_path / "bag", scenario, 90)
    gnss, wheels, gyro = map(
        tuned(tmp_path / "bag", values).sensors.get, ("gnss", "wheels", "gyro")
    )
    assert gnss.xyz == pytest.approx((0.8, -0.3, 0), abs=0.1)
    assert (gnss.delay, wheels.delay) == (0, pytest.approx(0.3, abs=0.05))
    assert wheels.scale_error == pytest.approx(0.02, abs=0.01)
    assert gyro == load_config(values).sensors["gyro"]
    assert "Delays are relative to gnss." in rows_of(capsys)


@pytest.mark.parametrize("rpy", [(0.1, -0.15, 0.6), (1.57, 0, -1.57)])
def test_an_imus_mounting_and_both_scales_of_turning(rpy, tmp_path):
    gyro = {"rpy": rpy, "xyz": [0.3, 0.1, 0.2], "gyro_scale_error": 0.03, "orientation": True}
    values = drive(tmp_path / "bag", rover(gyro=gyro, wheels={"yaw_rate_scale_error": 0.1}), 50)
    new = tuned(tmp_path / "bag", values)
    assert new.sensors["gyro"].rpy == pytest.approx(rpy, abs=0.03)
    assert new.sensors["gyro"].yaw_rate_scale_error == pytest.approx(0.03, abs=0.007)
    assert new.sensors["wheels"].yaw_rate_scale_error == pytest.approx(0.1, abs=0.01)


def test_a_heading_that_is_mounted_askew(tmp_path):
    values = drive(tmp_path / "bag", rover(two={"type": "heading", "yaw_error": 0.1}), 30)
    two = tuned(tmp_path / "bag", values).sensors["two"]
    assert two.yaw_offset == pytest.approx(-0.1, abs=0.02)


def test_a_second_tuning_starts_from_the_first_and_changes_nothing(tmp_path):
    scenario = rover(gnss={"xyz": [0.5, 0, 0]}, wheels={"delay": 0.2, "scale_error": -0.06})
    values = drive(tmp_path / "bag", scenario, 40)
    merge(values, {"sensors": {"wheels": {"delay": 0.1, "scale_error": 0.05}}})
    first = tuned(tmp_path / "bag", values)
    assert first.sensors["wheels"].delay == pytest.approx(0.2, abs=0.04)
    assert first.sensors["wheels"].scale_error == pytest.approx(-0.06, abs=0.01)
    assert tuned(tmp_path / "bag", dump(first)) == first


@pytest.mark.parametrize("tf_static", [False, True])
def test_a_mounting_that_was_given_stays_though_it_is_contradicted(tf_static, tmp_path, capsys):
    given = {"gnss": {"xyz": [0.1, 0, 0.5]}, "gyro": {"rpy": [0, 0, 0.3]}}
    values = drive(tmp_path / "told", rover(**given), 1, tf_static=True)
    records = simulated(40, rover(gnss={"xyz": [0.8, 0, 0.5]}))
    told = [each for each in simulated(1, rover(**given)) if each[1] == "/tf_static"] * tf_static
    write_ros2(tmp_path / "bag", told + [each for each in records if each[1] != "/tf_static"])
    merge(values, {"sensors": {} if tf_static else given})
    old, new = load_config(values), tuned(tmp_path / "bag", values)
    assert (new.sensors["gnss"], new.sensors["gyro"]) == (old.sensors["gnss"], old.sensors["gyro"])
    named = [name for name, row in rows_of(capsys).items() if "contradicts" in row]
    assert named == ["gnss.xyz x", "gyro.rpy yaw"]


def test_an_imu_that_tf_static_places_but_does_not_turn_stays_so(tmp_path, capsys):
    told = rover(gyro={"xyz": [0.2, 0, 0.1]})
    values = drive(tmp_path / "told", told, 1, tf_static=True)
    records = simulated(30, rover(gyro={"xyz": [0.2, 0, 0.1], "rpy": [0, 0.2, 0]}))
    transforms = [each for each in simulated(1, told) if each[1] == "/tf_static"]
    write_ros2(tmp_path / "bag", transforms + [it for it in records if it[1] != "/tf_static"])
    assert tuned(tmp_path / "bag", values).sensors["gyro"].rpy is None
    assert "contradicts" in rows_of(capsys)["gyro.rpy pitch"]


@pytest.mark.parametrize("speed", [0, 0.25])
def test_one_spot_or_line_gives_no_beacon_offsets_and_no_part_of_an_rpy(speed, tmp_path, capsys):
    motion = {"legs": [{"duration": 99, "speed": speed}], "start_speed": speed}
    wheels = {"scale_error": 0, "zero_when_parked": False}
    uwb, gyro = {"moved": {"beacon_3": [12.6, 12.6, 2]}}, {"rpy": [0.2, 0, 1]}
    scenario = rover(motion, gnss=None, wheels=wheels, uwb=uwb, gyro=gyro)
    values = drive(tmp_path / "bag", scenario, 25)
    assert tuned(tmp_path / "bag", values) == load_config(values)
    out, err = capsys.readouterr()
    assert "To determine 'beacon_offsets', drive" in out and "with the other two angles" in out
    assert "uwb: the ranges do not fit the listed beacons" in err


@pytest.mark.parametrize("speed", [0, 1.5])
def test_a_robot_that_never_turns_or_brakes_is_told_how_to_drive(speed, tmp_path, capsys):
    motion = {"legs": [{"duration": 99, "speed": speed}], "start_speed": speed}
    wheels = {"scale_error": 0, "zero_when_parked": False}
    values = drive(tmp_path / "bag", rover(motion, gnss={"xyz": [0.8, 0.3, 0]}, wheels=wheels), 40)
    assert tuned(tmp_path / "bag", values) == load_config(values)
    rows = rows_of(capsys)
    for name in ("gnss.xyz x", "gyro.delay", "gyro.rpy yaw", "gyro.yaw_rate_scale_error"):
        assert rows[name].endswith("not determined")
    assert any(row.startswith("To determine 'xyz', turn both ways") for row in rows)


@pytest.mark.parametrize("witnesses", [{}, {"gyro": None}])
def test_a_receiver_that_all_others_find_late_is_not_the_clock(witnesses, tmp_path):
    scenario = rover(BRISK, gnss={"delay": 0.2}, **witnesses)
    new = tuned(tmp_path / "bag", drive(tmp_path / "bag", scenario, 40))
    assert new.sensors["gnss"].delay == pytest.approx(0.2, abs=0.04)
    assert new.sensors["wheels"].delay == 0


def test_wheels_alone_that_lead_by_less_than_their_period_are_early(tmp_path):
    scenario = rover(BRISK, gnss={"delay": 0.15}, wheels={"rate": 5}, gyro=None)
    values = drive(tmp_path / "bag", scenario, 40)
    usual = tuned(tmp_path / "bag", values).sensors
    assert (usual["gnss"].delay, usual["wheels"].delay) == (0, pytest.approx(-0.15, abs=0.08))
    new = tuned(tmp_path / "bag", values, "--reference", "wheels").sensors
    assert (new["gnss"].delay, new["wheels"].delay) == (-usual["wheels"].delay, 0)


def indoors(tmp_path, **uwb):
    values = drive(tmp_path / "bag", rover(gnss=None, uwb={"xyz": [0.3, -0.2, 0], **uwb}), 100)
    return values["sensors"]["uwb"]["beacons"], tuned(tmp_path / "bag", values).sensors["uwb"]


def test_a_misplaced_beacon_is_named_and_moved(tmp_path, capsys):
    listed, new = indoors(tmp_path, moved={"beacon_3": [12.6, 11.3, 2]})
    assert new.beacons.pop("beacon_3") == pytest.approx((12.6, 11.3, 2), abs=0.3)
    assert all(list(place) == listed[name] for name, place in new.beacons.items())
    assert new.xyz == pytest.approx((0.3, -0.2, 0), abs=0.1)
    assert "'beacon_3' stands" in rows_of(capsys)["uwb.beacons.beacon_3 x"]


def test_a_beacon_that_reads_long_gets_an_offset_and_stays(tmp_path):
    listed, new = indoors(tmp_path, offsets={"beacon_1": 0.7})
    assert {name: list(place) for name, place in new.beacons.items()} == listed
    own = new.beacon_offsets.pop("beacon_1")
    assert all(own - each == pytest.approx(0.7, abs=0.2) for each in new.beacon_offsets.values())


def test_a_gyro_of_the_wrong_sign_is_not_calibrated_away(tmp_path, capsys):
    values = drive(tmp_path / "bag", rover(gyro={"gyro_scale_error": -2}), 40)
    old, new = load_config(values).sensors, tuned(tmp_path / "bag", values).sensors
    assert (new["gyro"], new["gnss"]) == (old["gyro"], old["gnss"])
    assert (new["wheels"].yaw_rate_scale_error, new["wheels"].delay) == (0, 0)


@pytest.mark.parametrize("seed", [50, 65])
def test_a_short_drive_on_hills_does_not_tilt_a_level_imu(seed, tmp_path):
    sensors = {"gnss": RTK, "velocity": None, "imu": {"rate": 25}, "wheels": {"rate": 10}}
    scenario = {"model": "inertial", "truth": {"rate": 2}, "sensors": sensors}
    values = drive(tmp_path / "bag", scenario, 20, seed)
    assert tuned(tmp_path / "bag", values).sensors["imu"].rpy is None


def test_the_inertial_model_on_hills(tmp_path):
    sensors = {
        "gnss": RTK | {"xyz": [0.5, 0.2, 0]},
        "velocity": None,
        "imu": {"misalignment": [0.05, -0.08, 0.2], "rate": 40},
        "wheels": {"delay": 0.2, "rate": 10},
    }
    scenario = {"model": "inertial", "truth": {"rate": 2}, "sensors": sensors}
    new = tuned(tmp_path / "bag", drive(tmp_path / "bag", scenario, 90))
    assert new.model == "inertial"
    assert new.sensors["imu"].rpy == pytest.approx((0.05, -0.08, 0.2), abs=0.03)
    assert new.sensors["gnss"].xyz == pytest.approx((0.5, 0.2, 0), abs=0.07)
    assert new.sensors["wheels"].delay == pytest.approx(0.2, abs=0.03)
    assert new.sensors["wheels"].scale_error == pytest.approx(0.02, abs=0.007)


def test_very_late_wheels_are_left_to_the_inertial_model():
    values = {"sensors": {it: {"type": it, "topic": it} for it in ("imu", "wheel_odometry")}}
    fit = {("wheel_odometry", "delay", "imu"): Estimate(0.6, 0.01)}
    for model, written in (("planar", 0.6), ("inertial", None)):
        config = load_config(values | {"model": model})
        (found,) = delay_findings(config, ["wheel_odometry"], fit, "imu")
        assert (found.found.value, found.new) == (0.6, written)


def test_a_drone_gets_only_its_delays(tmp_path):
    sensors = {"gnss": RTK, "velocity": {"delay": 0.2}, "imu": {"rate": 50}}
    scenario = {"vehicle": "drone", "truth": {"rate": 2}, "sensors": sensors}
    values = drive(tmp_path / "bag", scenario, 30, tf_static=True)
    old, new = load_config(values).sensors, tuned(tmp_path / "bag", values).sensors
    assert new["velocity"].delay == pytest.approx(0.2, abs=0.04)
    assert (new["gnss"], new["imu"]) == (old["gnss"], old["imu"])
