"""Changes values in the text of a parameter file, and leaves all else as its owner typed it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

import yaml

from kalman_estimator.estimator.parameter_file import (
    NODE_NAME,
    PARAMETERS,
    addresses,
    file_text,
    flow_text,
)
from kalman_estimator.offline.tuning.settings import Changes, nested
from kalman_estimator.yaml_file import parse_yaml

Path = tuple[str, ...]
MERGE = "<<"


class Alias(yaml.ScalarNode):
    """A leaf at the alias's own place in the text. PyYAML gives its anchor's node instead."""

    def __init__(self, event: Any, target: Any, block_key: Any) -> None:
        super().__init__("alias", "", event.start_mark, event.end_mark)
        self.target = target
        self.block_key = block_key  # None unless it is a value in a block mapping


class Document(yaml.BaseLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.text = text
        self.aliases: list[Alias] = []
        self.root = self.get_single_node()

    def compose_node(self, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()  # type: ignore[no-untyped-call]
        is_alias, node = isinstance(event, yaml.AliasEvent), super().compose_node(parent, index)
        if not is_alias:
            return node
        in_block = isinstance(parent, yaml.MappingNode) and not parent.flow_style
        self.aliases.append(Alias(event, node, index if in_block else None))
        return self.aliases[-1]

    def written_out(self, aliases: Collection[Alias]) -> str:
        """The text with a copy of its anchor's value in place of each of these."""
        text = self.text
        for alias in (each for each in reversed(self.aliases) if each in aliases):
            value = self._value_of(alias)
            if alias.block_key and isinstance(value, dict) and value:
                before, after = text[: alias.start_mark.index], text[alias.end_mark.index :]
                lines, column = file_text(value).splitlines(), alias.block_key.start_mark.column
                text = with_lines(before.rstrip(" "), after, lines, column + 2)
            else:
                text = replaced(text, alias, value)
        return text

    def _value_of(self, node: Any) -> Any:
        node = resolved(node)
        if isinstance(node, yaml.MappingNode):
            return {name: self._value_of(inner) for name, inner in entries(node).items()}
        if isinstance(node, yaml.SequenceNode):
            return [self._value_of(item) for item in node.value]
        return parse_yaml(self.text[node.start_mark.index : node.end_mark.index], "An anchor")


def edited(text: str, changes: Changes) -> str:
    for path, value in changes.items():
        document = Document(unshared(Document(text), path[0]))
        text = with_value(document, section_for(document.root, path[0]), path, value)
    return text


def unshared(document: Document, name: str) -> str:
    """The text with no alias for the section to edit, as no key can override a whole section."""
    section = section_for(document.root, name)
    return document.written_out([it for it in document.aliases if section in nodes_in(it.target)])


def section_for(root: Any, name: str) -> Any:
    """The last of ours that may set this key, since it prevails."""
    sections = list(sections_in(root, ""))
    ours = [node for title, node in sections if addresses(title or "/**", NODE_NAME)]
    ours = ours or [node for _, node in sections] or [root]
    setting = [node for node in ours for key in entries(node) if key.split(".")[0] == name]
    return (setting or ours)[-1]


def resolved(node: Any) -> Any:
    return node.target if isinstance(node, Alias) else node


def entries(node: Any) -> dict[str, Any]:
    """A mapping's values as they are read, through aliases and merge keys."""
    pairs = node.value if isinstance(node, yaml.MappingNode) else ()
    own = {resolved(key).value: resolved(inner) for key, inner in pairs}
    if (merged := own.pop(MERGE, None)) is None:
        return own
    bases = merged.value[::-1] if isinstance(merged, yaml.SequenceNode) else [merged]
    return {name: inner for base in bases for name, inner in entries(resolved(base)).items()} | own


def nodes_in(node: Any) -> Iterator[Any]:
    """Those that its aliases stand for too."""
    yield (node := resolved(node))
    for child in node.value if isinstance(node, yaml.CollectionNode) else ():
        yield from nodes_in(child[1] if isinstance(node, yaml.MappingNode) else child)


def sections_in(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    for key, inner in entries(node).items():
        if key != PARAMETERS:
            yield from sections_in(inner, f"{name}/{key.strip('/')}")
        elif entries(inner):
            yield name, inner


def with_value(document: Document, mapping: Any, path: Path, value: Any) -> str:
    """A mapping that an alias shares stays as it is, and a dotted key after it overrides it."""
    starts = {".".join(path[:count]): count for count in range(1, len(path) + 1)}
    found = [(starts[key.value], inner) for key, inner in mapping.value if key.value in starts]
    if not found:
        names = [key.value for key, _ in mapping.value]
        if any(name == MERGE or name.startswith(f"{path[0]}.") for name in names):
            return with_entry(document.text, mapping, ".".join(path), value)
        return with_entry(document.text, mapping, path[0], nested(path[1:], value))
    count, inner = found[-1]
    if count == len(path):
        old = [inner, *(inner.value if isinstance(inner, yaml.SequenceNode) else ())]
        # They come after their anchors, so `inner` keeps its place in the text.
        others = [it for it in document.aliases if it.target in old and it not in old]
        return replaced(document.written_out(others), inner, value)
    is_shared = any(alias.target is inner for alias in document.aliases)
    if isinstance(inner, yaml.MappingNode) and inner.value and not is_shared:
        return with_value(document, inner, path[count:], value)
    return with_entry(document.text, mapping, ".".join(path), value)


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
    return with_lines(text[:end], text[end:], [entry], mapping.value[0][0].start_mark.column)


def with_lines(before: str, after: str, lines: list[str], indent: int) -> str:
    """Puts them below the line on which `before` ends, which keeps its comment."""
    end = len(re.split(r"[\r\n]", after, maxsplit=1)[0])
    start = ("\r\n" if "\r\n" in before + after else "\n") + " " * indent
    return before + after[:end] + "".join(start + line for line in lines) + after[end:]
