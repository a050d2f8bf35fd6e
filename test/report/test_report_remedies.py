"""Each line of YAML that the verdict gives is accepted, and mends what it was given for."""

import dataclasses
import math
import re

import pytest
import yaml
from support.replays import parameters, replayed

from kalman_estimator.notices import OK, WARN
from kalman_estimator.offline.report.verdict import blamed, verdict
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.sim import load_scenario, simulate

RTK = {"sigma": 0.02, "drift": 0.0, "outlier_share": 0.0, "rate": 2}
SENSORS = {
    "planar": {"gnss": RTK, "wheels": {"rate": 10}, "gyro": {"rate": 10}, "uwb": None},
    "inertial": {"gnss": RTK, "wheels": {"rate": 10}, "imu": {"rate": 30}, "velocity": None},
}
LINE = re.compile(r"set '([^']+)' under sensors\.(\w+)(?:\.(\w+))?")


class Robot:
    def __init__(self, model="planar", duration=25, motion=None, **flaws):
        usual = SENSORS[model]
        sensors = usual | {k: v and (usual.get(k) or {}) | v for k, v in flaws.items()}
        scenario = {"motion": {"stop_share": 0} | (motion or {}), "sensors": sensors}
        self.records = list(simulate(load_scenario(scenario, model), duration))
        self.values = parameters(scenario, model)
        self.sensors = self.values["sensors"]

    def verdict(self):
        return verdict(Study("drive", replayed(self.records, self.values)))

    def follow(self, words):
        """Edits the configuration as the one finding with these words says."""
        (finding,) = (each for each in self.verdict() if words in each.text)
        line, sensor, section = LINE.search(finding.remedy).groups()
        keys = self.sensors[sensor]
        (keys.setdefault(section, {}) if section else keys).update(yaml.safe_load(line))
        return keys


def test_a_scale_error_is_added_to_the_configured_one():
    robot = Robot(wheels={"scale_error": 0.1, "yaw_rate_scale_error": 0.3}, duration=65)
    robot.sensors["wheels"]["scale_error"] = 0.2
    assert robot.follow("low in speed")["scale_error"] == pytest.approx(0.1, abs=0.01)
    assert robot.follow("wheel separation")["yaw_rate_scale_error"] == pytest.approx(0.3, abs=0.03)


def test_a_range_offset_is_added_to_the_configured_one():
    robot = Robot(uwb={"offset": 0.6, "sigma": 0.03, "outlier_share": 0.0})
    robot.sensors["uwb"]["offset"] = 0.1
    assert robot.follow("high in range")["offset"] == pytest.approx(0.6, abs=0.12)


def test_one_beacon_gets_an_offset_of_its_own():
    robot = Robot(uwb={"sigma": 0.03, "outlier_share": 0.0})
    beacon = next(iter(robot.sensors["uwb"]["beacons"]))
    for *_, message in robot.records:
        if hasattr(message, "range") and message.header.frame_id == beacon:
            message.range += 0.25
    own = robot.follow("than the other beacons")["beacon_offsets"]
    assert own == {beacon: pytest.approx(0.21, abs=0.05)}  # the rest is the common offset
    assert not any("than the other beacons" in each.text for each in robot.verdict())


def test_a_heading_with_the_wrong_zero_gets_its_offset():
    robot = Robot(compass={"type": "heading", "misalignment": [0, 0, math.pi / 2]})
    robot.sensors["compass"]["yaw_offset"] = 0.2
    assert robot.follow("off by a steady")["yaw_offset"] == pytest.approx(-math.pi / 2, abs=0.03)
    assert not blamed(robot.verdict())


def test_a_mirrored_gyro_is_turned_over_from_the_mounting_that_it_had():
    robot = Robot(gyro={"gyro_scale_error": -2, "rpy": [math.pi / 2, 0, 0]})
    assert robot.follow("wrong sign:")["rpy"] == pytest.approx([-math.pi / 2, 0, 0], abs=1e-3)


def test_an_askew_imu_gets_its_mounting():
    imu = {"rpy": [0, 0, 1.0], "misalignment": [0, 0, 0.15]}
    robot = Robot("inertial", imu=imu)
    assert robot.follow("the robot travels")["rpy"] == pytest.approx([0, 0, 1.15], abs=0.06)
    assert all(each.level == OK for each in robot.verdict())


def test_so_does_one_that_is_pitched():
    robot = Robot("inertial", 15, imu={"misalignment": [0, 0.1, 0]})
    assert robot.follow("above the x axis")["rpy"] == pytest.approx([0, 0.1, 0], abs=0.02)


def test_a_robot_that_drives_sideways_is_told_its_drive_and_no_mounting():
    robot = Robot("inertial", 40, {"omni": True}, wheels=None)
    robot.values["drive"] = "differential"
    findings = robot.verdict()
    assert findings[0].level == WARN and "set 'drive: omni'" in findings[0].remedy
    assert not blamed(findings)


def test_fixes_that_are_sent_again_are_not_taken_for_noise():
    robot, held = Robot(gnss={"rate": 5}), []
    for number, fix in enumerate(r[3] for r in robot.records if hasattr(r[3], "latitude")):
        held = held if number % 5 else [fix.latitude, fix.longitude, fix.altitude]
        fix.latitude, fix.longitude, fix.altitude = held
    (found,) = (each for each in robot.verdict() if "repeat the one before" in each.seen)
    assert found.sensor == "gnss" and int(re.search(r"(\d+)%", found.seen)[1]) in range(75, 85)


@pytest.mark.parametrize(
    ("wheels", "words"), [({}, "this is dead reckoning"), (None, "position means nothing")]
)
def test_a_run_with_no_position_says_what_it_is(wheels, words):
    findings = Robot(
        duration=8, gnss=None, **({"wheels": None} if wheels is None else {})
    ).verdict()
    assert any(words in each.seen for each in findings)
    assert not any("goes further" in each.text for each in findings)


def test_wheels_that_skid_at_random_are_told_to_leave_their_yaw_rate_out():
    robot = Robot()
    for time, *_, message in robot.records:
        if hasattr(message, "child_frame_id") and message.header.frame_id == "odom":
            message.twist.twist.angular.z += math.sin(time / 1e9)
    assert robot.follow("skid-steered")["use_yaw_rate"] is False
    assert not blamed(robot.verdict())


def test_a_calibration_that_is_allowed_for_does_not_explain_a_high_nis():
    result = replayed((robot := Robot(wheels={"scale_error": 0.3})).records, robot.values)
    channels = [
        each._replace(innovations=each.innovations._replace(nis=40.0))
        if each.quantity.name == "speed"
        else each
        for each in result.channels
    ]
    findings = verdict(Study("drive", dataclasses.replace(result, channels=channels)))
    assert "high in speed" in findings[0].seen and findings[0].level == WARN
    assert "a few abrupt readings" in findings[1].cause


def test_a_compass_that_turns_clockwise_gets_its_convention():
    robot = Robot(compass={"type": "heading"})
    robot.sensors["compass"]["convention"] = "ned"
    assert robot.follow("wrong way round")["convention"] == "enu"
