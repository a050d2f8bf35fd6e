"""Finds the header and the rows in a table as people save it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kalman_estimator.errors import InputError
from kalman_estimator.linear.cells import meanings
from kalman_estimator.yaml_file import read_text

DELIMITERS = "\t,;|"  # a lone column fits the first, so a comma below it is part of a number
HEADER_SEARCH_LINES = 200
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|##)", re.IGNORECASE)  # but #DIV/0! is a cell


class Row(NamedTuple):
    line: int
    cells: list[str]  # none, for an empty line


@dataclass(frozen=True)
class Table:
    path: str
    delimiter: str
    header: Row
    rows: list[Row]

    def column(self, name: str, others: Sequence[str]) -> int | None:
        """Where a name is: as spelt, or else spelt loosely and not as one of the `others`."""
        titles = list(enumerate(self.header.cells))
        found = [i for i, title in titles if title == name] or [
            i for i, title in titles if _loose(title) == _loose(name) and title not in others
        ]
        if len(found) > 1:
            raise self.error(
                self.header,
                f"columns {found[0] + 1} and {found[1] + 1} are both '{name}'. Rename one.",
            )
        return found[0] if found else None

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {cause}")


def read_table(path: str | Path, names: Sequence[str]) -> Table:
    """The table below the line that holds all of `names`, without its # remarks."""
    text = read_text(path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV in UTF-8.")
    lines = io.StringIO(text, newline=None).readlines()
    start, delimiter = _find_header(lines[:HEADER_SEARCH_LINES], names, str(path))
    lines[start] = _uncommented(lines[start])
    header, *rows = _rows(lines, start, delimiter, str(path))
    uncommented = [row for row in rows if not (row.cells and _COMMENT.match(row.cells[0]))]
    if any(any(row.cells) for row in uncommented):  # otherwise #1, #2 and so on label the rows
        rows = uncommented
    return Table(str(path), delimiter, header, rows)


def _find_header(lines: list[str], names: Sequence[str], path: str) -> tuple[int, str]:
    """The header's index and delimiter."""
    wanted = {_loose(name) for name in names}
    # Spaces come last, because any title has them.
    header = _last_before_data(lines, wanted, DELIMITERS) or _last_before_data(lines, wanted, " ")
    if header:
        return header

    def likeness(row: Row) -> tuple[int, int]:
        words = [cell for cell in row.cells if cell and not meanings(cell)]
        return len(wanted & set(map(_loose, row.cells))), len(words)

    splits = (Row(i, _split(line, mark)) for i, line in enumerate(lines, 1) for mark in DELIMITERS)
    row = max(splits, key=likeness, default=Row(1, []))
    absent = [name for name in names if _loose(name) not in map(_loose, row.cells)]
    found = f"Line {row.line} has {', '.join(map(repr, row.cells))[:200]}. " if row.cells else ""
    raise InputError(
        f"{path} has no column {', '.join(map(repr, absent))}. {found}"
        "Name the columns in a header line, as the model does."
    )


def _last_before_data(
    lines: list[str], wanted: set[str], delimiters: str
) -> tuple[int, str] | None:
    """The last line with the wanted names before numbers begin, as a title may hold them too."""
    header: tuple[int, str] | None = None
    for index, line in enumerate(lines):
        if header and _COMMENT.match(line) and not _COMMENT.match(lines[header[0]]):
            continue
        if header and any(map(meanings, _split(line, header[1]))):
            break
        for mark in delimiters:
            if wanted <= set(map(_loose, _split(_uncommented(line), mark))):
                header = index, mark
                break
    return header


def _rows(lines: list[str], start: int, delimiter: str, path: str) -> Iterator[Row]:
    padding = " \n" if delimiter == "\t" else " \t\n"
    trimmed = (line.strip(padding) + "\n" for line in lines[start:])
    if delimiter != " ":  # spaces after a closing quote, which the strict reader would refuse
        trimmed = (re.sub(rf'" +(?=[{delimiter}])', '"', line) for line in trimmed)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            yield Row(line, [cell.strip() for cell in cells])
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check its quotes.") from None


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _uncommented(line: str) -> str:
    """numpy.savetxt writes its header as a comment."""
    return line.removeprefix("# ")


def _loose(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())
