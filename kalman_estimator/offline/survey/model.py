"""Proposes the inertial model where the bag shows what the planar one cannot follow."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.gyros import Gyro
from kalman_estimator.offline.survey.kinds import GNSS_VELOCITY, RANGE
from kalman_estimator.offline.survey.motion import Motion, is_turning
from kalman_estimator.offline.survey.signals import FEWEST, correlation, rms
from kalman_estimator.offline.survey.travel import (
    SPAN,
    crab_angle,
    felt_share,
    heave,
    hilliness,
    rocking,
    travel_of,
    vertical_acceleration,
    vertical_acceleration_by,
)

SLOWEST_IMU = 24.0  # Hz; a slower one aliases too much vibration
ROCKING = math.radians(5)  # a car shows 1° to 2°, and a small rover on rough ground 3°
STEADY = math.radians(0.5)  # too little to have banked
CRABBING = math.radians(20)  # poor fixes on a slow robot show 15°
SLIDING = math.radians(8)  # a car shows 2°
HEAVING = 0.15  # of the level speed
FELT = 0.5  # of the centripetal acceleration
CLIMBING = 0.04  # m/s², RMS, on level ground
BY_TILTING = 1.2  # m/s² more for each radian of rocking, as hills are not explained exactly
HILLY = 0.04  # rise over run, as a σ
GRIPPING = 0.8  # the correlation of the wheels' yaw rate with the gyro's


def sign_of_free_motion(motion: Motion, gyros: list[Gyro]) -> str:
    """What shows that the body flies, swims or is carried, if anything does."""
    if not gyros or gyros[0].in_degrees or (motion.wheels and not motion.wheels["vz"].any()):
        return ""
    gyro = gyros[0]
    if (tilting := rocking(gyro.series.t, gyro.rates)) > ROCKING:
        return f"it tilts by {math.degrees(tilting):.0f}° in a usual {SPAN:.0f} s"
    for series in motion.odometers:
        velocity = motion.velocities[series.name]
        is_optical = rms(velocity[:, 2]) > rms(velocity[:, 0] + 1j * velocity[:, 1])
        if not is_optical and heave(series.t, velocity) > HEAVING:
            return f"{series.name} shows it moving up and down"
    if motion.odometers or (travel := travel_of(motion)) is None:
        return ""
    # Under either sign, as the gyro's may yet prove wrong.
    crabs = [crab_angle(travel, turn) or 0.0 for turn in (gyro.turn, gyro.turn.negated())]
    if min(crabs) > CRABBING:
        return f"its course strays from its heading by {math.degrees(min(crabs)):.0f}°"
    felt = felt_share(travel, gyro.turn, gyro.level_force)
    if felt is not None and felt < FELT and tilting > STEADY:
        return "it banks in bends"
    lift = vertical_acceleration(gyro.series.t, gyro.rates, travel.speed, gyro.forces)
    if motion.fixes:  # vibration can fake it, which good heights would show
        lift = min(lift, vertical_acceleration_by(motion.fixes))
    if lift > CLIMBING + BY_TILTING * tilting:
        return "it climbs and sinks without pitching"
    return ""


def choose_model(motion: Motion, gyros: list[Gyro], draft: Draft) -> None:
    gyros = [each for each in gyros if each.name not in draft.left_out]
    aids = (
        each.kind in (GNSS_VELOCITY, RANGE)
        for each in motion.found
        if each.name not in draft.left_out
    )
    if not gyros or not (motion.fixes or motion.odometers or any(aids)):
        return
    gyro = max(gyros, key=lambda each: (not why_unfit(each, motion, draft), each.series.rate))
    if not (seen := "it moves freely" if motion.free else sign_on_the_ground(motion, gyro)):
        return
    if why := why_unfit(gyro, motion, draft):
        if gyro.has_accelerometer:
            text = f"model: inertial would suit this robot, as {seen}. But {gyro.name} {why}."
            draft.remark("", text, bool(motion.free))
        return
    draft.top.values["model"] = "inertial"
    text = f"The model is inertial, as {seen}, and {gyro.name} is a sound six-axis IMU."
    draft.remark("", text, False)
    draft.let_drive(gyro.name)
    if motion.free and motion.wheels and (section := draft.section_of(motion.wheels.name)):
        section.values["type"] = "twist"  # which fuses its vertical speed too
    elif not (motion.free or motion.odometers) and slides(motion):
        draft.top.values["drive"] = "omni"
        draft.remark("", "Its course does not quite follow its heading: drive is omni.", False)


def sign_on_the_ground(motion: Motion, gyro: Gyro) -> str:
    """What the planar model would miss of a ground vehicle, if anything."""
    if motion.speed is not None:
        slope = hilliness(gyro.series.t, gyro.rates, motion.speed, gyro.level_force)
        return f"the ground has slopes of {slope:.0%}" * (slope > HILLY)
    travel = travel_of(motion)
    moves = travel is not None and np.isfinite(travel.moving(gyro.turn.ticks())).sum() >= FEWEST
    return "no wheels give its speed between fixes" if moves else ""


def why_unfit(gyro: Gyro, motion: Motion, draft: Draft) -> str:
    """Why an IMU cannot drive the inertial model, if it cannot."""
    series, section = gyro.series, draft.section_of(gyro.name)
    if gyro.fault or not gyro.feels_gravity:
        return gyro.fault or "has no accelerometer"
    if not (np.ptp(series.vectors("w"), axis=0).all() and np.ptp(gyro.forces.values, axis=0).all()):
        return "does not measure all six axes"
    if gyro.in_degrees:
        return "seems to give its rates in degrees a second"
    if series.rate < SLOWEST_IMU:
        return f"runs at only {series.rate:.3g} Hz"
    if section and section.values.get("use_tilt") is False:
        return "needs its signs and its 'rpy' put right first"
    if motion.wheels and not motion.free and wheels_skid(motion, gyro):
        return f"does not show the turns that {motion.wheels.name} reports, as when wheels skid"
    travel = None if motion.free else travel_of(motion)
    felt = travel and felt_share(travel, gyro.turn, gyro.level_force)
    return "does not feel the bends" if felt is not None and felt < FELT else ""


def wheels_skid(motion: Motion, gyro: Gyro) -> bool:
    """Whether no scale reconciles the yaw rates. Such wheels are no check on an IMU."""
    wheels, times = motion.turn(motion.wheels), gyro.turn.ticks()
    if wheels is None or not is_turning(wheels):
        return False
    return abs(correlation(wheels.mean(times, SPAN), gyro.turn.mean(times, SPAN))) < GRIPPING


def slides(motion: Motion) -> bool:
    """Whether the fixes show more sideways motion than a constraint against it would bear."""
    travel, turns = travel_of(motion), motion.turning_sensors()
    return bool(travel and turns and (crab_angle(travel, turns[0][1]) or 0.0) > SLIDING)
