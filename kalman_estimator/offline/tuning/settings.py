"""Settings by their path in the configuration."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

from kalman_estimator import schema
from kalman_estimator.config import Config
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.sensors.mounts import frame_name

# A sensor's name and its key, as ("gnss", "sigma"). A beacon's name or an axis's number may follow.
# With None for a name, the rest is a path from the top.
Key = tuple[Any, ...]
Changes = dict[tuple[str, ...], Any]  # by the whole path, as ("sensors", "gnss", "sigma")


def value_of(config: Config, key: Key) -> Any:
    sensor, name, *beacon = key
    value = getattr(config.sensors[sensor], name)
    return value.get(spelling(value, *beacon), 0.0) if beacon else value


def spelling(names: dict[str, Any], beacon: str) -> str:
    """A beacon's name as the owner wrote it."""
    if beacon in names:
        return beacon
    return next((name for name in names if frame_name(name) == beacon), beacon)


def changed(config: Config, changes: Changes) -> Config:
    """Checked as a file would be."""
    values = schema.dump(config)
    for path, value in changes.items():
        merge(values, nested(path, value))
    return load_config(values)


def nested(path: tuple[str, ...], value: Any) -> Any:
    return functools.reduce(lambda inner, name: {name: inner}, reversed(path), value)


def changes_of(config: Config, numbers: Iterable[tuple[Key, float]]) -> Changes:
    """Rounded, and with each axis put into its whole list."""
    changes: Changes = {}
    for key, number in numbers:
        value: Any = float(f"{number:.3g}") if "sigma" in key[1] else round(number, 4) + 0.0
        axis, key = (key[-1], key[:-1]) if isinstance(key[-1], int) else (None, key)
        path = key[1:] if key[0] is None else ("sensors", *key)
        if key[1] in ("beacons", "beacon_offsets"):
            path = (*path[:-1], spelling(value_of(config, key[:2]), key[2]))
        if axis is not None:
            whole = changes.get(path) or list(value_of(config, key) or (0.0, 0.0, 0.0))
            whole[axis], value = round(value, 3) + 0.0, whole  # never −0.0
        changes[path] = value
    return changes
