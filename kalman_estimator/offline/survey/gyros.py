"""How each IMU is mounted, whether it is the odometry's own gyro, and which way each one turns."""

from __future__ import annotations

import cmath
import math

import numpy as np
from transforms3d.axangles import axangle2mat
from transforms3d.euler import euler2mat, mat2euler

from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.accelerometers import WRONG_SIGN, accelerometer_fault
from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.kinds import COMMAND, COMMAND_TYPES
from kalman_estimator.offline.survey.motion import Motion, is_turning
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import (
    Signal,
    correlation,
    rms,
    same_samples,
    shared,
)
from kalman_estimator.offline.survey.travel import travel_of

SLIGHT, TIPPED = math.radians(3), math.radians(30)  # leans; no road is as steep as the second
SQUARE = math.radians(8)  # this close to a right angle, a tipped IMU is mounted at one
FASTEST_TURN = math.tau  # rad/s, kept up for a second
HILL = 10.0  # s for which the ground leans one way
ALIKE = 0.6  # correlation
UPSIDE_DOWN = np.diag([1.0, -1.0, -1.0])
Z = np.array([0.0, 0.0, 1.0])


class Gyro:
    """An IMU, and its rotation in the base frame as far as it is known."""

    def __init__(self, series: Series, motion: Motion) -> None:
        self.series, self.name = series, series.name
        self.in_tf = series.frame != motion.base and (
            motion.transforms.find(series.frame, motion.base) is not None
        )
        self.rotation: Table = motion.mount(series.frame)[:3, :3]
        forces = series.vectors("a")
        felt = np.isfinite(forces[:, 0])
        self.feels_gravity = bool(felt.mean() > 0.5)
        self.has_accelerometer = bool(np.isfinite(series["force"]).mean() > 0.5)
        self.fault = accelerometer_fault(series)
        self._t, self._forces = series.t[felt], forces[felt]
        self.up = self.rotation @ self._forces.mean(axis=0) if self.feels_gravity else Z
        self.lean = angle_between(self.up, Z)
        self.is_inverted = self.lean > math.pi - TIPPED  # or its accelerometer has the wrong sign
        if self.lean > TIPPED:
            self.rotation = levelling(squared(self.up)) @ self.rotation

    @property
    def rates(self) -> Table:
        """About the base's axes."""
        return np.asarray(self.series.vectors("w") @ self.rotation.T)

    @property
    def forces(self) -> Signal:
        return Signal(self._t, self._forces @ self.rotation.T)

    @property
    def turn(self) -> Signal:
        return Signal(self.series.t, self.rates[:, 2])

    @property
    def level_force(self) -> Signal:
        """Forward + i × left."""
        return Signal(self._t, self.forces.values @ [1, 1j, 0])

    @property
    def in_degrees(self) -> bool:
        """Whether it turns faster than any robot could in rad/s."""
        (rates,) = shared(self.turn.mean(self.turn.ticks()))
        return len(rates) > 0 and bool(np.quantile(np.abs(rates), 0.95) > FASTEST_TURN)


def check_gyros(gyros: list[Gyro], motion: Motion, draft: Draft) -> None:
    motion.turns |= {gyro.name: gyro.turn.values for gyro in gyros}
    for gyro in gyros:
        if why := why_not_fused(gyro, motion):
            draft.leave_out(gyro.name, why)
            del motion.turns[gyro.name]
    gyros = [gyro for gyro in gyros if gyro.name in motion.turns]
    wrong = wrong_signs(gyros, motion)
    for name in wrong:
        motion.turns[name] = -motion.turns[name]
    for series in motion.odometers:
        if series.name in wrong and series.mistakes:  # with an 'rpy' those would stay
            set_keys(draft, series.name, use_yaw_rate=False)
            text = f"Its poses turn the wrong way, going by {wrong[series.name]}."
            draft.remark(series.name, f"{text} Its yaw rate is not used until they are put right.")
        elif series.name in wrong:
            mirrored = UPSIDE_DOWN @ motion.mount(series.mounted_as)[:3, :3]
            mirror(series.name, mirrored, wrong[series.name], draft)
    for gyro in gyros:
        if gyro.fault:
            draft.remark(gyro.name, f"It {gyro.fault}. Mend the driver, or use its raw topic.")
        if gyro.name in wrong and gyro.is_inverted:  # the gyro was right as it stood
            gyro.fault = WRONG_SIGN
            set_keys(draft, gyro.name, rpy=rpy_of(motion.mount(gyro.series.frame)[:3, :3]))
            set_keys(draft, gyro.name, use_tilt=False)
            text = f"It {WRONG_SIGN}. It is not upside down, going by {wrong[gyro.name]}."
            draft.remark(
                gyro.name, f"{text} Remove 'rpy' and 'use_tilt' once the driver is mended."
            )
        elif gyro.name in wrong:
            mirror(gyro.name, UPSIDE_DOWN @ gyro.rotation, wrong[gyro.name], draft)
            # Its accelerometer would now say that the robot is upside down.
            set_keys(draft, gyro.name, use_tilt=False)
        elif gyro.feels_gravity:
            mount_by_gravity(gyro, motion, draft)


