"""Changes values in the text of a parameter file, and leaves all else as its owner typed it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import yaml

from kalman_estimator.estimator.parameter_file import NODE_NAME, PARAMETERS, addresses, flow_text
from kalman_estimator.offline.tuning.settings import Changes, nested

Path = tuple[str, ...]
ALIAS = re.compile(r"\*[\w-]+")


def edited(text: str, changes: Changes) -> str:
    for path, value in changes.items():
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        shared = {key for key, uses in Counter(map(id, nodes_in(root))).items() if uses > 1}
        sections = [(name, node) for name, node in sections_in(root, "") if node.value]
        ours = [node for name, node in sections if addresses(name or "/**", NODE_NAME)]
        last = (ours or [node for _, node in sections] or [root])[-1]  # it prevails
        text = with_value(text, last, path, value, shared) or text
    return text


def nodes_in(node: Any) -> Iterator[Any]:
    yield node
    for child in node.value if isinstance(node, yaml.CollectionNode) else ():
        yield from nodes_in(child[1] if isinstance(node, yaml.MappingNode) else child)


def sections_in(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    for key, inner in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value == PARAMETERS:
            yield name, inner
        else:
            yield from sections_in(inner, f"{name}/{key.value.strip('/')}")


def with_value(text: str, mapping: Any, path: Path, value: Any, shared: set[int]) -> str | None:
    """None if only a dotted key further out can override what an alias shares with others."""
    starts = {".".join(path[:count]): count for count in range(1, len(path) + 1)}
    found = [(starts[key.value], inner) for key, inner in mapping.value if key.value in starts]
    if not found:
        names = [key.value for key, _ in mapping.value]
        if any(name == "<<" or name.startswith(f"{path[0]}.") for name in names):
            return with_entry(text, mapping, ".".join(path), value)
        return with_entry(text, mapping, path[0], nested(path[1:], value))
    count, inner = found[-1]
    if count == len(path):
        return None if shared & {*map(id, nodes_in(inner))} else replaced(text, inner, value)
    is_own = isinstance(inner, yaml.MappingNode) and inner.value and id(inner) not in shared
    if is_own and (new := with_value(text, inner, path[count:], value, shared)):
        return new
    return with_entry(text, mapping, ".".join(path), value)


def replaced(text: str, node: Any, value: Any) -> str:
    if isinstance(node, yaml.SequenceNode):  # item by item, as comments may stand between them
        for item, number in zip(node.value[::-1], value[::-1], strict=True):
            text = replaced(text, item, number)
        return text
    start, end = node.start_mark.index, node.end_mark.index
    return f"{text[:start]}{' ' * (start == end)}{flow_text(value)}{text[end:]}"


def with_entry(text: str, mapping: Any, name: str, value: Any) -> str:
    """Adds it last, where it prevails."""
    entry, (key, inner) = f"{flow_text(name)}: {flow_text(value)}", mapping.value[-1]
    while isinstance(inner, yaml.CollectionNode) and not inner.flow_style:
        if isinstance(inner, yaml.MappingNode):
            key, inner = inner.value[-1]
        else:
            inner = inner.value[-1]
    end = inner.end_mark.index
    if end < key.end_mark.index:  # an alias has the marks of its anchor
        end = next(ALIAS.finditer(text, key.end_mark.index)).end()
    if mapping.flow_style:
        return f"{text[:end]}, {entry}{text[end:]}"
    end = len(text[:end].rstrip())
    end += len(re.split(r"[\r\n]", text[end:], maxsplit=1)[0])
    newline = "\r\n" if "\r\n" in text else "\n"
    indent = " " * mapping.value[0][0].start_mark.column
    return f"{text[:end]}{newline}{indent}{entry}{text[end:]}"
