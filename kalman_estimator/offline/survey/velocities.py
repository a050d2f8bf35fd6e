"""Tells a GNSS velocity from a twist, and holds each sensor of speed against the others."""

from __future__ import annotations

import numpy as np

from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.kinds import FIX, GNSS_VELOCITY, IMU, ODOMETRY, TWIST, words_of
from kalman_estimator.offline.survey.motion import Motion
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import FEWEST, Signal, rms, shared, shares_noise

GNSS_WORDS = {"gnss", "gps", "fix", "navsat", "ublox", "rtk", "doppler", "enu"}
SPAN = 6.0  # s over which the fixes' change is a velocity
MOVING = 3.0  # times the noise of that velocity
SLOWEST = 0.1  # m/s, RMS
AGREES = 0.35  # of the velocity may be left unexplained


def sort_velocities(motion: Motion, draft: Draft) -> None:
    """Each twist stays one, becomes a GNSS velocity, or is left out."""
    for series in motion.odometers:
        if series.kind is TWIST and (why := sort_velocity(series, motion)):
            draft.leave_out(series.name, why)


def sort_velocity(series: Series, motion: Motion) -> str:
    """Why it is left out, if it is."""
    fixes = [each for each in motion.found if each.kind is FIX]
    named = words_of(f"{series.name} {series.frame}") & GNSS_WORDS
    named = named or {series.frame} & {each.frame for each in fixes} - {"", motion.base}
    own = Signal(series.t, series["vx"] + 1j * series["vy"])
    measured, travelled = against_fixes(own, fixes[0]) if fixes else (np.empty(0), np.empty(0))
    in_world = miss(measured, travelled) < AGREES
    # A robot that only drives east has the same velocity in both frames.
    if in_world and rms(measured.imag) > AGREES * rms(measured):
        named = {"by its motion"}
    if named and (in_world or not len(measured)):
        series.kind = GNSS_VELOCITY
        return ""
    if miss(1j * measured.conj(), travelled) < AGREES:
        return "its axes are north and east; have its driver send east, north and up"
    wheels = motion.wheels
    if wheels and shares_noise(Signal(own.t, series["vx"]), Signal(wheels.t, wheels["vx"])):
        return f"it is a copy of {wheels.name}"
    steers = series["wz"].any() and not (series["vy"].any() or series["vz"].any())
    if wheels and steers and not series.claimed():
        return (
            f"it holds only a speed and a turn, so it may be a command or come from {wheels.name}"
        )
    if named and rms(measured.imag) > AGREES * rms(measured):
        return f"it does not match the motion of {fixes[0].name}"
    return ""


def against_fixes(velocity: Signal, fixes: Series) -> tuple[Table, Table]:
    """Its means, and those that the fixes show. Empty unless the robot plainly moved."""
    path, times = Signal(fixes.t, fixes.places), velocity.ticks()
    measured, travelled = shared(velocity.mean(times, SPAN), path.slope(times, SPAN))
    moved = len(measured) >= FEWEST and rms(travelled) > max(MOVING * path.noise() / SPAN, SLOWEST)
    return (measured, travelled) if moved else (measured[:0], travelled[:0])


def miss(values: Table, wanted: Table) -> float:
    """As a share of what is wanted; NaN with nothing to go by."""
    return float(np.median(np.abs(values - wanted))) / rms(wanted) if len(values) else np.nan


def check_odometers(motion: Motion, draft: Draft) -> None:
    for series in motion.odometers:
        if (section := draft.section_of(series.name)) is None:
            continue
        for mistake in series.mistakes:
            text = (
                f"{mistake[0].upper()}{mistake[1:]}. The node corrects that, but mend the driver."
            )
            draft.remark(series.name, text)
        if series.kind is ODOMETRY:
            continue
        has_gyro = any(each.kind is IMU and each.name in motion.turns for each in motion.found)
        if series.kind is TWIST and series.name in motion.turns and not (has_gyro or motion.wheels):
            section.values["axes"] = ["vx", "vy", "vz", "yaw_rate"]
        if doubt := doubt_about(series, motion):
            draft.remark(series.name, doubt)


def doubt_about(series: Series, motion: Motion) -> str:
    velocity = motion.velocities[series.name]
    times = Signal(series.t, series.t).ticks()
    ahead, aside, up = (Signal(series.t, axis).mean(times, 2.0) for axis in velocity.T)
    level = np.hypot(ahead, aside)
    if rms(up) > max(rms(level), SLOWEST):
        return "It shows the robot moving upward, as a camera's optical axes would. Give its 'rpy'."
    if motion.wheels is not None and motion.velocity is not None:
        own, theirs = shared(ahead + 1j * aside, motion.velocity.mean(times, 2.0))
        if len(own) >= FEWEST and rms(theirs) > SLOWEST and miss(own, theirs) > AGREES:
            return f"It disagrees with {motion.wheels.name}. Check its 'rpy' and its scale."
    return ""
