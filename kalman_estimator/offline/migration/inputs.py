"""What the old filters fused, with one record for each topic."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from kalman_estimator.estimator.parameter_file import INPUT_KEY
from kalman_estimator.offline.migration.node import Node
from kalman_estimator.offline.migration.stack import Stack
from kalman_estimator.offline.survey.draft import Draft

# The 15 booleans of `odom0_config` and its kin, in their order.
POSITION, ORIENTATION = ("x", "y", "z"), ("roll", "pitch", "yaw")
VELOCITY, RATES = ("vx", "vy", "vz"), ("roll_rate", "pitch_rate", "yaw_rate")
ACCELERATION = ("ax", "ay", "az")
STATE = (*POSITION, *ORIENTATION, *VELOCITY, *RATES, *ACCELERATION)
POSE, XY = {*POSITION, *ORIENTATION}, {"x", "y"}
VERTICAL = {"z", "vz"}
OUT_OF_PLANE = {*VERTICAL, "roll", "pitch", "roll_rate", "pitch_rate", "az"}
CARRIED = {  # by each kind of message; robot_localization ignores the other booleans
    "odom": {*POSE, *VELOCITY, *RATES},
    "pose": POSE,
    "twist": {*VELOCITY, *RATES},
    "imu": {*ORIENTATION, *RATES, *ACCELERATION},
}
LONGEST_TOPIC = 247  # ROS 2's limit


@dataclass(eq=False)
class Input:
    kind: str  # odom, pose, twist or imu
    topic: str
    keys: list[str] = field(default_factory=list)  # as it was known, such as "odom0 of ekf"
    in_odom: set[str] = field(default_factory=set)  # all that the filter in that frame fused
    in_map: set[str] = field(default_factory=set)
    absolute: set[str] = field(default_factory=set)  # of the pose: not differential or relative
    absolute_in_map: set[str] = field(default_factory=set)
    in_space: set[str] = field(default_factory=set)  # all that a filter without `two_d_mode` fused
    has_gravity: bool | None = None  # in its acceleration; None: the file does not say

    @property
    def fused(self) -> set[str]:
        return self.in_odom | self.in_map


def read_inputs(stack: Stack, draft: Draft) -> list[Input]:
    inputs: dict[tuple[str, str], Input] = {}
    for node in reversed(stack.filters):
        for kind, key, is_reached in input_keys(node):
            topic, fused = read_topic(node, key), read_axes(node, key) & CARRIED[kind]
            modes = [node.flag(f"{key}_differential"), node.flag(f"{key}_relative")]
            name = f"{key} of {node.label}" if len(stack.filters) > 1 else key
            if not is_reached:
                why = "a lower number is missing, so robot_localization never read it"
                draft.left_out[f"{topic} ({name})"] = why
            elif not fused:
                draft.left_out[f"{topic} ({name})"] = f"'{key}_config' fuses nothing of it"
            else:
                each = inputs.setdefault((kind, topic.lstrip("/")), Input(kind, topic))
                each.keys.append(name)
                absolute = set() if any(modes) else fused & POSE
                each.absolute |= absolute
                if not node.flag("two_d_mode"):
                    each.in_space |= fused
                if fused & {*ACCELERATION}:
                    each.has_gravity = each.has_gravity or has_gravity(node, key)
                if node is stack.in_map:
                    each.in_map |= fused
                    each.absolute_in_map |= absolute
                else:
                    each.in_odom |= fused
    return list(inputs.values())


def input_keys(node: Node) -> Iterator[tuple[str, str, bool]]:
    """robot_localization counts each kind from 0, and stops at the first number that is missing."""
    matches = list(filter(None, map(INPUT_KEY.fullmatch, node.values)))
    for kind in CARRIED:
        numbers = {int(match["number"]) for match in matches if match["kind"] == kind}
        missing = next(number for number in itertools.count() if number not in numbers)
        yield from ((kind, f"{kind}{number}", number < missing) for number in sorted(numbers))


def read_topic(node: Node, key: str) -> str:
    topic = node.text(key, key)
    if not node.values.get(key):
        node.guesses.append(
            f"'{key}_config' has no '{key}' beside it, so the launch file may name the topic. "
            f"Put that in place of '{key}'."
        )
    if topic.startswith("~"):
        topic = f"{node.label.rpartition('/')[2]}/{topic.lstrip('~/')}"
    topic = re.sub("/+", "/", topic).removesuffix("/")  # as ROS 1 does
    if not 0 < len(topic) <= LONGEST_TOPIC:
        raise node.error(key, f"must be a topic of 1 to {LONGEST_TOPIC} characters")
    valid = re.sub(r"(^|/)(?=[0-9])", r"\1_", re.sub("[^A-Za-z0-9_/]", "_", topic))
    if valid != topic:
        node.guesses.append(f"ROS 2 allows no topic named '{topic}', so '{key}' is now {valid}.")
    return valid


def read_axes(node: Node, key: str) -> set[str]:
    key = f"{key}_config"
    flags = node.flags(key)
    if len(flags) > len(STATE):
        node.guesses.append(f"'{key}' has {len(flags)} values. Only the first 15 count, as before.")
    elif len(flags) not in (0, 12, 15):  # early releases had no acceleration
        raise node.error(key, f"has {len(flags)} values. Give it 15: {', '.join(STATE)}")
    return set(itertools.compress(STATE, flags))


def has_gravity(node: Node, key: str) -> bool | None:
    """A filter is told to leave gravity alone when the driver has already removed it."""
    key = f"{key}_remove_gravitational_acceleration"
    return None if node.values.get(key) is None else node.flag(key, True)


def in_order(axes: set[str]) -> list[str]:
    return [axis for axis in STATE if axis in axes]


def listed(axes: set[str]) -> str:
    return ", ".join(in_order(axes))
