"""Settings by their path in the configuration, and the file that carries changes to them."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kalman_estimator import schema
from kalman_estimator.config import Config
from kalman_estimator.estimator import parameter_file
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.parameter_file import merge, nest
from kalman_estimator.yaml_file import read_yaml

Key = tuple[str, ...]  # such as ("sensors", "gnss", "sigma")
Changes = dict[Key, Any]


def value_of(config: Config, key: Key) -> Any:
    *owner, name = key
    return getattr(config.sensors[key[1]] if len(owner) > 1 else getattr(config, key[0]), name)


def changed(config: Config, changes: Changes) -> Config:
    """Checked as a file would be, so that nothing is judged that could not be loaded."""
    values = schema.dump(config)
    apply(values, changes)
    return load_config(values)


def apply(values: dict[str, Any], changes: Changes) -> None:
    for key, value in changes.items():
        merge(values, functools.reduce(lambda inner, name: {name: inner}, reversed(key), value))


def changed_file(path: Path, changes: Changes) -> str:
    """The text of a parameter file with these changes. Other nodes' sections stay."""
    contents: Mapping[str, Any] = read_yaml(path)
    sections = parameter_file.find_sections(contents, "")
    if not sections:
        values = nest(contents)
        apply(values, changes)
        return parameter_file.parameter_text(values)
    ours = [name for name in sections if parameter_file.addresses(name, parameter_file.NODE_NAME)]
    last = [sections[name] for name in ours or sections if sections[name]][-1]  # it prevails
    values = nest(last)
    apply(values, changes)
    last.clear()
    last.update(values)
    return parameter_file.file_text(contents)
