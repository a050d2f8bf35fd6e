"""Projects readings onto the level, so that hills do not pass for errors of scale or mounting."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from transforms3d.euler import euler2mat

from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.tuning.mounting import GRAVITY, mounting_angles
from kalman_estimator.offline.tuning.segments import Segment, Series
from kalman_estimator.sensors.channels.channel import Kind

LEVEL = 0.04  # rad, RMS: less tilt changes a scale by under 0.1%
STEEPEST = 0.6  # rad


def levelled(segment: Segment, felt: Table) -> Segment | None:
    """What the IMU feels beyond the path's acceleration is tilt. None on level ground."""
    angles, _ = mounting_angles(felt)
    if any(each.error == math.inf for each in angles):
        return None
    rotation = euler2mat(*(each.value for each in angles))
    force, pitch_rate = felt["force"] @ rotation.T, felt["rates"] @ rotation[1]
    lean = gaussian_filter1d(force[:, 0] + 1j * force[:, 1] - felt["acceleration"], 1) / GRAVITY
    lean *= np.minimum(STEEPEST / np.maximum(np.abs(lean), 1e-9), 1.0)
    if np.mean(np.abs(lean) ** 2) < LEVEL**2:
        return None

    def project(series: Series) -> Series:
        up, nodding = (np.interp(series.times, felt["time"], each) for each in (lean, pitch_rate))
        values, squared = series.values, 1 - up.real**2  # that is the pitch's cosine, squared
        if series.kind == Kind.SPEED:
            values = values * np.sqrt(squared)
        elif series.kind == Kind.YAW_RATE:
            values = (values * np.sqrt(1 - np.abs(up) ** 2) + nodding * up.imag) / squared
        return series._replace(values=values, lean=up)

    return segment._replace(series=[*map(project, segment.series)])
