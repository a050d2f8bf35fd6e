"""The node's parameters: what ROS gives, over what `config_file` holds, over the defaults."""

from __future__ import annotations

import array
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter

from kalman_estimator import schema
from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import RCLPYS_KEYS, load_config
from kalman_estimator.estimator.parameter_file import merge, nest, read_parameters
from kalman_estimator.ros.clock import SIM_TIME
from kalman_estimator.ros.descriptors import Entry, describe, entries
from kalman_estimator.ros.qos import QOS_OVERRIDES, QosOverrides

CONFIG_FILE = schema.Key(
    "config_file", str, "", schema.Rules("YAML read at each configure. Other parameters win.")
)
UNCHECKED = schema.Key("", Any, None, schema.Rules("Checked and described at the next configure."))
QOS_POLICY = schema.Key("", Any, None, schema.Rules("Overrides a QoS policy of the topic."))
# ROS has no empty value, so `ros2 param dump` and `load` turn an unset key into one of these.
EMPTY = ("null", "None")


class Parameters:
    """The declared parameters show the values in force; `_given` holds those that a user set."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # On Humble, `get_parameters` raises for one that was given as [].
        declared: dict[str, Any] = node.get_parameters_by_prefix("")
        self._given = updated({}, list(declared.values()))
        self._from_file: dict[str, Any] = {}
        self._sim_time_was_set = False
        self.showing = False  # whether it is we who are declaring parameters just now
        self.stale = False  # whether a deletion has undeclared a key that is in force
        self.show(None)

    def read(self) -> dict[str, Any]:
        """Reads the file afresh, and gives the values unchecked."""
        self._from_file = self._read_file(self._given)
        return overridden(self._from_file, self._given)

    def show(self, config: Config | None) -> None:
        """Declares each key of the configuration in force, or with None only what was given."""
        shown = {name: Entry(value, UNCHECKED) for name, value in self._given.items()}
        if config:
            shown = {**entries(config), **qos_entries(overridden(self._from_file, self._given))}
        shown |= file_entry(self._given)
        with self._redeclaring(self._declared()):
            for name, (value, key) in shown.items():
                self._node.declare_parameter(name, value, describe(key), ignore_override=True)
        self.stale = False

    def apply_sim_time(self) -> None:
        """rclpy owns `use_sim_time`. The file's value is its default, so an override still wins."""
        wanted = self._from_file.get(SIM_TIME, False)
        for value in (wanted, self._node.get_parameter(SIM_TIME).value):
            if not isinstance(value, bool):
                raise InputError(f"'{SIM_TIME}' must be true or false, not {value!r}.")
        if not self._sim_time_was_set:
            with self._redeclaring([SIM_TIME]):
                self._node.declare_parameter(SIM_TIME, wanted)

    def change_unconfigured(self, changes: Sequence[Parameter]) -> None:
        """Refuses only what is wrong with these very keys: a repair may take several steps."""
        given = updated(self._given, changes)
        try:
            values = overridden(self._read_file(given), given)
            QosOverrides(values.get(QOS_OVERRIDES))
            load_config(values)
        except InputError as error:
            if any(blames(str(error), each.name) for each in changes if each.name in given):
                raise
        self._accept(given, changes)

    def change_live(self, changes: Sequence[Parameter], config: Config) -> Config:
        """The configuration with these changes, all of which must be to live keys."""
        given = updated(self._given, changes)
        old, new = (overridden(self._from_file, each) for each in (self._given, given))
        changed = load_config(new)
        before = {**entries(config), **qos_entries(old), **file_entry(self._given)}
        after = {**entries(changed), **qos_entries(new), **file_entry(given)}
        for name, entry in {**before, **after}.items():
            if before.get(name) != after.get(name) and not entry.key.rules.live:
                raise InputError(
                    f"'{name}' cannot change while the node is configured. "
                    "Deactivate and clean up, set it, then configure and activate."
                )
        self._accept(given, changes)
        return changed

    def _accept(self, given: dict[str, Any], changes: Sequence[Parameter]) -> None:
        self._given = given
        self._sim_time_was_set |= any(each.name == SIM_TIME for each in changes)
        self.stale |= any(each.value is None for each in changes)

    @contextmanager
    def _redeclaring(self, names: Sequence[str]) -> Iterator[None]:
        for name in names:
            self._node.undeclare_parameter(name)
        self.showing = True
        try:
            yield
        finally:
            self.showing = False

    def _read_file(self, given: Mapping[str, Any]) -> dict[str, Any]:
        path = given.get(CONFIG_FILE.name)
        if path in (None, ""):
            return {}
        if not isinstance(path, str):
            raise InputError(f"'config_file' must be a path, not {path!r}. Quote it if it is one.")
        return read_parameters(os.path.expanduser(path), self._node.get_fully_qualified_name())

    def _declared(self) -> list[str]:
        return [name for name in self._node.get_parameters_by_prefix("") if is_ours(name)]


def is_ours(name: str) -> bool:
    return name.partition(".")[0] not in RCLPYS_KEYS


def updated(given: Mapping[str, Any], changes: Sequence[Parameter]) -> dict[str, Any]:
    """A deleted parameter falls back to the file's value or the default."""
    values = dict(given)
    for change in changes:
        value = list(change.value) if isinstance(change.value, array.array) else change.value
        if value is None:
            values.pop(change.name, None)
        elif is_ours(change.name):
            values[change.name] = None if value in EMPTY else value
    return values


def overridden(from_file: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    values = nest(from_file)  # a copy
    merge(values, nest({name: each for name, each in given.items() if name != CONFIG_FILE.name}))
    return values


def file_entry(given: Mapping[str, Any]) -> dict[str, Entry]:
    return {CONFIG_FILE.name: Entry(given.get(CONFIG_FILE.name) or "", CONFIG_FILE)}


def qos_entries(values: Mapping[str, Any]) -> dict[str, Entry]:
    """The overrides that were given."""
    return {
        f"{QOS_OVERRIDES}.{topic}.{name}": Entry(value, QOS_POLICY)
        for topic, policies in QosOverrides(values.get(QOS_OVERRIDES)).by_topic.items()
        for name, (value, _) in entries(policies).items()
        if value is not None
    }


def blames(error: str, name: str) -> bool:
    """Whether an error is about this key, or calls a part of its name unknown."""
    match = re.match(r"(Unknown key )?'([^'\[]+)", error)
    if match is None:
        return False
    return match[2] == name or (bool(match[1]) and name.startswith(f"{match[2]}."))
