"""The data file of the `filter` command: a row per step, a column per name in the model."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array
from kalman_estimator.linear.cells import MARKS, marks_shown, meanings, read_number
from kalman_estimator.linear.model_file import Model
from kalman_estimator.linear.table import Row, Table, read_table

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Data:
    lines: list[int]  # where each step is in the file
    z: Array  # steps × measurements, NaN where missing
    u: Array | None  # steps × controls
    truth: dict[str, Array]  # by state
    warnings: list[str]


def read_data(
    path: str | Path, model: Model, *, decimal: str | None = None, with_truth: bool = False
) -> Data:
    """`decimal` is a key of MARKS. Truth is read only on request, so it cannot stop a run."""
    controls = model.controls if model.u is None else []
    table = read_table(path, model.measurements + controls)
    true_names = {state: f"true_{state}" for state in model.states if with_truth}
    columns = _find_columns(table, model, list(true_names.values()))
    rows, warnings = _steps(table, {columns[name] for name in model.measurements})
    values = _read_columns(table, rows, columns, decimal)

    for name in controls:
        for step in np.flatnonzero(np.isnan(values[name])):
            raise table.error(rows[step], f"the control '{name}' has no value. Write 0 for none.")
    warnings += [
        f"{path}: column '{name}' holds no measurement."
        for name in model.measurements
        if np.isnan(values[name]).all()
    ]
    u = None if model.u is None else np.tile(model.u, (len(rows), 1))
    if controls:
        u = np.column_stack([values[name] for name in controls])
    return Data(
        lines=[row.line for row in rows],
        z=np.column_stack([values[name] for name in model.measurements]),
        u=u,
        truth={state: values[name] for state, name in true_names.items() if name in values},
        warnings=warnings,
    )


def _find_columns(table: Table, model: Model, optional: list[str]) -> dict[str, int]:
    names = list(dict.fromkeys(model.measurements + model.controls + optional))
    columns: dict[str, int] = {}
    for name in names:
        index = table.column(name, names)
        is_constant = model.u is not None and name in model.controls
        if index is None and (is_constant or name in optional):
            continue
        if index is None or index in columns.values():
            raise table.error(table.header, f"'{name}' has no column of its own. Add one.")
        if is_constant:
            raise table.error(
                table.header, f"'{name}' is a column, and a constant 'u' in the model. Keep one."
            )
        columns[name] = index
    return columns


def _steps(table: Table, measured: set[int]) -> tuple[list[Row], list[str]]:
    """The rows that are steps, at full width, and a warning for each kind that left a doubt."""
    width = len(table.header.cells)
    filled = [row for row in table.rows if any(row.cells)]
    if not filled:
        raise table.error(table.header, "no data follows this header. Add a row per step.")
    for row in filled:
        _check_row(table, row)
    # With a column such as the time in every row, a row without it is plainly no step.
    has_clock = any(
        all(any(row.cells[index : index + 1]) for row in filled)
        for index in set(range(width)) - measured
    )
    steps = []
    doubts: dict[str, list[int]] = {}
    for row in table.rows:
        doubt = None
        if any(row.cells):
            steps.append(row)
            if len(row.cells) <= max(measured):
                doubt = "read the cells that a short row lacks as missing. Check its columns"
        elif has_clock:
            continue
        elif len(row.cells) >= width and (width == 1 or row.line < filled[-1].line):
            steps.append(row)
            doubt = (
                "read a row of empty cells as a step with no measurement. Delete it if it is not"
            )
        elif row.cells or (width == 1 and row.line < filled[-1].line):
            doubt = "skipped a blank row. Write NaN in it if it is a step with no measurement"
        if doubt:
            doubts.setdefault(doubt, []).append(row.line)
    warnings = [f"{table.path}, {_some_lines(lines)}: {doubt}." for doubt, lines in doubts.items()]
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in steps], warnings


def _check_row(table: Table, row: Row) -> None:
    width = len(table.header.cells)
    count = f"this row has {len(row.cells)} cells and the header has {width}."
    if any(row.cells[width:]):
        hint = " With decimal commas, separate cells by ';'." if table.delimiter == "," else ""
        raise table.error(row, f"{count} Make them match.{hint}")
    if len(row.cells) < width and (table.delimiter == " " or not any(map(meanings, row.cells))):
        raise table.error(row, f"{count} Complete it, or start it with # if it is a remark.")
    label = next(filter(None, row.cells))
    if _SUMMARY.fullmatch(label):
        raise table.error(row, f"{label!r} looks like a summary and not a step. Delete the row.")


def _read_columns(
    table: Table, rows: list[Row], columns: dict[str, int], decimal: str | None
) -> dict[str, Array]:
    if decimal:
        marks = {MARKS[decimal]}
    else:
        marks = (
            marks_shown(row.cells[index] for row in rows for index in columns.values())
            or marks_shown(cell for row in rows for cell in row.cells)
            or {"," if table.delimiter == ";" else "."}
        )
    values = {name: np.empty(len(rows)) for name in columns}
    for step, row in enumerate(rows):
        for name, index in columns.items():
            try:
                values[name][step] = read_number(row.cells[index], marks, certain=bool(decimal))
            except InputError as error:
                is_units = step == 0 and not any(map(meanings, row.cells))
                hint = " If this row holds units, start it with #." if is_units else ""
                raise table.error(row, f"in column '{name}', {error}{hint}") from None
    return values


def _some_lines(lines: list[int]) -> str:
    more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
    return f"line {lines[0]}{more}"
