"""Finds the nodes in parameter files of ROS 1 or ROS 2, however they are nested."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.parameter_file import INPUT_KEY, PARAMETERS, addresses
from kalman_estimator.offline.migration.node import Node
from kalman_estimator.yaml_file import read_yaml

FILTER_NAME = re.compile("[eu]kf[^/]*$")


def read_nodes(path: Path) -> list[Node]:
    contents = read_yaml(path, last_wins=True)  # working files have repeated keys
    if not isinstance(contents, Mapping):
        raise InputError(
            f"{path} holds no 'key: value' lines. Give robot_localization's YAML file. "
            "Parameters that stand in a launch file must be copied into one first."
        )
    sections: dict[str, dict[str, Any]] = {}
    for name, key, value in leaves(contents, ""):
        sections.setdefault(name, {})[key] = value
    return [Node(path, name, values_of(name, sections)) for name in sections]


def values_of(name: str, sections: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """A section with a wildcard, such as `/**`, adds its keys to the filters that it covers."""
    own = sections[name]
    if not (FILTER_NAME.search(name) or "world_frame" in own or any(map(INPUT_KEY.fullmatch, own))):
        return own
    values: dict[str, Any] = {}
    for other, shared in sections.items():
        if other == name or (name and other.endswith("*") and addresses(other, name)):
            values.update(shared)
    return values


def leaves(contents: Mapping[str, Any], name: str) -> Iterator[tuple[str, str, Any]]:
    """Each value, with its node's name and its key. ROS 1 also writes `node/key: value`."""
    for key, value in contents.items():
        *parents, last = key.strip("/").split("/")
        inner = "/".join([name, *parents])
        if last == PARAMETERS and isinstance(value, Mapping):
            yield from ((inner, key, each) for key, each in value.items())
        elif isinstance(value, Mapping):
            yield from leaves(value, f"{inner}/{last}".rstrip("/"))
        elif value is not None:
            yield inner, last, value
