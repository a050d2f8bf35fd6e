"""Chooses the model, and with it what becomes of the third dimension and of acceleration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from kalman_estimator.offline.migration import hints
from kalman_estimator.offline.migration.inputs import (
    ACCELERATION,
    OUT_OF_PLANE,
    RATES,
    VERTICAL,
    Input,
    listed,
)
from kalman_estimator.offline.migration.stack import Stack, frame
from kalman_estimator.offline.survey.draft import Draft


class Model(NamedTuple):
    imu: Input | None = None  # the one that drives the inertial model; None: it is planar
    free: str = ""  # what shows that the robot flies, swims or walks, if anything does

    @property
    def pose_axes(self) -> set[str]:
        return {"x", "y", "yaw", *["z"] * bool(self.imu)}

    @property
    def twist_axes(self) -> set[str]:
        return {"vx", "vy", "yaw_rate", *["vz"] * bool(self.imu)}


def choose_model(stack: Stack, inputs: Sequence[Input], draft: Draft) -> Model:
    accelerometers = [each for each in inputs if each.in_space & {*ACCELERATION}]
    obstacles = {each: why_not_inertial(each, inputs) for each in accelerometers}
    imu = next((each for each, why in obstacles.items() if not why), None)
    draft.top.values["model"] = "inertial" if imu else "planar"
    if imu:
        explain_inertial(imu, inputs, draft)
        return Model(imu, sign_of_free_motion(stack, inputs))

    fused = {axis for each in inputs for axis in each.fused}
    if any(not node.flag("two_d_mode") for node in stack.filters):
        dropped = listed(fused & OUT_OF_PLANE)
        why = next(iter(obstacles.values()), "it fused no acceleration")
        text = (
            "The model is planar, so z, roll and pitch are dropped, and published as 0. The old "
            f"filter ran in 3-D, but {why}. An IMU's tilt still corrects for slopes. For 3-D, "
            "set 'model: inertial', with a topic of a six-axis IMU that includes gravity."
        )
        draft.remark("", text, is_warning=bool(dropped or obstacles))
        if dropped:
            draft.left_out[dropped] = "the model is planar"
    if accelerations := listed(fused & {*ACCELERATION}):
        draft.left_out[accelerations] = "the planar model does not fuse acceleration"
    return Model()


def why_not_inertial(imu: Input, inputs: Sequence[Input]) -> str:
    if imu.has_gravity is False:
        return (
            f"the driver of {imu.topic} seems to remove gravity, "
            "as 'remove_gravitational_acceleration' is false"
        )
    gyros = [each for each in inputs if each.kind == "imu" and each.fused & {*RATES}]
    if gyros and imu not in gyros:
        return f"it took acceleration from {imu.topic} and the rates from {gyros[0].topic}"
    return ""


def explain_inertial(imu: Input, inputs: Sequence[Input], draft: Draft) -> None:
    text = (
        f"The old filter ran in 3-D and fused the acceleration of {imu.topic}, so the model is "
        "inertial. All six axes of that IMU drive it."
    )
    draft.remark("", text, is_warning=False)
    if imu.has_gravity is None:
        text = (
            f"Guess: the acceleration of {imu.topic} includes gravity, although the old filter did "
            "not remove it. If the driver does, use its raw topic, or set 'model: planar'."
        )
        draft.remark("", text)
    if tilt := listed({axis for each in inputs for axis in each.fused} & {"roll", "pitch"}):
        draft.left_out[tilt] = "gravity gives the tilt"


def sign_of_free_motion(stack: Stack, inputs: Sequence[Input]) -> str:
    names = [each.topic for each in inputs]
    for node in stack.filters:
        names += [node.name, frame(node, "base_link_frame", "")]
    if named := next(filter(hints.FREE.search, names), None):
        return f"the name {named}"
    for each in inputs:
        if each.fused & VERTICAL and each.fused <= {*OUT_OF_PLANE}:
            return f"{each.topic}, which gives only a height or its rate"
    return ""
