"""Chooses each input's sensor type, from what was fused of it and, failing that, from its name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kalman_estimator.offline.migration import hints
from kalman_estimator.offline.migration.inputs import RATES, VELOCITY, XY, Input
from kalman_estimator.offline.migration.model import Model
from kalman_estimator.offline.migration.stack import Stack

PLANAR_POSE = {"x", "y", "yaw"}
DRIVEN = {"vx", "yaw_rate"}  # what every drive is free to do


class Role(NamedTuple):
    type: str | None  # None: it is left out
    doubt: str = ""  # what was guessed, or why it is left out


CONSTRAINT = Role(None, "a lone vy is the constraint that 'drive: differential' builds in")


def assign_roles(inputs: Sequence[Input], stack: Stack, model: Model) -> dict[Input, Role]:
    roles = {
        each: Role(None, "it seems to be the output of the filter in odom, which is now built in")
        for each in inputs
        if is_chained(each, inputs)
    }
    roles |= dict.fromkeys(find_fixes([e for e in inputs if e not in roles], stack), Role("gnss"))
    rolling = [each for each in inputs if not model.free or "wheel" in each.topic.lower()]
    roles |= find_wheels([each for each in rolling if each not in roles])
    has_fixes = Role("gnss") in roles.values()
    for each in inputs:
        if each not in roles:
            is_imu = each.kind == "imu"
            roles[each] = imu_role(each, model) if is_imu else other_role(each, has_fixes, model)
    if not model.free and all(role.type != "wheel_odometry" for role in roles.values()):
        doubt = "by its name, it does not come from wheels. If it does, set 'type: wheel_odometry'."
        for each, role in roles.items():
            if each.kind == "odom" and role == Role("twist"):
                roles[each] = Role("twist", doubt)
    if not is_free(roles, model):
        for each, role in roles.items():
            if role.type in ("twist", "odometry") and not each.fused & {*PLANAR_POSE, *DRIVEN}:
                roles[each] = Role(
                    None, "it gives only a motion that a ground vehicle does not have"
                )
    return {each: roles[each] for each in inputs}


def is_free(roles: Mapping[Input, Role], model: Model) -> bool:
    """Whether the model can do without a constraint, and nothing shows that one holds."""
    grounded = any(role.type == "wheel_odometry" or role == CONSTRAINT for role in roles.values())
    return model.imu is not None and not grounded


def is_chained(each: Input, inputs: Sequence[Input]) -> bool:
    """Whether the filter in the map took this from the one in odom, in place of its sensors."""
    local = [other for other in inputs if other.in_odom]
    if each.kind != "odom" or each.in_odom or not local:
        return False
    if any(hint.search(each.topic) for hint in (hints.GNSS, hints.TRACKER, hints.LOCALISER)):
        return False
    shared = any(other.in_map for other in local if other.kind != "imu")
    moves = bool(each.fused - each.absolute) and not hints.WHEELS.search(each.topic)
    return bool(hints.FILTERED.search(each.topic)) or (moves and not shared)


def find_fixes(inputs: Sequence[Input], stack: Stack) -> list[Input]:
    """navsat_transform's output is an Odometry that holds only a position."""
    placed = [each for each in inputs if each.kind == "odom" and each.fused & XY]
    bare = [each for each in placed if not each.fused & {"yaw", *VELOCITY, *RATES}]
    named = [each for each in placed if hints.GNSS.search(each.topic)]
    likely = [each for each in named if each in bare or hints.NAVSAT_OUTPUT.search(each.topic)]
    if likely or not stack.navsat:
        return likely
    others = (hints.WHEELS, hints.TRACKER, hints.LOCALISER)
    bare = [each for each in bare if not any(hint.search(each.topic) for hint in others)]
    return named[-1:] or [each for each in bare if each.in_map and not each.in_odom][-1:]


def find_wheels(inputs: Sequence[Input]) -> dict[Input, Role]:
    """Those that are named so, or else the first Odometry that could be."""
    others = (hints.TRACKER, hints.GNSS, hints.LOCALISER)
    moving = [each for each in inputs if each.kind == "odom" and each.fused & {"vx", "x"}]
    possible = [e for e in moving if not any(hint.search(e.topic) for hint in others)]
    if named := [each for each in moving if is_named_wheels(each, each in possible)]:
        return dict.fromkeys(named, Role("wheel_odometry"))
    for each in possible:
        if "vx" in each.fused:
            return {each: Role("wheel_odometry")}
    for each in possible:
        if each.in_odom or not each.absolute_in_map or each.topic.strip("/") == "odom":
            doubt = "it comes from wheels. If it is visual or lidar odometry, set 'type: odometry'."
            return {each: Role("wheel_odometry", doubt)}
    return {}


def is_named_wheels(each: Input, has_no_other_hint: bool) -> bool:
    """The word itself outweighs any other in the name, such as a namespace `gps_rover`."""
    return "wheel" in each.topic.lower() or (
        has_no_other_hint and hints.WHEELS.search(each.topic) is not None
    )


def imu_role(each: Input, model: Model) -> Role:
    # The booleans are in the sensor's frame, so any of the rates can be the robot's yaw rate.
    if each.fused & {*RATES} or each is model.imu:
        return Role("imu")
    if "yaw" not in each.fused:
        return Role(
            None, "neither its yaw nor its gyro was fused. To use it, add it as 'type: imu'"
        )
    has_antennas = hints.GNSS.search(each.topic) and each.fused == {"yaw"}  # else it is an INS
    is_compass = has_antennas or hints.COMPASS.search(each.topic)
    if is_compass and "yaw" in each.absolute:
        return Role("heading", "by its name, it gives only a heading. If not, set 'type: imu'.")
    return Role("imu")


def other_role(each: Input, has_fixes: bool, model: Model) -> Role:
    if each.fused & XY or ("yaw" in each.fused and not each.fused & DRIVEN):
        return pose_role(each, has_fixes)
    if each.fused & {*DRIVEN, "vy"} == {"vy"} and not model.free:
        return CONSTRAINT
    if "z" in each.fused & model.pose_axes and not each.fused & DRIVEN:
        return Role("pose" if "z" in each.absolute else "odometry")  # a depth or an altitude
    if not each.fused & model.twist_axes:
        what = "but roll or pitch" if model.imu else "in the plane"
        return Role(None, f"nothing {what} was fused of it")
    if each.kind == "twist" and each.fused >= {"vx", "vy"} and hints.GNSS.search(each.topic):
        doubt = "by its name, it is east and north. If it is forward and left, set 'type: twist'."
        return Role("gnss_velocity", doubt)
    return Role("twist")


def pose_role(each: Input, has_fixes: bool) -> Role:
    """`pose` is for what does not drift, and a pose that was fused in odom is taken to drift."""
    is_localiser = hints.LOCALISER.search(each.topic) or hints.GNSS.search(each.topic)
    if not each.absolute & PLANAR_POSE:
        return Role("odometry")
    if each.kind == "pose" and (is_localiser or not each.fused & XY):
        return Role("pose")
    drifts = has_fixes and hints.TRACKER.search(each.topic) and not is_localiser
    if each.absolute_in_map & PLANAR_POSE and not each.in_odom & PLANAR_POSE and not drifts:
        doubt = "its poses are in the map. If they drift, set 'type: odometry' and remove 'axes'."
        return Role("pose", "" if is_localiser else doubt)
    doubt = "its poses drift, so only their changes count. If they do not, set 'type: pose'."
    return Role("odometry", doubt)
