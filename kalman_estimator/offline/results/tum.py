"""TUM trajectory files: `time x y z qx qy qz qw` on each line, in seconds and metres."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np

from kalman_estimator.errors import InputError
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.attitude import angles_of, quaternions_of
from kalman_estimator.offline.scoring.trajectory import (
    ANY_LAP,
    drop_unfilled,
    in_order,
    make_poses,
    text_lines,
)
from kalman_estimator.sensors.sensor import FARTHEST
from kalman_estimator.yaml_file import read_text

FIELDS = "time x y z qx qy qz qw"
LATEST = 2**32  # s
NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,3})?|nan|inf)", re.IGNORECASE)
COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NUM!|REF!|VALUE!).*")  # not a spreadsheet's errors
LAST_LETTERS = list("xyzxyzw")  # of the column names after the time, however they are spelt


def read_tum(path: Path) -> Table:
    """Poses whose position is NaN, as trackers write when they lose sight, are left out."""
    text = read_text(path)
    times, values = array("q"), array("d")
    for number, line in enumerate(text.splitlines(), 1):
        cells = _cells(line)
        try:
            if cells and (times or _begins_data(cells)):
                pose = _pose(cells)
                if math.hypot(*pose[:2]) < FARTHEST:
                    times.append(int(Decimal(cells[0]).scaleb(9).to_integral_value()))
                    values.extend(pose)
            elif not times:
                _check_titles(cells or _cells(line.lstrip("# ")))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not times:
        raise InputError(f"{path} holds no poses. Give one on each line, as '{FIELDS}'.")
    x, y, z, *quaternion = np.array(values).reshape(-1, 7).T
    (roll, pitch, yaw), z = angles_of(*quaternion), np.where(np.abs(z) < FARTHEST, z, math.nan)
    poses = make_poses(np.array(times), ANY_LAP, x=x, y=y, z=z, roll=roll, pitch=pitch, yaw=yaw)
    drop_unfilled(poses)
    return in_order(poses)


def tum_lines(poses: Table) -> Iterator[str]:
    """A height or an angle that is not known is written as 0."""

    def columns(part: Table) -> list[Table]:
        return [part["x"], part["y"], np.nan_to_num(part["z"]), *quaternions_of(part)]

    yield f"# {FIELDS}\n"
    yield from text_lines(poses, " %.12g" * 7, columns)


def _cells(line: str) -> list[str]:
    line = COMMENT.sub("", line).replace('"', " ").replace("−", "-").strip()
    cells = line.replace(";", " ").split()
    if len(cells) >= 8 and not any(cell[0] == "," or cell[-1] == "," for cell in cells):
        # Something else parts the cells, so a comma can only be a decimal mark.
        return [cell.replace(",", ".") for cell in cells]
    return re.findall(r"[^\s,;]+", line)


def _begins_data(cells: list[str]) -> bool:
    """Titles may stand above the data."""
    return sum(NUMBER.fullmatch(cell) is not None for cell in cells) > max(len(cells) / 2, 2)


def _check_titles(cells: list[str]) -> None:
    letters = [re.sub(r"[(\[].*", "", cell)[-1:].lower() for cell in cells]
    named = [letter for letter in letters if letter in LAST_LETTERS]
    if len(cells) == 8 and sorted(named) == sorted(LAST_LETTERS) and letters[1:] != LAST_LETTERS:
        raise InputError(f"the columns are '{' '.join(cells)[:80]}'. Order them as '{FIELDS}'.")


def _pose(cells: list[str]) -> list[float]:
    if len(cells) != 8:
        raise InputError(f"it has {len(cells)} values. A TUM line has 8: '{FIELDS}'.")
    for cell in cells:
        if not NUMBER.fullmatch(cell):
            raise InputError(
                f"{cell[:40]!r} is not a number. Correct it, or put # before the line."
            )
    time, *pose = map(float, cells)
    if not 0 <= time < LATEST:
        raise InputError(f"the time is {cells[0][:40]}. Give seconds, on the clock of the stamps.")
    length = math.hypot(*pose[3:])
    if length > 0 and abs(length - 1) > 0.1:
        raise InputError(f"the last four values are no unit quaternion. Give '{FIELDS}'.")
    return pose
