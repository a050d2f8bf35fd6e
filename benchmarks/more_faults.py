"""The simulator's faults that the catalogue lacks. Importing this adds them to `SITUATIONS`."""

from __future__ import annotations

import math
from random import Random

from catalogue import situation
from draws import Situation, between, either_sign, error_of, outdoors, span


def with_sensor(dice: Random, kind: str) -> Situation:
    robot = outdoors(dice, slowest=1, fastest=5)
    robot.sensors[kind] = {"type": kind, "rate": 5}
    return robot


@situation
def receiver_silent(dice: Random) -> Situation:
    return outdoors(dice).fault("gnss", outages=[span(dice, 20, 50)])


@situation
def receiver_outliers(dice: Random) -> Situation:
    robot = outdoors(dice)
    size = 20 * error_of(robot.sensors["gnss"])
    return robot.fault("gnss", outlier_share=dice.uniform(0.08, 0.2), outlier_size=size)


@situation
def worse_than_claimed(dice: Random) -> Situation:
    robot = outdoors(dice, kinds=("white",))
    return robot.fault("gnss", claimed_sigma=error_of(robot.sensors["gnss"]) / between(dice, 3, 10))


@situation
def receiver_too_late(dice: Random) -> Situation:
    return outdoors(dice).fault("gnss", latency=dice.uniform(1.5, 1.8), jitter=1.0)


@situation
def wheels_slip(dice: Random) -> Situation:
    return outdoors(dice, fastest=3).fault("wheels", slips=[span(dice, 5, 15)])


@situation
def wheels_wrong_size(dice: Random) -> Situation:
    return outdoors(dice, slowest=1).fault("wheels", scale_error=either_sign(dice, 0.2, 0.4))


@situation
def wheels_die_while_parked(dice: Random) -> Situation:
    robot, (start, end) = outdoors(dice), span(dice, 15, 25)
    robot.motion["parked"] = [(start, end)]
    return robot.fault("wheels", end - 2, decoupled=[{"start": end - 2, "end": end + 40}])


@situation
def gyro_silent(dice: Random) -> Situation:
    return outdoors(dice).fault("gyro", outages=[span(dice, 20, 50)])


@situation
def antennas_swapped(dice: Random) -> Situation:
    return with_sensor(dice, "heading").fault("heading", yaw_error=math.pi)


@situation
def heading_invalid(dice: Random) -> Situation:
    return with_sensor(dice, "heading").fault("heading", invalid=[span(dice, 20, 50)])


@situation
def camera_lost(dice: Random) -> Situation:
    start, end = span(dice, 20, 50)
    return with_sensor(dice, "odometry").fault("odometry", lost=[(start, end)], restarts=[end])


@situation
def twist_wrong_scale(dice: Random) -> Situation:
    return with_sensor(dice, "twist").fault("twist", scale_error=either_sign(dice, 0.2, 0.4))


@situation
def twist_wrong_sign(dice: Random) -> Situation:
    return with_sensor(dice, "twist").fault("twist", scale_error=-2)


@situation
def velocity_frozen(dice: Random) -> Situation:
    return with_sensor(dice, "gnss_velocity").fault("gnss_velocity", frozen=[span(dice, 20, 50)])


@situation
def pose_frozen(dice: Random) -> Situation:
    return with_sensor(dice, "pose").fault("pose", frozen=[span(dice, 20, 50)])
