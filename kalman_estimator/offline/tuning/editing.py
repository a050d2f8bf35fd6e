"""Changes values in the text of a parameter file, and leaves all else as its owner typed it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import yaml

from kalman_estimator.estimator.parameter_file import NODE_NAME, PARAMETERS, addresses, flow_text
from kalman_estimator.offline.tuning.settings import Changes, nested

Path = tuple[str, ...]


class Composer(yaml.BaseLoader):
    """Leaves an alias as a leaf at its own place in the text. PyYAML gives its anchor's node."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.shared: set[Any] = set()  # the aliases, and the nodes that they stand for

    def compose_node(self, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()  # type: ignore[no-untyped-call]
        is_alias, node = isinstance(event, yaml.AliasEvent), super().compose_node(parent, index)
        if not is_alias:
            return node
        alias = yaml.ScalarNode("alias", "", event.start_mark, event.end_mark)
        self.shared |= {node, alias}
        return alias


def edited(text: str, changes: Changes) -> str:
    for path, value in changes.items():
        composer = Composer(text)
        section = section_for(composer.get_single_node(), path[0])
        text = with_value(text, section, path, value, composer.shared) or text
    return text


def section_for(root: Any, name: str) -> Any:
    """The last of ours that may set this key, since it prevails."""
    sections = list(sections_in(root, ""))
    ours = [node for title, node in sections if addresses(title or "/**", NODE_NAME)]
    ours = ours or [node for _, node in sections] or [root]
    setting = [
        node for node in ours for key, _ in node.value if key.value.split(".")[0] in (name, "<<")
    ]
    return (setting or ours)[-1]


def nodes_in(node: Any) -> Iterator[Any]:
    yield node
    for child in node.value if isinstance(node, yaml.CollectionNode) else ():
        yield from nodes_in(child[1] if isinstance(node, yaml.MappingNode) else child)


def sections_in(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    for key, inner in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value != PARAMETERS:
            yield from sections_in(inner, f"{name}/{key.value.strip('/')}")
        elif isinstance(inner, yaml.MappingNode) and inner.value:
            yield name, inner


def with_value(text: str, mapping: Any, path: Path, value: Any, shared: set[Any]) -> str | None:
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
        return None if shared & {*nodes_in(inner)} else replaced(text, inner, value)
    is_own = isinstance(inner, yaml.MappingNode) and inner.value and inner not in shared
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
    entry, inner = f"{flow_text(name)}: {flow_text(value)}", mapping.value[-1][1]
    while isinstance(inner, yaml.CollectionNode) and not inner.flow_style:
        inner = inner.value[-1][1] if isinstance(inner, yaml.MappingNode) else inner.value[-1]
    end = inner.end_mark.index
    if mapping.flow_style:
        return f"{text[:end]}, {entry}{text[end:]}"
    end = len(text[:end].rstrip())
    end += len(re.split(r"[\r\n]", text[end:], maxsplit=1)[0])
    newline = "\r\n" if "\r\n" in text else "\n"
    indent = " " * mapping.value[0][0].start_mark.column
    return f"{text[:end]}{newline}{indent}{entry}{text[end:]}"
