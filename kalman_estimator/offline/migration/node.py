"""One old node's parameters, read as ROS 1 and ROS 2 read them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kalman_estimator.errors import InputError

TRUE = ("true", "yes", "y", "on", "1", "1.0")
FALSE = ("false", "no", "n", "off", "0", "0.0")
# What launch files fill in: $(arg name), ${name}, {name} and Nav2's <name>.
SUBSTITUTION = re.compile(r"\$\((?:[^()]|\([^()]*\))*\)|\$?\{+[^{}]*\}+|<[\w ]+>")
WITH_DEFAULT = re.compile(r"\$\((?:opt)?env +\w+ +([^()]+)\)")


@dataclass(eq=False)
class Node:
    """It remembers which keys were read, so that the rest can be listed as left out."""

    path: Path
    name: str  # with its namespace; empty in a file that has only the keys
    values: dict[str, Any]
    guesses: list[str] = field(default_factory=list)
    _read: set[str] = field(default_factory=set)

    @property
    def label(self) -> str:
        return self.name.removeprefix("/**").removeprefix("/") or self.path.name

    @property
    def namespace(self) -> str:
        return "/".join(part for part in self.name.split("/")[:-1] if part.strip("*"))

    def unread(self) -> Iterator[tuple[str, Any]]:
        return ((key, value) for key, value in self.values.items() if key not in self._read)

    def flag(self, key: str, default: bool = False) -> bool:
        value = self._take(key)
        return default if value is None else self._flag(key, value, default)

    def flags(self, key: str) -> list[bool]:
        return [self._flag(key, value, False) for value in self._list(key)]

    def number(self, key: str, default: float = 0.0) -> float:
        value = self._take(key)
        number = None if value is None else self._number(key, value)
        return default if number is None else number

    def numbers(self, key: str, count: int) -> list[float] | None:
        """The first `count`, or None if they are not in the file."""
        if is_substituted(self.values.get(key)):
            self._unresolved(key, self._take(key), "It is left out")
        elif values := self._list(key):
            if len(values) < count:
                raise self.error(key, f"has {len(values)} values. Give it at least {count}")
            numbers = [self._number(key, value) for value in values[:count]]
            return None if None in numbers else [each or 0.0 for each in numbers]
        return None

    def text(self, key: str, default: str) -> str:
        """A topic or a frame. A substitution in it is nearly always the namespace, and is cut."""
        value = self._take(key)
        if isinstance(value, (list, bool, float)):
            raise self.error(key, f"must be a name, not {value!r:.60}")
        name = "" if value is None else str(value).strip()
        if is_substituted(name):
            name = WITH_DEFAULT.sub(lambda match: match[1].strip("'\" "), name)
            if is_substituted(name):
                name = re.sub("/+", "/", SUBSTITUTION.sub("", name)).strip("/_")
            self._unresolved(key, value, f"It is taken as '{name or default}'")
        return name or default

    def error(self, key: str, problem: str) -> InputError:
        where = f" of {self.label}" if self.name else ""
        return InputError(f"{self.path}: '{key}'{where} {problem}.")

    def _take(self, key: str) -> Any:
        self._read.add(key)
        return self.values.get(key)

    def _list(self, key: str) -> list[Any]:
        values = self._take(key)
        if not isinstance(values, list | None):
            raise self.error(key, f"must be a list in square brackets, not {values!r:.60}")
        return values or []

    def _flag(self, key: str, value: Any, default: bool) -> bool:
        if is_substituted(value):
            self._unresolved(key, value, f"It is taken as {str(default).lower()}")
            return default
        if str(value).lower() not in TRUE + FALSE:
            hint = ". Put a comma between values" if " " in str(value) else ""
            raise self.error(key, f"must hold true or false, not {value!r:.60}{hint}")
        return str(value).lower() in TRUE

    def _number(self, key: str, value: Any) -> float | None:
        text = str(value)
        if is_substituted(text) or text.startswith("rad("):
            self._unresolved(key, value, "It is left out")
            return None
        degrees = re.fullmatch(r"deg\((.*)\)", text)  # rosparam's
        try:
            number = math.radians(float(degrees[1])) if degrees else float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.error(key, f"must be a number, such as 0.5, not {value!r:.60}")
        return number

    def _unresolved(self, key: str, value: Any, outcome: str) -> None:
        self.guesses.append(f"'{key}' holds {value}, which is worked out at launch. {outcome}.")


def is_substituted(value: Any) -> bool:
    return isinstance(value, str) and SUBSTITUTION.search(value) is not None
