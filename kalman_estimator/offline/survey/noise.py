"""Each sensor's rate, noise and mounting, as a comment."""

from __future__ import annotations

import numpy as np

from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.draft import Section
from kalman_estimator.offline.survey.headings import yaws
from kalman_estimator.offline.survey.kinds import (
    GNSS_VELOCITY,
    HEADING,
    IMU,
    ODOMETRY,
    RANGE,
    TWIST,
    VISUAL,
)
from kalman_estimator.offline.survey.motion import Motion
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import Signal


def describe(series: Series, section: Section, motion: Motion) -> None:
    parts = [f"{series.rate:.3g} Hz"]
    for label, unit, values, column in quantities(series, motion):
        alike = series.in_usual_frame
        measured, claimed = Signal(series.t[alike], values[alike]).noise(), series.claimed(column)
        claim = f"claims {claimed:.2g}" if claimed else "claims none"
        parts.append(f"{label} {measured:.2g}{unit} ({claim})" if measured else claim)
    frame = series.mounted_as
    pose = motion.transforms.find(frame, motion.base)
    if pose is not None and pose[:3, 3].any():
        x, y, z = (np.round(pose[:3, 3], 3) + 0.0).tolist()
        parts.append(f"at [{x:g}, {y:g}, {z:g}] by /tf_static")
    section.comments.insert(0, f"{', '.join(parts)}.")


def quantities(series: Series, motion: Motion) -> list[tuple[str, str, Table, str]]:
    """Each one's label, unit and values, and the column of its claimed variance."""
    if series.kind is VISUAL:
        return []
    if series.kind is HEADING:
        return [("noise", " rad", np.unwrap(np.nan_to_num(yaws(series, motion))), "yaw_variance")]
    if series.kind is GNSS_VELOCITY:
        return [("noise", " m/s", series["vx"], "variance")]
    if series.kind in (ODOMETRY, TWIST):
        speed = ("speed noise", " m/s", motion.velocities[series.name][:, 0], "variance")
        turn = motion.turns.get(series.name)
        return [speed] if turn is None else [speed, ("yaw", " rad/s", turn, "turn_variance")]
    if series.kind is IMU:
        return [("noise", " rad/s", motion.turns[series.name], "variance")]
    if series.kind is RANGE:
        return [("noise", "", series["range"], "variance")]
    return [("noise", " m", series.places, "variance")]
