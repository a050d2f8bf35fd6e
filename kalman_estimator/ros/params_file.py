"""A plain `--params-file` can fail loudly or silently. This mends it, or explains why."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from kalman_estimator import schema
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.parameter_file import (
    PARAMETERS,
    addresses,
    file_text,
    find_sections,
    is_for_robot_localization,
    migration_hint,
)
from kalman_estimator.yaml_file import read_yaml

ROS_BOOLEAN = re.compile(r"y|n|yes|no|on|off", re.IGNORECASE)
LIST_RULE = " To ROS, a list must not be empty and must be of one type: write [52.5, 13.0, 76.0]."
OUR_KEYS = ("sensors", "config_file")


def with_words_quoted(arguments: Sequence[str], folder: Path) -> list[str]:
    """`ros2 param dump` prints the y of `axes` bare, and ROS would read it back as a boolean.

    Each file with such a list is replaced by a copy in `folder` that quotes it.
    """
    copies = {}
    for number, path in enumerate(params_files(arguments)):
        with contextlib.suppress(InputError):  # ROS judges a file that we cannot read
            if has_bare_word(contents := read_yaml(path)):
                copies[path] = str(folder / f"{number}.yaml")
                Path(copies[path]).write_text(file_text(contents), encoding="utf-8")
    pairs = itertools.pairwise(["", *arguments])
    return [copies.get(word, word) if flag == "--params-file" else word for flag, word in pairs]


def has_bare_word(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(has_bare_word, value.values()))
    return isinstance(value, list) and "y" in value


def explain_refusal(arguments: Sequence[str], error: Exception) -> str:
    """Why ROS could not take these command-line arguments."""
    reason = " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
    paths = params_files(arguments)
    for path in [path for path in paths if path in reason] or paths:
        try:
            fault = next(faults(path), None)
        except InputError as unreadable:
            return str(unreadable)
        if fault or path in reason:
            return (
                f"ROS's parameter parser cannot read {path}: {fault or reason}. Or load the file "
                f"with our reader, which takes any YAML: --ros-args -p config_file:={path}"
            )
    lists = any(":=[" in argument for argument in arguments)
    return f"ROS refused its arguments: {reason.rstrip('.')}.{LIST_RULE * lists}"


def explain_miss(arguments: Sequence[str], node: str) -> str:
    """Says so if a file has a section that looks meant for this node, yet does not address it."""
    for path in params_files(arguments):
        try:
            sections = sections_of(path)
        except InputError:  # ROS could read it, and it may be meant for other nodes
            continue
        if is_for_robot_localization(sections):
            return migration_hint(path)
        meant = [name for name, values in sections.items() if looks_meant(name, values, node)]
        if meant and not any(addresses(name, node) for name in meant):
            return (
                f"ROS ignores the section '{meant[0]}' of {path}, because this node is '{node}'. "
                f"Name the section '{node}' or '/**'."
            )
    return ""


def params_files(arguments: Sequence[str]) -> list[str]:
    return [path for flag, path in itertools.pairwise(arguments) if flag == "--params-file"]


def sections_of(path: str) -> dict[str, Mapping[str, Any]]:
    sections = find_sections(schema.as_mapping(read_yaml(path), path), "")
    return {name: schema.as_mapping(values, name) for name, values in sections.items()}


def looks_meant(section: str, values: Mapping[str, Any], node: str) -> bool:
    same_name = section.rsplit("/", 1)[-1] == node.rsplit("/", 1)[-1]
    return same_name or any(key.partition(".")[0] in OUR_KEYS for key in values)


def faults(path: str) -> Iterator[str]:
    sections = sections_of(path)
    if not sections:
        yield f"it has no section. Put its keys under the lines '/**:' and '{PARAMETERS}:'"
    for values in sections.values():
        for name, value in values.items():
            yield from faults_of(name, value)


def faults_of(name: str, value: Any) -> Iterator[str]:
    if value in (None, [], {}):
        yield f"'{name}' is empty. Give it a value, or remove it"
    elif isinstance(value, Mapping):
        for key, inner in value.items():
            yield from faults_of(f"{name}.{key}", inner)
    elif isinstance(value, list):
        kinds = {type(item) for item in value}
        words = [item for item in value if isinstance(item, str) and ROS_BOOLEAN.fullmatch(item)]
        if kinds == {int, float}:
            floats = [float(item) for item in value]
            yield f"'{name}' mixes whole numbers and decimals. Write {floats}"
        elif words:
            yield f"it takes {words[0]} in '{name}' for a boolean. Write '{words[0]}', in quotes"
        elif len(kinds) > 1 or kinds & {list, dict}:
            yield f"'{name}' is a nested or mixed list. Give plain values of one type"
