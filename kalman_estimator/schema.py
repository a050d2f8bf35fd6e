"""Settings as typed dataclasses, with the default, unit, range and help beside each key.

One such schema feeds the file loader, the ROS parameter descriptors and the reference page.
"""

from __future__ import annotations

import dataclasses
import difflib
import functools
import math
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeVar

from kalman_estimator.errors import InputError

T = TypeVar("T")
REQUIRED: Any = dataclasses.MISSING
LARGEST = 1e9  # no setting is this large, and its square is still far from overflow


class Rules(NamedTuple):
    help: str
    unit: str = ""
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    live: bool = False  # may change while the node runs


class Key(NamedTuple):
    name: str
    kind: Any  # its type annotation
    default: Any  # or REQUIRED
    rules: Rules


def setting(default: Any, help: str, unit: str = "", **rules: Any) -> Any:
    """A dataclass field with its `Rules`. A class as the default is called for each instance."""
    metadata = {"rules": Rules(help, unit, **rules)}
    if isinstance(default, type):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@functools.cache
def keys(schema: type) -> dict[str, Key]:
    """The keys of a settings class, in the order they were declared."""
    kinds = typing.get_type_hints(schema)
    found = {}
    for field in dataclasses.fields(schema):
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        found[field.name] = Key(field.name, kinds[field.name], default, field.metadata["rules"])
    return found


def load(schema: type[T], values: Any, where: str = "") -> T:
    """Checks a mapping against a settings class. `where` is its dotted path, for errors."""
    if isinstance(values, schema):
        return values
    values = as_mapping(values, where or "the configuration")
    known = keys(typing.cast(type, schema))
    prefix = f"{where}." if where else ""
    for name in values:
        if name not in known:
            raise InputError(f"Unknown key '{prefix}{name}'. {suggest(name, known)}")
    checked = {}
    for name, key in known.items():
        if key.default is None and values.get(name) == "":
            continue  # the only way to unset a key in ROS
        if name in values:
            checked[name] = _convert(key.kind, values[name], key.rules, prefix + name)
        elif key.default is REQUIRED:
            raise InputError(f"'{prefix}{name}' is missing. Add it: {key.rules.help}")
    return schema(**checked)


def dump(settings: Any) -> Any:
    """Plain mappings and lists that `load` turns back into the same settings."""
    if dataclasses.is_dataclass(settings):
        settings = {f.name: getattr(settings, f.name) for f in dataclasses.fields(settings)}
    if isinstance(settings, Mapping):
        # ROS's parameter parser cannot take an empty value, list or mapping.
        plain = {name: dump(value) for name, value in settings.items()}
        return {name: value for name, value in plain.items() if value not in (None, [], {})}
    if isinstance(settings, (tuple, list)):
        return [dump(value) for value in settings]
    return settings


def as_mapping(values: Any, where: str) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(f"'{where}' must be a mapping of 'key: value' lines, not {_show(values)}.")
    return values


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."


def _convert(kind: Any, value: Any, rules: Rules, where: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):  # only `X | None` is used
        return None if value is None else _convert(arguments[0], value, rules, where)
    if dataclasses.is_dataclass(kind):
        return load(typing.cast(type, kind), value, where)
    if origin is dict:
        items = as_mapping(value, where)
        if not dataclasses.is_dataclass(arguments[1]):
            items = dict(_dotted(items, Real if arguments[1] is float else list))
        return {
            str(name): _convert(arguments[1], item, rules, f"{where}.{name}")
            for name, item in items.items()
        }
    if origin is tuple:
        return _convert_list(arguments, value, rules, where)
    if origin is Literal:
        if not isinstance(value, str) or value not in arguments:
            raise InputError(f"'{where}' cannot be {_show(value)}. {suggest(value, arguments)}")
        return value
    return _SCALARS[kind](value, rules, where)


def _dotted(items: Mapping[str, Any], leaf: type) -> Iterator[tuple[str, Any]]:
    """Joins the names, such as 10.0.0.7, that `ros2 param dump` has nested at their dots."""
    for name, item in items.items():
        inner = list(_dotted(item, leaf)) if isinstance(item, Mapping) else []
        if inner and all(isinstance(each, leaf) for _, each in inner):
            yield from ((f"{name}.{rest}", each) for rest, each in inner)
        else:
            yield name, item


def _convert_list(kinds: tuple[Any, ...], value: Any, rules: Rules, where: str) -> tuple[Any, ...]:
    any_length = kinds[-1] is Ellipsis
    if not isinstance(value, (list, tuple)) or not (any_length or len(value) == len(kinds)):
        wanted = "a list" if any_length else f"a list of {len(kinds)} values"
        raise InputError(f"'{where}' must be {wanted}, not {_show(value)}. {rules.help}")
    return tuple(
        _convert(kinds[0 if any_length else i], item, rules, f"{where}[{i}]")
        for i, item in enumerate(value)
    )


def _number(value: Any, rules: Rules, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        raise InputError(f"'{where}' must be a number, such as 0.5, not {_show(value)}.")
    if abs(value) > LARGEST or math.isnan(value):
        raise InputError(f"'{where}' must be a number within ±{LARGEST:g}, not {_show(value)}.")
    _check_range(value, rules, where)
    return float(value)


def _integer(value: Any, rules: Rules, where: str) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"'{where}' must be a whole number, not {_show(value)}.")
    _check_range(value, rules, where)
    return value


def _check_range(value: float, rules: Rules, where: str) -> None:
    if rules.above is not None and value <= rules.above:
        wanted = f"above {rules.above:g}"
    elif rules.at_least is not None and value < rules.at_least:
        wanted = f"at least {rules.at_least:g}"
    elif rules.at_most is not None and value > rules.at_most:
        wanted = f"at most {rules.at_most:g}"
    else:
        return
    raise InputError(f"'{where}' must be {f'{wanted} {rules.unit}'.strip()}, not {value}.")


def _flag(value: Any, rules: Rules, where: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"'{where}' must be true or false, not {_show(value)}.")
    return value


def _text(value: Any, rules: Rules, where: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"'{where}' must be a name, not {_show(value)}. Quote it if it is one.")
    return value


def _show(value: Any) -> str:
    text = "empty" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


_SCALARS: dict[type, Callable[[Any, Rules, str], Any]] = {
    float: _number,
    int: _integer,
    bool: _flag,
    str: _text,
}
