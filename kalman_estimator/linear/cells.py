"""Numbers as spreadsheets write them, with either decimal mark."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from kalman_estimator.errors import InputError

MARKS = {"point": ".", "comma": ","}
# Not a dash, which is also how a spreadsheet's accounting format writes zero.
MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none"}


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    plain = rf"([0-9]+([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    grouped = rf"[1-9][0-9]{{0,2}}([{grouping} '’][0-9]{{3}})+([{mark}][0-9]*)?"
    return re.compile(rf"[-+]?({plain}|{grouped})")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def meanings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can explain it: 1,234 has two."""
    text = " ".join(cell.split()).replace("−", "-")
    return {
        mark: float(re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that leave no doubt."""
    return {mark for found in map(meanings, cells) if len(found) == 1 for mark in found}


def read_number(cell: str, marks: set[str], *, certain: bool) -> float:
    """The cell's value, NaN if it is missing.

    `marks` are the decimal marks that the file seems to use, or is `certain` to.
    """
    if cell.lower() in MISSING:
        return math.nan
    found = meanings(cell)
    if certain:
        found = {mark: value for mark, value in found.items() if mark in marks}
    elif len(set(found.values())) > 1:
        mark = "." if "." in cell else ","
        if marks != {mark}:
            raise InputError(
                f"{cell!r} could be {min(found.values(), key=abs):.12g} or "
                f"{max(found.values(), key=abs):.12g}. Pass --decimal point or --decimal comma."
            )
        found = {mark: found[mark]}
    for value in found.values():
        if math.isfinite(value):
            return value
    kind = "a number with that decimal mark" if certain else "a finite number"
    raise InputError(f"{cell[:40]!r} is not {kind}. Correct it, or write NaN if it is missing.")
