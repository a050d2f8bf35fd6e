"""The configuration as ROS sees it: dotted names, each with a value and a descriptor."""

from __future__ import annotations

import dataclasses
import typing
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor

from kalman_estimator import schema


class Entry(NamedTuple):
    value: Any  # None if it is not set
    key: schema.Key


def entries(settings: Any) -> dict[str, Entry]:
    """Every key of a settings object by its dotted name, those without a value included."""
    kind: type = type(settings)
    return {
        name: entry
        for key in schema.keys(kind).values()
        for name, entry in _flatten(key.name, getattr(settings, key.name), key)
    }


def _flatten(name: str, value: Any, key: schema.Key) -> Iterator[tuple[str, Entry]]:
    if dataclasses.is_dataclass(value):
        yield from ((f"{name}.{inner}", entry) for inner, entry in entries(value).items())
    elif isinstance(value, dict):
        for inner, item in value.items():
            yield from _flatten(f"{name}.{inner}", item, key)
    else:
        yield name, Entry(list(value) if isinstance(value, tuple) else value, key)


def describe(key: schema.Key) -> ParameterDescriptor:
    """Any type is let in: the schema judges it, takes 30 for 30.0, and gives a better reason."""
    rules = key.rules
    limits = {"Above": rules.above, "At least": rules.at_least, "At most": rules.at_most}
    constraints = [f"{words} {limit:g}." for words, limit in limits.items() if limit is not None]
    if typing.get_origin(key.kind) is Literal:
        constraints.append(f"One of {', '.join(typing.get_args(key.kind))}.")
    constraints.append("Changes live." if rules.live else "Changes only while unconfigured.")
    return ParameterDescriptor(
        description=f"{rules.help} Unit: {rules.unit}." if rules.unit else rules.help,
        additional_constraints=" ".join(constraints),
        dynamic_typing=True,
    )