def why_not_fused(gyro: Gyro, motion: Motion) -> str:
    own, wheels = gyro.turn, motion.turn(motion.wheels)
    if motion.wheels is None or wheels is None:
        return ""
    if same_samples(own, wheels):
        return f"{motion.wheels.name} carries the same gyro, which must not count twice"
    if not is_turning(wheels):
        return ""
    mine, theirs = shared(own.mean(own.ticks()), wheels.mean(own.ticks()))
    if abs(correlation(mine, theirs)) > ALIKE and 30 < mine.std() / theirs.std() < 100:
        return "its rates are in degrees a second; have its driver send rad/s"
    if len(mine) and mine.std() < 0.1 * theirs.std():
        return "it shows no turn when the wheels do; if it is on its side, add it with its 'rpy'"
    return ""


def wrong_signs(gyros: list[Gyro], motion: Motion) -> dict[str, str]:
    """The topics whose yaw rate is mirrored, each with the evidence."""
    turns = {each.name: turn for each, turn in motion.turning_sensors()}
    signs = {name: motion.sign_by_course(turn) for name, turn in turns.items()}
    known = {name: (sign, "the course of the fixes") for name, sign in signs.items() if sign}
    if not known:
        signs = {name: sign_by_commands(turn, motion) for name, turn in turns.items()}
        # Commands may be mirrored themselves, so they only settle a dispute.
        if {1, -1} <= set(signs.values()):
            known = {name: (sign, "the commands") for name, sign in signs.items() if sign}
    if not known and len(turns) > 1:
        upright = (gyro for gyro in gyros if not gyro.is_inverted)
        sure = [gyro.name for gyro in upright if gyro.feels_gravity or gyro.in_tf]
        if sure:
            known = {sure[0]: (1, f"{sure[0]}, which knows which way is up")}
        else:
            name = list(turns)[-1]
            known = {name: (1, f"{name} (a guess: nothing else tells which of them is right)")}
    for name in turns.keys() - known.keys() if known else ():
        other, (sign, evidence) = next(iter(known.items()))
        known[name] = sign * agreement(turns[name], turns[other]), evidence
    return {name: evidence for name, (sign, evidence) in known.items() if sign < 0}


def agreement(first: Signal, second: Signal) -> int:
    alike = correlation(first.mean(first.ticks()), second.mean(first.ticks())).real
    return int(np.sign(alike)) if abs(alike) > ALIKE and is_turning(first) else 0


def sign_by_commands(turn: Signal, motion: Motion) -> int:
    commands = (each for each in motion.found if each.kind is COMMAND)
    twists = [each for each in commands if COMMAND_TYPES[each.topic.type].startswith("twist")]
    return int(np.sign(sum(agreement(turn, Signal(each.t, each["angular"])) for each in twists)))


def mirror(topic: str, rotation: Table, evidence: str, draft: Draft) -> None:
    set_keys(draft, topic, rpy=rpy_of(rotation))
    draft.remark(
        topic,
        f"Its yaw rate has the wrong sign, going by {evidence}. "
        "'rpy' turns it over; remove that once the driver or the mounting is put right.",
    )


