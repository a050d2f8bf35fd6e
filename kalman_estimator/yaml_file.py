"""Reads YAML as people type it: `1e-3` is a number, and `y`, `on` or `0012` stay text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from kalman_estimator.errors import InputError

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000  # aliases can expand a tiny file without bound
MAX_DEPTH = 32

_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """YAML 1.2's scalars in place of PyYAML's 1.1. Keys are text, as typed."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's own extension point)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep) for key, value in node.value}


for _kind, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)"
    r"|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"^(?:{_pattern})$"), None)


def read_yaml(path: str | Path, *, last_wins: bool = False) -> Any:
    """The contents of a YAML file, or an InputError that names the file and the line.

    A repeated key is an error. With `last_wins` it is read as ROS 2 reads it: repeated sections
    are joined, and the last of any other value holds.
    """
    raw = _read_bytes(path, MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB. Is it the right file?")
    return parse_yaml(_decode(raw), str(path), last_wins=last_wins)


def parse_yaml(text: str, source: str, *, last_wins: bool = False) -> Any:
    """The contents of YAML text. `source` names it in errors."""
    try:
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            return None
        _check_size(root)
        _settle_keys(root, last_wins)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Use spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{source}{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{source} is not YAML: {str(error).splitlines()[0]}") from None
    except (LookupError, AttributeError, TypeError):  # how PyYAML fails on `!!bool maybe`
        raise InputError(f"{source} is not YAML: a value does not fit its !! tag.") from None


def read_source(path: str | Path) -> str:
    """A file's text as it was typed, with its own line ends."""
    return _decode(_read_bytes(path))


def read_text(path: str | Path) -> str:
    """A table's text, without the Ctrl-Z with which DOS tools end a file."""
    return read_source(path).rstrip("\x1a")


def _read_bytes(path: str | Path, most: int = -1) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _decode(raw: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8, UTF-16 with its mark, or Windows-1252."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _check_size(root: yaml.Node) -> None:
    """Before anything is built, as PyYAML up to 6.0.3 copies every merged key at every level."""
    pending, count = [(root, 0)], 0
    while pending:
        node, depth = pending.pop()
        children = _children(node)
        count += len(children)
        if count > MAX_VALUES or depth > MAX_DEPTH:
            problem = f"it holds over {MAX_VALUES} values or {MAX_DEPTH} levels. Check its aliases"
            raise yaml.MarkedYAMLError(problem=problem)
        pending.extend((child, depth + 1) for child in children)


def _settle_keys(node: yaml.Node, last_wins: bool) -> None:
    """Leaves one value for each key. It precedes merging, whose keys may be overridden."""
    if isinstance(node, yaml.MappingNode):
        found: dict[str, tuple[yaml.Node, list[yaml.Node]]] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(None, None, "a key must be a name", key.start_mark)
            if key.value in found and not last_wins:
                problem = f"'{key.value}' is given twice; keep one"
                raise yaml.MarkedYAMLError(None, None, problem, key.start_mark)
            found.setdefault(key.value, (key, []))[1].append(value)
        node.value = [(key, _joined(values)) for key, values in found.values()]
    for child in _children(node):
        _settle_keys(child, last_wins)


def _joined(values: list[yaml.Node]) -> yaml.Node:
    """The one value of a repeated key. An empty one replaces nothing."""
    given = [value for value in values if value.tag != _TAG + "null"] or values
    last, sections = given[-1], [each for each in given if isinstance(each, yaml.MappingNode)]
    if len(sections) < 2 or last is not sections[-1]:
        return last
    pairs = [pair for section in sections for pair in section.value]
    return yaml.MappingNode(last.tag, pairs, last.start_mark, last.end_mark)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [value for _, value in node.value]
    return node.value if isinstance(node, yaml.SequenceNode) else []
