"""One topic's messages as columns of numbers."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
import pymap3d

from kalman_estimator.offline.bags.reader import Topic
from kalman_estimator.offline.replay.timeline import stamp_of
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.kinds import FIX, ODOMETRY, VISUAL, Row, kind_of
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.sensors.sensor import Refusal
from kalman_estimator.sensors.twist_check import TwistCheck

CHECKED = [ODOMETRY.columns.split().index(name) for name in ("vx", "vy", "wz")]


class Series:
    """Filled by `add`, and then closed. Messages that hold no reading are left out."""

    def __init__(self, topic: Topic) -> None:
        self.topic, self.name, self.kind = topic, topic.name, kind_of(topic)
        self.frames: Counter[str] = Counter()
        self.child = ""
        self._check = TwistCheck()
        self._times: list[tuple[int, int]] = []
        self._rows: list[Row] = []
        self._frame_of_each: list[str] = []

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, column: str) -> Table:
        return self._columns[column]

    def add(self, message: Any, received: int) -> None:
        if message is None:
            return
        try:
            row = self.kind.row(message)
        except Refusal:
            return
        header = getattr(message, "header", None)
        self._times.append((received, stamp_of(message) if header else 0))
        if self.kind is ODOMETRY:
            row = self._corrected(row, message, self._times[-1][1] or received)
        self._rows.append(row)
        self.frames[frame := frame_name(header.frame_id) if header else ""] += 1
        self._frame_of_each.append(frame)
        self.child = frame_name(getattr(message, "child_frame_id", ""))

    def _corrected(self, row: Row, message: Any, time: int) -> Row:
        """With the twist that the node would take, after holding it against the poses."""
        values = list(row)
        twist = self._check.corrected(message, time, *(row[index] for index in CHECKED))
        for index, value in zip(CHECKED, twist, strict=True):
            values[index] = value if math.isfinite(value) else 0.0
        return tuple(values)

    @property
    def mistakes(self) -> list[str]:
        """Of a wheel odometry's twist, as its own poses show them."""
        return self._check.mistakes if self.kind is ODOMETRY else []

    def close(self) -> Series:
        names = self.kind.columns.split()
        table = np.array(self._rows, dtype=float).reshape(-1, len(names))
        self._columns: dict[str, Table] = dict(zip(names, table.T, strict=True))
        self.received, self.stamps = np.array(self._times, dtype=np.int64).reshape(-1, 2).T
        self.t: Table = self.received / 1e9  # until `clocks` puts all topics on one clock
        if self.kind is FIX and len(self):
            latitude, longitude, altitude = np.median(table[:, :3], axis=0).tolist()
            self.origin = latitude, longitude, altitude
            x, y, _ = pymap3d.geodetic2enu(table[:, 0], table[:, 1], altitude, *self.origin)
            self._columns |= {"x": np.atleast_1d(x), "y": np.atleast_1d(y)}
        return self

    def vectors(self, prefix: str) -> Table:
        """A row for each message, of the columns that end in x, y and z."""
        return np.column_stack([self[prefix + axis] for axis in "xyz"])

    @property
    def places(self) -> Table:
        """x + iy, so that a turn is a product."""
        return np.asarray(self["x"] + 1j * self["y"])

    @property
    def frame(self) -> str:
        return self.frames.most_common(1)[0][0]

    @property
    def mounted_as(self) -> str:
        """The frame of the sensor itself."""
        return self.child if self.kind in (ODOMETRY, VISUAL) else self.frame

    @property
    def quaternions(self) -> Table:
        """x, y, z and w; NaN for a message that has no orientation."""
        return np.column_stack([self.vectors("q"), self["qw"]])

    @property
    def in_usual_frame(self) -> Table:
        """Which messages have the commonest frame, and so are of one beacon."""
        usual = self.frame
        return np.array([frame == usual for frame in self._frame_of_each])

    @property
    def rate(self) -> float:
        """In Hz, outages aside."""
        steps = np.diff(self.t)
        usual = steps[steps <= 3 * np.quantile(steps, 0.9)] if len(steps) else steps
        return float(len(usual) / usual.sum()) if usual.sum() > 0 else 0.0

    def claimed(self, column: str = "variance") -> float:
        """The usual σ that the messages state, or 0."""
        stated = self[column][self[column] > 0]
        return math.sqrt(np.median(stated)) if 2 * len(stated) > len(self) else 0.0
