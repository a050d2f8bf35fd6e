"""The situations that a robot gets into. Each draws its robot, and the size of its fault."""

from __future__ import annotations

import math
from collections.abc import Callable
from random import Random

import draws
from draws import Situation, between, displacement, either_sign, indoors, outdoors, phase, span

from kalman_estimator.sim.driver import SETTLING as BRAKING_MARGIN

Draw = Callable[[Random], Situation]

SITUATIONS: dict[str, Draw] = {}
RTK = ("rtk",)


def situation(draw: Draw) -> Draw:
    SITUATIONS[draw.__name__] = draw
    return draw


# No fault


@situation
def cruising(dice: Random) -> Situation:
    robot = outdoors(dice)
    robot.motion["stop_share"] = 0
    if lacking := dice.choice([None, None, "wheels", "gyro"]):
        del robot.sensors[lacking]
    return robot


@situation
def stop_and_go(dice: Random) -> Situation:
    robot = outdoors(dice)
    robot.motion |= {"stop_share": 0.4, "parked": [span(dice, 5, 15)]}
    return robot


@situation
def reversing(dice: Random) -> Situation:
    robot = outdoors(dice, fastest=4)
    if dice.random() < 0.5:
        robot.motion["reverse"] = True
    else:
        speed = robot.motion["top_speed"]
        robot.motion["legs"] = draws.back_and_forth(dice, speed, dice.uniform(5, 40))
    return robot


@situation
def spinning_on_the_spot(dice: Random) -> Situation:
    robot = outdoors(dice, fastest=2)
    spins = [*dice.choice([[], [(0, 15)]]), span(dice, 10, 30)]
    robot.motion |= {"spins": spins, "turn_rate": dice.uniform(0.5, 1.5)}
    return robot


@situation
def long_wait(dice: Random) -> Situation:
    robot, wait = outdoors(dice), dice.uniform(120, 240)
    robot.motion["parked"] = [(0, wait)]
    robot.duration = wait + 60
    return robot


@situation
def start_at_speed(dice: Random) -> Situation:
    robot = outdoors(dice, slowest=3)
    robot.motion["start_speed"] = robot.motion["top_speed"]
    return robot


@situation
def rtk_alone(dice: Random) -> Situation:
    robot = outdoors(dice, kinds=RTK)
    del robot.sensors["wheels"], robot.sensors["gyro"]
    robot.motion["parked"] = dice.choice([[], [(0, 25)]])
    return robot


@situation
def sideslip(dice: Random) -> Situation:
    """With RTK, since the error of other receivers hides it."""
    robot = outdoors(dice, slowest=5, kinds=RTK)
    robot.motion["sideslip"] = dice.uniform(0.005, 0.015)
    return robot


@situation
def tunnel(dice: Random) -> Situation:
    robot = outdoors(dice)
    start, end = span(dice, 180, 180)
    robot.sensors["gnss"]["outages"] = [(start, end)]
    robot.scored_from, robot.duration = end + 3, end + 40
    return robot


@situation
def noiseless(dice: Random) -> Situation:
    robot = outdoors(dice)
    robot.sensors["gnss"] |= {"sigma": 0, "drift": 0}
    errors = ("sigma", "sigma_yaw_rate", "scale_error", "yaw_rate_scale_error")
    robot.sensors["wheels"] |= dict.fromkeys(errors, 0)
    errors = ("sigma", "sigma_acceleration", "sigma_orientation", "gyro_scale_error")
    robot.sensors["gyro"] |= {**dict.fromkeys(errors, 0), "gyro_bias": [0, 0, 0]}
    return robot


@situation
def better_than_claimed(dice: Random) -> Situation:
    robot = outdoors(dice)
    gnss = robot.sensors["gnss"]
    gnss["claimed_sigma"] = draws.error_of(gnss) * between(dice, 3, 30)
    return robot


# Fixes


@situation
def rtk_to_float(dice: Random) -> Situation:
    robot, (start, end) = outdoors(dice, kinds=RTK), span(dice, 20, 50)
    gnss = robot.sensors["gnss"]
    floating = {"sigma": between(dice, 0.02, 0.1), "drift": between(dice, 0.2, 1)}
    phases = phase(gnss, start, end, **floating, status=min(gnss["status"], 1))
    return robot.fault("gnss", start, phases=phases)


@situation
def false_rtk_fix(dice: Random) -> Situation:
    robot, (start, end) = outdoors(dice, kinds=RTK), span(dice, 5, 30)
    offset = displacement(dice, between(dice, 0.2, 3))
    phases = phase(robot.sensors["gnss"], start, end, offset=offset)
    return robot.fault("gnss", start, phases=phases)


@situation
def multipath_step(dice: Random) -> Situation:
    robot, (start, end) = outdoors(dice, kinds=("drifting", "white")), span(dice, 5, 30)
    gnss = robot.sensors["gnss"]
    offset = displacement(dice, draws.error_of(gnss) * between(dice, 4, 20))
    return robot.fault("gnss", start, phases=phase(gnss, start, end, offset=offset))


@situation
def frozen_receiver(dice: Random) -> Situation:
    robot, frozen = outdoors(dice), span(dice, 10, 40)
    return robot.fault("gnss", frozen[0], frozen=[frozen])


@situation
def one_of_two_frozen(dice: Random) -> Situation:
    robot = frozen_receiver(dice)
    second = draws.receiver(dice, dice.choice(draws.RECEIVERS))
    robot.sensors["gnss_2"] = second | {"topic": "gnss_2/fix"}
    return robot


@situation
def late_stamps(dice: Random) -> Situation:
    return outdoors(dice).fault("gnss", delay=between(dice, 0.1, 1))


# Wheels


