"""Which way each orientation's yaw turns, and where its zero is."""

from __future__ import annotations

import cmath
import math

import numpy as np

from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.draft import Draft, Section
from kalman_estimator.offline.survey.gyros import agreement
from kalman_estimator.offline.survey.kinds import HEADING, IMU, words_of
from kalman_estimator.offline.survey.motion import Motion
from kalman_estimator.offline.survey.roles import is_oriented
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import Signal, shared
from kalman_estimator.offline.survey.velocities import GNSS_WORDS, against_fixes
from kalman_estimator.sensors.mounts import Mount, rows
from kalman_estimator.sensors.orientation import orientation_in_enu, yaw_of_base
from kalman_estimator.wire.messages import Quaternion

ABSOLUTE_WORDS = {"heading", "compass", "navheading", "attitude", *GNSS_WORDS}
SLIGHT = math.radians(8)  # an offset that a short drive cannot tell from none
COHERENT = 0.8  # of the travel lies along the yaw plus its offset
QUARTER = math.pi / 2


def yaws(series: Series, motion: Motion, ned: bool = False) -> Table:
    """Of the base, from east; NaN for a message that has none."""
    mount = Mount(rotation=rows(motion.mount(series.frame)[:3, :3]))
    return np.array(
        [
            yaw_of_base(orientation_in_enu(Quaternion(*q), ned, mount), mount)
            if math.isfinite(q[0])
            else math.nan
            for q in series.quaternions.tolist()
        ]
    )


def yaw_signal(series: Series, motion: Motion, ned: bool) -> Signal:
    t, values = shared(series.t, yaws(series, motion, ned))
    return Signal(t, np.unwrap(values))


def check_headings(motion: Motion, draft: Draft) -> None:
    imus = [each for each in motion.found if each.kind is IMU and is_oriented(each)]
    for series in [*imus, *(each for each in motion.found if each.kind is HEADING)]:
        if (section := draft.section_of(series.name)) is None:
            continue
        same = [each for each in imus if each.frame == series.frame and each is not series]
        if series.kind is HEADING and same and not words_of(series.name) & ABSOLUTE_WORDS:
            draft.leave_out(series.name, f"it looks like the orientation of {same[0].name}")
            continue
        ned = series.frame.endswith("_ned")
        if is_mirrored(series, motion, ned):
            ned = not ned
            section.values["convention"] = "ned" if ned else "enu"
            axes = "north-east-down" if ned else "east-north-up"
            draft.remark(
                series.name, f"Its yaw turns as an orientation in {axes} axes does.", False
            )
        if series.kind is HEADING:
            place_zero(series, offset_of(yaw_signal(series, motion, ned), motion), section, draft)


def is_mirrored(series: Series, motion: Motion, ned: bool) -> bool:
    yaw = yaw_signal(series, motion, ned)
    times = yaw.ticks(0.2)
    rate = Signal(*shared(times, yaw.slope(times, 0.4)))
    if signs := sum(agreement(rate, turn) for _, turn in motion.turning_sensors()):
        return signs < 0
    if series.kind is not HEADING:
        return False
    own, other = offset_of(yaw, motion), offset_of(yaw_signal(series, motion, not ned), motion)
    # On a straight drive either fits, but only one without an offset.
    return other is not None and (own is None or abs(other) < SLIGHT < abs(own) - SLIGHT)


def offset_of(yaw: Signal, motion: Motion) -> float | None:
    """What must be added to the yaw, for the robot to travel as its fixes do."""
    body = motion.velocity
    if motion.free and body is None:  # it need not travel the way that it faces
        return None
    forward = Signal(*shared(yaw.t, np.exp(1j * yaw.values) * (body.at(yaw.t) if body else 1.0)))
    if motion.fixes is None or not len(forward.t):
        return None
    expected, travelled = against_fixes(forward, motion.fixes)
    products = travelled * expected.conj()
    coherent = len(products) and abs(products.sum()) > COHERENT * np.abs(products).sum()
    return cmath.phase(products.sum()) if coherent else None


def place_zero(series: Series, offset: float | None, section: Section, draft: Draft) -> None:
    if offset is None:
        text = "It is taken as a heading with 0 at east, which this drive cannot confirm."
        draft.remark(series.name, f"{text} If its zero is elsewhere, set 'yaw_offset'.", False)
        return
    if abs(offset) < SLIGHT:
        return
    square = round(offset / QUARTER) * QUARTER
    is_square = abs(offset - square) < SLIGHT
    text = f"Its yaw is {abs(math.degrees(offset)):.0f}° from the direction of travel"
    absolute = is_square or words_of(f"{series.name} {series.frame}") & ABSOLUTE_WORDS
    if not absolute and "Imu" in series.topic.type:
        section.values |= {"type": "imu", "relative_yaw": True}
        draft.remark(series.name, f"{text}, so only its changes count.", False)
        return
    section.values["yaw_offset"] = round(square if is_square else offset, 4)
    cause = ", as with swapped antennas" * (is_square and abs(square) > 3)
    draft.remark(series.name, f"{text}{cause}. 'yaw_offset' corrects that.")