def mount_by_gravity(gyro: Gyro, motion: Motion, draft: Draft) -> None:
    section, lean = draft.section_of(gyro.name), f"{math.degrees(gyro.lean):.0f}°"
    facing = facing_of(gyro, motion)
    turned = axangle2mat(Z, facing or 0.0)
    if gyro.lean > TIPPED:
        against = "what /tf_static says" if gyro.in_tf else "level"
        text = f"Gravity shows it to be {lean} from {against}, so 'rpy' gives its mounting."
        set_keys(draft, gyro.name, rpy=rpy_of(turned @ gyro.rotation))
        if motion.free and gyro.is_inverted:
            text += " If it is not upside down, its accelerometer has the wrong sign."
        if facing is None and not motion.free:
            set_keys(draft, gyro.name, use_tilt=False)
            text += " The drive does not show which way it faces, so slopes are not corrected for."
        draft.remark(gyro.name, text)
    elif gyro.lean > SLIGHT and section and not motion.free:
        rpy = rpy_of(turned @ levelling(gyro.up) @ gyro.rotation)
        if leans_with_the_robot(gyro):
            section.values["rpy"] = rpy
            draft.remark(gyro.name, f"Gravity shows it to be {lean} from level, as 'rpy' says.")
        else:
            section.offers["rpy"] = rpy
            text = f"Gravity shows it to be {lean} from level. Set 'rpy' unless the ground sloped."
            draft.remark(gyro.name, text, False)
    elif facing and not gyro.in_tf:
        set_keys(draft, gyro.name, rpy=rpy_of(turned @ gyro.rotation))
        text = (
            f"Its accelerations show it to be turned by {math.degrees(facing):.0f}°, as in 'rpy'."
        )
        draft.remark(gyro.name, text)


def facing_of(gyro: Gyro, motion: Motion) -> float | None:
    """The quarter turns about the vertical that make it feel what the wheels or the fixes do."""
    speed = motion.speed or ((travel := travel_of(motion)) and travel.speed)
    if speed is None or motion.free:
        return None
    turn = gyro.turn
    times = turn.ticks()
    expected = speed.slope(times) + 1j * speed.mean(times) * turn.mean(times)
    # Changes from one second to the next, in which slopes count for little.
    felt = gyro.level_force.mean(times)
    alike = correlation(felt[2:] - felt[:-2], expected[2:] - expected[:-2])
    if abs(alike) < max(ALIKE / 2, 5 / math.sqrt(len(times))):  # bumps hide much of it
        return None
    angle = cmath.phase(alike)
    square = round(angle / (math.pi / 2)) * math.pi / 2
    # The σ of a regression's angle. The changes overlap, so about three count as one sample.
    sigma = math.sqrt(max(abs(alike) ** -2 - 1, 0.0) / (2 * len(times) / 3))
    return square if abs(angle - square) < max(2 * SQUARE, 3 * sigma) else angle


def leans_with_the_robot(gyro: Gyro) -> bool:
    """A slope's lean changes as the robot turns round, and a mounting's does not."""
    times = gyro.turn.ticks()
    heading, felt = shared(gyro.turn.integral().at(times), gyro.level_force.mean(times))
    if not len(felt) or abs(np.exp(1j * heading).mean()) > 0.8:
        return False
    hills = (times[-1] - times[0]) / HILL  # a short drive does not average them out
    return bool(rms(felt - felt.mean()) < abs(felt.mean()) * min(math.sqrt(hills) / 3, 1.0))


def angle_between(first: Table, second: Table) -> float:
    return math.atan2(float(np.linalg.norm(np.cross(first, second))), float(first @ second))


def squared(up: Table) -> Table:
    axis = np.sign(up) * (np.abs(up) == np.abs(up).max())
    return np.asarray(axis) if angle_between(up, axis) < SQUARE else up


def levelling(up: Table) -> Table:
    """The roll and pitch that bring `up` onto z."""
    x, y, z = up.tolist()
    return np.asarray(euler2mat(math.atan2(y + 0.0, z + 0.0), math.atan2(-x, math.hypot(y, z)), 0))


def rpy_of(rotation: Table) -> list[float]:
    return [round(angle, 4) + 0.0 for angle in mat2euler(np.round(rotation, 9) + 0.0)]


def set_keys(draft: Draft, topic: str, **values: object) -> None:
    if section := draft.section_of(topic):
        section.values |= values