@situation
def wheels_lag(dice: Random) -> Situation:
    return outdoors(dice).fault("wheels", delay=between(dice, 0.1, 1))


@situation
def wheels_read_zero(dice: Random) -> Situation:
    robot, (start, end) = outdoors(dice), span(dice, 20, 60)
    return robot.fault("wheels", start, decoupled=[{"start": start, "end": end}])


@situation
def wheels_spin_in_the_air(dice: Random) -> Situation:
    """The robot runs aground, and its wheels go on at a cruising speed."""
    robot, (start, end) = outdoors(dice, fastest=3), span(dice, 15, 35)
    speed = robot.motion["top_speed"]
    # The driver brakes this long before it is to be parked.
    braking = BRAKING_MARGIN + speed / robot.motion["acceleration"]
    robot.motion["parked"] = [(start + braking, end)]
    spin = {"start": start, "end": end, "speed": speed * dice.uniform(0.5, 1)}
    return robot.fault("wheels", start, decoupled=[spin])


@situation
def wheels_unsigned(dice: Random) -> Situation:
    robot, onset = outdoors(dice, fastest=4), dice.uniform(30, 50)
    robot.motion["legs"] = draws.back_and_forth(dice, robot.motion["top_speed"], onset)
    return robot.fault("wheels", onset, unsigned=True)


@situation
def carried(dice: Random) -> Situation:
    robot, (start, end) = outdoors(dice, fastest=2), span(dice, 10, 25)
    forward, left, _ = displacement(dice, dice.uniform(0.6, 1.4))
    turn = either_sign(dice, 0.5, math.pi) / (end - start)
    robot.motion["carried"] = [
        {"start": start, "end": end, "speed": forward, "sideways": left, "yaw_rate": turn}
    ]
    return robot.fault("wheels", start)


# Gyro


@situation
def gyro_stuck(dice: Random) -> Situation:
    robot, onset = outdoors(dice), dice.uniform(35, 60)
    return robot.fault("gyro", onset, frozen=[(onset, robot.duration)])


@situation
def gyro_clipped(dice: Random) -> Situation:
    robot = outdoors(dice)
    limit = draws.fastest_turn(robot.motion["top_speed"]) * dice.uniform(0.25, 0.6)
    return robot.fault("gyro", gyro_limit=limit)


@situation
def gyro_warming_up(dice: Random) -> Situation:
    bias = [0, 0, either_sign(dice, 0.01, 0.05)]
    return outdoors(dice).fault("gyro", warmup_bias=bias, warmup_time=dice.uniform(30, 120))


@situation
def gyro_wrong_sign(dice: Random) -> Situation:
    return outdoors(dice).fault("gyro", gyro_scale_error=-2)


@situation
def gyro_wrong_unit(dice: Random) -> Situation:
    """Degrees a second, or radians converted to radians once more."""
    scale = dice.choice([math.degrees(1), math.degrees(1), math.radians(1)])
    return outdoors(dice).fault("gyro", gyro_scale_error=scale - 1)


# Beacons


@situation
def beacon_offsets(dice: Random) -> Situation:
    robot = indoors(dice)
    offsets = {name: dice.uniform(-0.3, 0.6) for name in robot.sensors["uwb"]["beacons"]}
    return robot.fault("uwb", offsets=offsets)


@situation
def beacon_misplaced(dice: Random) -> Situation:
    robot = indoors(dice)
    name, listed = dice.choice(list(robot.sensors["uwb"]["beacons"].items()))
    place = [a + b for a, b in zip(listed, displacement(dice, 1.0), strict=True)]
    return robot.fault("uwb", moved={name: place})


@situation
def beacons_blocked(dice: Random) -> Situation:
    return _blocked(dice, onset=dice.uniform(35, 60))


@situation
def beacons_blocked_from_start(dice: Random) -> Situation:
    return _blocked(dice, onset=0.0)


def _blocked(dice: Random, onset: float) -> Situation:
    """One or two beacons, so that at least three are left."""
    count = dice.choice([1, 2])
    robot = indoors(dice, least_beacons=3 + count)
    names = dice.sample(list(robot.sensors["uwb"]["beacons"]), count)
    excess = between(dice, 0.5, 3)
    return robot.fault("uwb", onset, blocked=names, blocked_at=onset, blocked_excess=excess)


# Twins of failures on real robots


@situation
def wait_among_long_ranges(dice: Random) -> Situation:
    robot = indoors(dice)
    robot.motion["parked"] = [(0, 60)]
    robot.duration = 120
    return robot.fault("uwb", scale_error=0.07, sigma=0.55)


@situation
def parked_wheels_offset(dice: Random) -> Situation:
    robot = outdoors(dice)
    robot.motion["parked"] = [dice.choice([(0, 60), span(dice, 40, 50)])]
    return robot.fault("wheels", parked_speed=-0.02)


@situation
def one_of_two_sonars(dice: Random) -> Situation:
    speed, length = between(dice, 0.3, 1.5), dice.uniform(5, 9)
    motion = {"top_speed": speed, "start": [dice.uniform(3, 5), 0, 0], "area": [0.3, 0, length, 0]}
    sonar = {
        "type": "range",
        "sigma": between(dice, 0.01, 0.1),
        "claimed_sigma": dice.choice([None, 0]),
        "outlier_share": 0,
    }
    sensors = {"sonar": sonar, "sonar_2": sonar | {"topic": "range_2"}}
    if dice.random() < 0.5:
        sensors["wheels"] = draws.wheels(dice, speed)
    # Either may come first in the configuration.
    return Situation(motion, sensors, model="track").fault(
        dice.choice(["sonar", "sonar_2"]),
        delay=0.5,
        dead_zone=dice.uniform(1.2, 2),
        dead_zone_reading=5,
    )
