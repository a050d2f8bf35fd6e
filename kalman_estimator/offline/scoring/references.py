"""Collects the trajectories that the estimate is judged by. None of them reaches the filter."""

from __future__ import annotations

import math
from operator import itemgetter
from typing import Any

import numpy as np

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.filters.arrays import Array
from kalman_estimator.notices import WARN
from kalman_estimator.offline.replay.spool import Spool
from kalman_estimator.offline.replay.timeline import stamp_of
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.attitude import (
    ANGLES,
    angles_of,
    quaternions_of,
    tilt_covariance,
)
from kalman_estimator.offline.scoring.trajectory import (
    POSE,
    drop_unfilled,
    given,
    in_order,
    make_poses,
    moved,
)
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.sensors.gnss import HIGHEST, NO_FIX
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.sensors.pose import unpack
from kalman_estimator.sensors.sensor import FARTHEST

REFERENCE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "sensor_msgs/msg/NavSatFix",
)
UNKNOWN = (math.nan,) * 4
# Of a covariance: xx, xy, yy and zz, of the position and then of the rotation.
OF_POSE, OF_FIX = itemgetter(0, 1, 7, 14, 21, 22, 28, 35), itemgetter(0, 1, 4, 8)
HANDFUL = 5000  # messages turned into poses at a time


class Reference:
    """One topic's poses: the truth, or another filter's output."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self._spool = Spool(POSE)
        self._times: list[tuple[int, int]] = []
        self._values: list[tuple[float, ...]] = []
        self.geodetic = False
        self._frame, self._unusable = "", 0

    def add(self, message: Any, arrival: int, lap: int) -> None:
        values = self._read(message)
        if values is None:
            self._unusable += 1
            return
        self._times.append((stamp_of(message) or arrival, lap))
        self._values.append(values)
        if len(self._times) >= HANDFUL:
            self._file()

    def poses(self, fusion: Fusion) -> Table:
        """In the map. Call it last, when the datum and the static transforms are known."""
        self._file()
        poses = in_order(self._spool.table())
        drop_unfilled(poses)
        if self._unusable:
            self._warn(fusion, f"{self._unusable} messages hold no position, and are left out.")
        if not len(poses):
            return poses
        return self._from_globe(poses, fusion) if self.geodetic else self._in_map(poses, fusion)

    def _read(self, message: Any) -> tuple[float, ...] | None:
        """x, y, z, a quaternion, and the entries that OF_POSE picks."""
        self.geodetic = hasattr(message, "latitude")
        if self.geodetic:
            place, claimed = (message.latitude, message.longitude), message.position_covariance
            on_globe = abs(place[0]) <= 90 and abs(place[1]) <= 360 and any(place)
            if message.status.status == NO_FIX or not on_globe:
                return None
            altitude = message.altitude if abs(message.altitude) < HIGHEST else math.nan
            return *place, altitude, *UNKNOWN, *OF_FIX(claimed), *UNKNOWN
        point, q, claimed = unpack(message)
        if not math.hypot(point.x, point.y) < FARTHEST:
            return None
        self._frame = message.header.frame_id
        variances = 2 * UNKNOWN if claimed is None else OF_POSE(claimed)
        z = point.z if abs(point.z) < FARTHEST else math.nan
        return point.x, point.y, z, q.x, q.y, q.z, q.w, *variances

    def _file(self) -> None:
        if not self._times:
            return
        time, lap = np.array(self._times).T
        values = np.array(self._values).T
        (x, y, z), (roll, pitch, yaw) = values[:3], angles_of(*values[3:7])
        var_x, cov_xy, var_y, var_z, xx, xy, yy, var_yaw = values[7:]
        columns = {"x": x, "y": y, "z": z, "roll": roll, "pitch": pitch, "yaw": yaw}
        columns |= {"var_x": var_x, "cov_xy": cov_xy, "var_y": var_y, "var_z": var_z}
        columns |= {"var_yaw": var_yaw, **tilt_covariance(xx, xy, yy, pitch, yaw)}
        poses = make_poses(time, lap, **columns)
        for axis in ("z", *ANGLES):
            poses[axis] = given(poses, axis)
        self._spool.add(poses)
        self._times, self._values = [], []

    def _from_globe(self, poses: Table, fusion: Fusion) -> Table:
        frame = fusion.map_frame
        if frame.datum is None:
            self._warn(fusion, "no 'datum' ties its fixes to the map. Set one, or pass --align.")
            first = (poses["x"][0], poses["y"][0], float(np.nan_to_num(poses["z"][0])))
            frame = MapFrame(first, frame.yaw, fusion.notices)
        heightless = np.isnan(poses["z"])
        poses["z"][heightless] = frame.altitude
        places = np.array([frame.to_map(*fix) for fix in poses[["x", "y", "z"]].tolist()])
        poses = moved(poses, 0.0, 0.0, -frame.yaw)  # for the covariance
        poses["x"], poses["y"], poses["z"] = places.T
        poses["z"][heightless] = math.nan
        return poses

    def _in_map(self, poses: Table, fusion: Fusion) -> Table:
        frame, config = frame_name(self._frame), fusion.config
        origin = fusion.transforms.find(frame or config.map_frame, config.map_frame)
        if origin is None:
            self._warn(
                fusion,
                f"its frame is '{frame[:60]}', which /tf_static does not tie to "
                f"'{config.map_frame}'. If the two differ, pass --align.",
            )
        elif frame not in ("", config.map_frame):
            return transformed(poses, origin)
        return poses

    def _warn(self, fusion: Fusion, text: str) -> None:
        fusion.notices.say(WARN, f"{self.topic}: {text}")


def transformed(poses: Table, origin: Array) -> Table:
    """Out of a frame that has this 4×4 pose in the map. The covariance is only turned in yaw."""
    rotation, (x, y, z) = origin[:3, :3], origin[:3, 3].tolist()
    found = moved(poses, x, y, math.atan2(rotation[1, 0], rotation[0, 0]), z)
    if not math.isclose(rotation[2, 2], 1):  # as with motion capture whose y is up
        from scipy.spatial.transform import Rotation

        places = rotation @ np.nan_to_num([poses[axis] for axis in "xyz"]) + origin[:3, 3:]
        own = Rotation.from_quat(np.transpose(quaternions_of(poses)))
        angles = angles_of(*(Rotation.from_matrix(rotation) * own).as_quat().T)
        found["x"], found["y"], found["z"] = places
        for name, angle in zip(ANGLES, angles, strict=True):
            found[name] = np.where(np.isnan(poses["yaw"]), math.nan, angle)
    return found
