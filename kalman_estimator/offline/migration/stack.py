"""One robot's robot_localization nodes: a filter in `odom`, one in `map`, and navsat_transform."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.parameter_file import INPUT_KEY, NAVSAT_KEY
from kalman_estimator.offline.migration.files import FILTER_NAME
from kalman_estimator.offline.migration.node import Node


@dataclass
class Stack:
    in_odom: Node | None
    in_map: Node | None
    navsat: Node | None
    unused: list[Node]

    @property
    def filters(self) -> list[Node]:
        """The one in the map comes first, and prevails where they differ."""
        return [each for each in (self.in_map, self.in_odom) if each]

    @property
    def nodes(self) -> list[Node]:
        """In a ROS 1 file with no sections, a filter and navsat_transform can be one."""
        return list(dict.fromkeys(filter(None, [self.in_odom, self.in_map, self.navsat])))


def find_stack(nodes: Sequence[Node], wanted: Sequence[str], files: str) -> Stack:
    """`wanted` names nodes or namespaces. With none, all are meant."""
    found = [node for node in nodes if is_filter(node) or is_navsat(node)]
    found = [base for base in found if not is_template(base, found)]
    for name in wanted:
        if found and not any(is_named(node, name) for node in found):
            raise InputError(f"--node {name} is not in {files}. Choose from: {labels(found)}.")
    chosen = [node for node in found if not wanted or any(is_named(node, n) for n in wanted)]
    filters = [node for node in chosen if is_filter(node)]
    if not filters:
        fix = "Give the file of ekf_node or ukf_node" + (" as well" if chosen else "")
        raise InputError(f"No filter in {files} has an input such as 'odom0' or 'imu0'. {fix}.")
    stack = Stack(
        only_one(
            [node for node in filters if is_in_odom(node)], "filters whose 'world_frame' is odom"
        ),
        only_one(
            [node for node in filters if not is_in_odom(node)], "filters whose 'world_frame' is map"
        ),
        only_one([node for node in chosen if is_navsat(node)], "navsat_transform nodes"),
        [],
    )
    stack.unused = [node for node in found if node not in stack.nodes]
    return stack


def is_filter(node: Node) -> bool:
    return any(INPUT_KEY.fullmatch(key) for key in node.values)


def is_navsat(node: Node) -> bool:
    named = "navsat_transform" in node.name.rpartition("/")[2]
    return named or any(NAVSAT_KEY.fullmatch(key) for key in node.values)


def is_named(node: Node, name: str) -> bool:
    return f"/{name.strip('/')}/" in f"/{node.label}/"


def frame(node: Node, key: str, default: str) -> str:
    return node.text(key, default).lstrip("/") or default


def is_in_odom(node: Node) -> bool:
    odom = frame(node, "odom_frame", "odom")
    return frame(node, "world_frame", odom) == odom


def only_one(candidates: list[Node], what: str) -> Node | None:
    """Of one robot's filters in one frame, the one that broadcasts is the one in use."""
    if len(candidates) > 1 and len({node.namespace for node in candidates}) == 1:
        candidates = [node for node in candidates if node.flag("publish_tf", True)] or candidates
    if len(candidates) > 1:
        raise InputError(
            f"There are {len(candidates)} {what}: {labels(candidates)}. One configuration is "
            "for one robot: name its namespace, or each of its nodes, with --node."
        )
    return next(iter(candidates), None)


def is_template(base: Node, nodes: Sequence[Node]) -> bool:
    """Whether a section only holds inputs for named filters, by a wildcard or an anchor."""
    if not is_filter(base) or FILTER_NAME.search(base.name):
        return False
    heirs = [e for e in nodes if e is not base and is_filter(e) and not e.name.endswith("*")]
    # Both hand on the very same lists, where nodes that are merely alike have equal ones.
    configs = [key for key in base.values if INPUT_KEY.fullmatch(key) and key.endswith("_config")]
    return any(
        base.values[key] is heir.values.get(key) and is_in_odom(heir) == is_in_odom(base)
        for heir in heirs
        for key in configs
        if FILTER_NAME.search(heir.name) or base.name.endswith("*")
    )


def labels(nodes: Sequence[Node]) -> str:
    return ", ".join(node.label for node in nodes)
