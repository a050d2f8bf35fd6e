"""What the robot's launch file must do differently."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from pathlib import Path

from kalman_estimator.offline.migration import hints
from kalman_estimator.offline.migration.stack import Stack
from kalman_estimator.offline.survey.draft import Draft


def launch_changes(stack: Stack, draft: Draft, out: Path) -> Iterator[str]:
    values = draft.top.values
    types = {each.values["type"] for each in draft.enabled.values()}
    old = [node.label if node.name else "the old filter" for node in stack.filters[::-1]]
    old += ["navsat_transform"] * ("gnss" in types)
    namespace = stack.filters[0].namespace
    yield (
        f"Remove {', '.join(dict.fromkeys(old))}. Instead, include kalman_estimator's "
        f"estimator.launch.py with config:={shlex.quote(str(out))}"
        f"{f' namespace:={namespace}' if namespace else ', in the same namespace'}."
    )
    yield (
        "Where it remapped an input or set a parameter, write that topic or value in this file. "
        "Keep any remapping of /tf and /tf_static."
    )
    yield outputs(draft)

    if values["publish_tf"] in ("odom", "both"):
        link = f"{values['odom_frame']}→{values['base_frame']}"
        yield f"As before, the base's driver must not broadcast {link}."
    if values["publish_tf"] in ("map", "both"):
        amcl = any(hints.AMCL.search(each.values["topic"]) for each in draft.enabled.values())
        yield (
            f"As before, nothing else may broadcast {values['map_frame']}→{values['odom_frame']}"
            f"{': keep tf_broadcast: false for AMCL' * amcl}."
        )
    if stack.in_map or draft.is_placed:
        yield "Send what went to set_pose to initialpose."
    else:
        yield "There is no set_pose, because odom never jumps. Remove anything that calls it."
    if "gnss" in types:
        yield (
            "gps/filtered is now gnss/filtered, and odometry/gps is gone. fromLL and toLL stay, "
            "while robot_localization is installed."
        )


def outputs(draft: Draft) -> str:
    values = draft.top.values
    if draft.is_placed or "initial_pose" in values:
        topics = (
            f"The pose in {values['map_frame']} is on odometry/filtered, and the one in "
            f"{values['odom_frame']} on odometry/local."
        )
    else:
        topic = "odometry/filtered" if values["publish_tf"] == "odom" else "odometry/local"
        topics = f"The pose in {values['odom_frame']} is on {topic}."
    return f"{topics} Remap to the names that other nodes read, such as Nav2's odom_topic."
