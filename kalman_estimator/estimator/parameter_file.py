"""ROS 2 parameter files: sections by node name, and dotted or nested keys."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from kalman_estimator import schema
from kalman_estimator.errors import InputError
from kalman_estimator.yaml_file import read_yaml

NODE_NAME = "kalman_estimator"
PARAMETERS = "ros__parameters"
# Keys by which robot_localization's filters and its navsat_transform are known.
INPUT_KEY = re.compile(r"(?P<kind>odom|pose|twist|imu)(?P<number>0|[1-9][0-9]{0,3})(_config)?")
NAVSAT_KEY = re.compile(
    r"magnetic_declination_radians|wait_for_datum|zero_altitude|publish_filtered_gps"
    r"|use_odometry_yaw|use_local_cartesian|broadcast_(utm|cartesian)_transform"
)


def read_parameters(path: str | Path, node: str = NODE_NAME) -> dict[str, Any]:
    """The estimator's keys in a ROS 2 parameter file, or in a file that holds only those keys.

    Sections for `/**` and for the node apply in their order. A file with just one other
    section is taken to be meant for us.
    """
    contents = schema.as_mapping(read_yaml(path), str(path))
    if is_for_robot_localization(contents):
        raise InputError(migration_hint(path))
    sections = find_sections(contents, "")
    if not sections:
        return nest(contents)
    ours = [name for name in sections if addresses(name, node)]
    if not ours and len(sections) > 1:
        raise InputError(
            f"{path} has parameters for {', '.join(sections)}, but none for '{node}'. "
            "Name its section '/**' or after the node."
        )
    if robots := rival_sections(ours, node):
        raise InputError(
            f"{path} has parameters for {' and '.join(robots)}, which are different nodes. "
            "Give a copy that has only one of those sections."
        )
    values: dict[str, Any] = {}
    for name in ours or sections:
        merge(values, nest(schema.as_mapping(sections[name], f"{name}.{PARAMETERS}")))
    return values


def migration_hint(path: str | Path) -> str:
    return (
        f"{path} is for robot_localization. Convert it first: "
        f"kalman-estimator migrate {shlex.quote(str(path))} --out robot.yaml"
    )


def is_for_robot_localization(contents: Mapping[str, Any]) -> bool:
    """Whether a file has that package's keys and none of ours. One file may serve both."""
    names = {part for key in all_keys(contents) for part in re.split("[/.]", key)}
    theirs = any(INPUT_KEY.fullmatch(name) or NAVSAT_KEY.fullmatch(name) for name in names)
    return theirs and names.isdisjoint({"sensors", NODE_NAME})


def all_keys(contents: Mapping[str, Any]) -> Iterator[str]:
    for key, value in contents.items():
        yield key
        if isinstance(value, Mapping):
            yield from all_keys(value)


def find_sections(contents: Mapping[str, Any], namespace: str) -> dict[str, Any]:
    sections, strays = {}, []
    for name, inner in contents.items():
        found = {}
        if name == PARAMETERS:
            found = {namespace or "/**": inner}
        elif isinstance(inner, Mapping):
            found = find_sections(inner, f"{namespace}/{name.strip('/')}")
        if not found and name.startswith("/") and not namespace:
            raise InputError(f"'{name}' needs a line '{PARAMETERS}:' above its keys.")
        sections.update(found)
        strays += [name] * (not found)
    if sections and strays:
        raise InputError(f"'{strays[0]}' is outside '{PARAMETERS}'. Indent it to go under it.")
    return sections


def rival_sections(names: list[str], node: str) -> list[str]:
    """Those that name a namespace, if no one node is covered by them all."""
    placed = [name for name in names if not name.startswith("/*")]
    nodes = [f"{name.rpartition('/')[0]}/{node}" for name in placed]
    if node.startswith("/") or any(all(addresses(name, one) for name in placed) for one in nodes):
        return []
    return placed


def addresses(section: str, node: str) -> bool:
    """Whether a section's name covers a node. A node without a leading / is in any namespace."""
    if not node.startswith("/"):
        return section.rsplit("/", 1)[-1] in ("**", "*", node)
    pattern = "".join(
        {"**": "(/[^/]+)*", "*": "/[^/]+"}.get(part, re.escape(f"/{part}"))
        for part in section.strip("/").split("/")
    )
    return re.fullmatch(pattern, node) is not None


def nest(values: Mapping[str, Any], depth: int = 0) -> dict[str, Any]:
    """Turns ROS's dotted names into nested mappings. A beacon's name may itself hold dots."""
    nested: dict[str, Any] = {}
    for name, value in values.items():
        head, dot, rest = name.partition(".")
        value = {rest: value} if dot else value
        if isinstance(value, Mapping):
            lists_beacons = head == "beacons" and depth == 2  # a sensor may be called that too
            value = dict(value) if lists_beacons else nest(value, depth + 1)
        merge(nested, {head: value})
    return nested


def merge(values: dict[str, Any], changes: Mapping[str, Any]) -> None:
    for name, change in changes.items():
        if isinstance(change, Mapping) and isinstance(values.get(name), dict):
            merge(values[name], change)
        else:
            values[name] = change


def parameter_text(values: Mapping[str, Any]) -> str:
    """A parameter file that both ROS's parser and ours read as these values."""
    return file_text({"/**": {PARAMETERS: dict(values)}})


def flow_text(value: Any) -> str:
    """A value on one line."""
    text = yaml.dump([value], Dumper=_Writer, sort_keys=False, allow_unicode=True, width=10**9)
    return text.strip()[1:-1]


def file_text(contents: Mapping[str, Any]) -> str:
    return yaml.dump(contents, Dumper=_Writer, sort_keys=False, allow_unicode=True, width=100)


class _Writer(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        # To ROS, y and n are booleans, and 1e3 and inf are numbers.
        plain = re.fullmatch(r"(?!(?i:y|n|inf|infinity|nan)$)[A-Za-z_/][\w/*]*", text)
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if plain else "'")

    def represent_row(self, row: list[Any]) -> yaml.Node:
        return self.represent_sequence("tag:yaml.org,2002:seq", row, flow_style=True)


_Writer.add_representer(str, _Writer.represent_text)
_Writer.add_representer(list, _Writer.represent_row)
