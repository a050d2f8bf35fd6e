"""The keys that belong to no sensor: drive, frames, rates, the start and the commands."""

from __future__ import annotations

from collections.abc import Mapping

from kalman_estimator import schema
from kalman_estimator.config import Config
from kalman_estimator.offline.migration import hints
from kalman_estimator.offline.migration.inputs import POSE, Input
from kalman_estimator.offline.migration.model import Model
from kalman_estimator.offline.migration.roles import Role, is_free
from kalman_estimator.offline.migration.stack import Stack, frame
from kalman_estimator.offline.survey.draft import Draft, Section

OLD_FREQUENCY = 30.0  # Hz: robot_localization's default
SPEED_TYPES = ("wheel_odometry", "twist", "odometry")
PUBLISH_TF = {
    (False, False): "none",
    (True, False): "odom",
    (False, True): "map",
    (True, True): "both",
}


def choose_drive(roles: Mapping[Input, Role], model: Model, draft: Draft) -> None:
    """A fused `vy` is usually the zero that keeps a differential robot from sliding sideways."""
    moving = [each for each, role in roles.items() if role.type not in (None, "imu", "heading")]
    has_wheels = any(role.type == "wheel_odometry" for role in roles.values())
    if is_free(roles, model):
        draft.top.values["drive"] = "free"
        why = f"by {model.free}" if model.free else "as the file shows no wheels"
        text = (
            f"Guess: {why}, the robot can move in any direction. If it is a ground vehicle, set "
            "'drive: differential' or 'drive: omni', and it will drift far less."
        )
        draft.remark("", text)
        return
    hint = hints.OMNI if has_wheels else hints.SIDEWAYS
    if named := next((each for each in moving if hint.search(each.topic)), None):
        draft.top.values["drive"] = "omni"
        draft.remark("", f"Guess: by the name {named.topic}, the robot can move sideways.")
        return
    draft.top.values["drive"] = "differential"
    text = "If the robot can move sideways, as on mecanum wheels, set 'drive: omni'."
    if model.imu:
        text += " If it flies, swims or walks, set 'drive: free'."
    if any("vy" in each.fused for each in moving if roles[each].type != "gnss_velocity"):
        draft.remark("", f"Guess: the fused vy only says that there is no sideways motion. {text}")
    else:
        draft.top.comments.append(text)


def name_frames(stack: Stack, draft: Draft) -> None:
    found = []
    for node in stack.filters:
        base = frame(node, "base_link_frame", Config.base_frame)
        names = {
            "map_frame": frame(node, "map_frame", Config.map_frame),
            "odom_frame": frame(node, "odom_frame", Config.odom_frame),
            "base_frame": frame(node, "base_link_frame_output", base),
        }
        if node is stack.in_map and (world := frame(node, "world_frame", "")) != names["map_frame"]:
            names["map_frame"] = world
            text = f"'world_frame' is {world}, which is neither 'map_frame' nor 'odom_frame'."
            draft.remark("", f"Guess: {text} It is taken as the map.")
        if names["base_frame"] != base:
            text = f"The base is now 'base_link_frame_output'. /tf_static must tie it to {base}."
            draft.remark("", text)
        found.append(names)
    # Each frame is named by the filter that broadcast it.
    frames = {**found[-1], "map_frame": found[0]["map_frame"]}
    for key in ("odom_frame", "base_frame"):
        if found[0][key] != frames[key]:
            other = f"The filter in the map had {found[0][key]}."
            draft.remark("", f"Guess: '{key}' is {frames[key]}. {other}")
    if frames["map_frame"] == frames["odom_frame"]:
        frames["map_frame"] = "world" if frames["odom_frame"] == "map" else "map"
        text = f"The map and odom frames had one name, so the map is now {frames['map_frame']}."
        draft.remark("", text)
    draft.top.values |= frames


def choose_transforms(stack: Stack, draft: Draft) -> None:
    odom, world = (
        node is not None and node.flag("publish_tf", True) for node in (stack.in_odom, stack.in_map)
    )
    draft.top.values["publish_tf"] = PUBLISH_TF[odom, world]
    if stack.in_odom is None:
        text = "No filter in the odom frame was given. If one has a file of its own, name both."
        draft.remark("", text, is_warning=False)
    if world and stack.in_map and (lead := stack.in_map.number("transform_time_offset")) > 0:
        draft.top.values["transform_tolerance"] = within_limits("transform_tolerance", lead, draft)


def carry_timing(stack: Stack, draft: Draft) -> None:
    values, filters = draft.top.values, stack.filters
    frequency = max(node.number("frequency", OLD_FREQUENCY) for node in filters)
    values["frequency"] = within_limits("frequency", frequency, draft)
    lags = [
        abs(node.number("history_length")) * node.flag("smooth_lagged_data") for node in filters
    ]
    if max(lags) > Config.history:
        values["history"] = within_limits("history", max(lags), draft)
    if [node for node in stack.nodes if node.flag("use_sim_time")]:
        values["use_sim_time"] = True
    if [node for node in filters if node.flag("disabled_at_startup")]:
        values["autostart"] = False
        text = "The old filter waited for its 'enable' service. Configure and activate the node."
        draft.remark("", text)


def within_limits(key: str, value: float, draft: Draft) -> float:
    rules = schema.keys(Config)[key].rules
    limited = float(min(max(value, rules.at_least or 0), rules.at_most or value))
    if limited != value:
        draft.remark("", f"'{key}' cannot be {value:g}, so it is {limited:g} {rules.unit}.")
    return limited


def choose_start(stack: Stack, has_fixes: bool, draft: Draft) -> None:
    node = stack.in_map
    if node is None:
        if draft.is_placed:
            draft.remark(
                "",
                "The old filter fused a position in the odom frame, which made that frame jump. "
                "It now stays smooth, and the position is in the map frame. To get map→odom too, "
                "set 'publish_tf: both' and let nothing else broadcast it.",
            )
        return
    state = None if has_fixes else node.numbers("initial_state", len(POSE))
    pose = [state[0], state[1], state[5]] if state else [0.0, 0.0, 0.0]
    if any(pose) or not draft.is_placed:
        draft.top.values["initial_pose"] = pose
    if not draft.is_placed:
        text = "No sensor gives a position in the map, so it dead-reckons from 'initial_pose'."
        draft.remark("", text)


def add_control(stack: Stack, draft: Draft) -> None:
    users = [node for node in stack.filters if node.flag("use_control")]
    if not users:
        return
    node = next((each for each in users if any(each.flags("control_config"))), None)
    if node is None:
        draft.left_out["use_control"] = "it had no effect without a true in 'control_config'"
        return
    if draft.top.values["model"] == "inertial":
        draft.left_out["use_control"] = "the IMU measures the acceleration that a command asks for"
        return
    if not any(each.values["type"] in SPEED_TYPES for each in draft.enabled.values()):
        draft.left_out["use_control"] = "with no sensor of speed, a command's direction is unknown"
        return
    kind = "twist_stamped" if node.flag("stamped_control") else "twist"
    draft.control = Section({"topic": "cmd_vel", "type": kind})
    if (timeout := node.number("control_timeout")) > 0:
        draft.control.values["timeout"] = timeout
    text = "Guess: the launch file does not remap this topic."
    if "stamped_control" not in node.values:
        text += " If it carries TwistStamped, set 'type: twist_stamped'."
    draft.remark("cmd_vel", text)
