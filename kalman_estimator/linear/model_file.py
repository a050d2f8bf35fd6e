"""The model file of the `filter` command: names and matrices in YAML."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array
from kalman_estimator.linear.checks import matrix, vector
from kalman_estimator.linear.filter import KalmanFilter
from kalman_estimator.schema import suggest
from kalman_estimator.yaml_file import read_yaml

REQUIRED = ("states", "measurements", "F", "H", "Q", "R", "x0", "P0")
OPTIONAL = ("controls", "u", "B", "W")
FORMULA_STARTS = tuple("=+-@＝＋－＠")
CELL_BREAKS = ',;"'  # a spreadsheet may split a name here, and run what follows


@dataclass(frozen=True)
class Model:
    states: list[str]
    measurements: list[str]
    controls: list[str]
    u: Array | None  # the constant control, if the data holds none
    matrices: dict[str, Any]  # the arguments of KalmanFilter

    def new_filter(self) -> KalmanFilter:
        return KalmanFilter(**self.matrices)


def read_model(path: str | Path) -> Model:
    contents = read_yaml(path)
    try:
        return _model(_known_keys(contents))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _known_keys(contents: Any) -> dict[str, Any]:
    """The keys that have a value, in their usual letter case."""
    needed = ", ".join(REQUIRED)
    if not isinstance(contents, dict):
        raise InputError(f"This is not a model, which has 'key: value' lines for {needed}.")
    spellings = {key.lower(): key for key in REQUIRED + OPTIONAL}
    values = {}
    for typed, value in contents.items():
        key = spellings.get(typed.strip().lower())
        if key is None:
            raise InputError(f"Unknown key {typed!r}. {suggest(typed, spellings.values())}")
        if key in values:
            raise InputError(f"'{key}' is given twice, once as {typed!r}. Keep one.")
        if value not in (None, []):
            values[key] = value
    for key in REQUIRED:
        if key not in values:
            raise InputError(f"'{key}' is missing. A model needs {needed}.")
    return values


def _model(values: dict[str, Any]) -> Model:
    states, measurements, controls = (
        _names(key, values.pop(key, [])) for key in ("states", "measurements", "controls")
    )
    for name in controls:
        if name in measurements:
            raise InputError(f"'{name}' is both a control and a measurement. Rename one.")
    for key, value in values.items():
        _check_numbers(key, value)

    # The names fix the sizes, so that an error blames the matrix that disagrees with them.
    values["x0"] = vector("x0", values["x0"], len(states))
    values["H"] = matrix("H", values["H"], len(measurements), len(states))
    u = values.pop("u", None)
    if controls or u is not None:
        values["B"] = matrix("B", values.get("B"), len(states), len(controls) or None)
        u = None if u is None else vector("u", u, values["B"].shape[1])
    elif "B" in values or "W" in values:
        raise InputError("B and W need a control. Add 'controls' (columns) or 'u' (a constant).")
    model = Model(states, measurements, controls, u, values)
    model.new_filter()  # checks the other matrices
    return model


def _names(key: str, value: Any) -> list[str]:
    names: list[str] = []
    for name in value if isinstance(value, list) else [value]:
        if not isinstance(name, str) or not name.strip():
            raise InputError(
                f"'{key}' must be a list of names, and {name!r} is none. Quote it if it is one."
            )
        name = " ".join(name.split())
        if name.startswith(FORMULA_STARTS):
            raise InputError(
                f"A spreadsheet would run {name!r} in '{key}' as a formula. Start it with a letter."
            )
        if not name.isprintable() or any(mark in name for mark in CELL_BREAKS):
            raise InputError(
                f"{name!r} in '{key}' holds a comma, semicolon, quote or control character. "
                "Remove it, or write several names as a list: [a, b]."
            )
        if name in names:
            raise InputError(f"'{key}' lists '{name}' twice. Rename one.")
        names.append(name)
    return names


def _check_numbers(where: str, value: Any) -> None:
    if isinstance(value, list):
        for index, item in enumerate(value):
            _check_numbers(f"{where}[{index}]", item)
        return
    try:
        float(str(value))  # by way of text, so that a quoted number passes and `true` does not
    except ValueError:
        raise InputError(
            f"{where} must be a number such as 0.5 or 1e-3, not {value!r}. "
            "Use decimal points, and commas between numbers."
        ) from None
