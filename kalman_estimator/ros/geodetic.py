"""The map in geodetic coordinates: `gnss/filtered`, `gnss/datum`, `fromLL` and `toLL`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sensor_msgs.msg import NavSatFix, NavSatStatus

from kalman_estimator.config import Triple
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import isolate
from kalman_estimator.filters.arrays import Array, symmetric
from kalman_estimator.ros.clock import write_stamp
from kalman_estimator.ros.endpoints import Endpoints, interface, latched
from kalman_estimator.ros.log import Log
from kalman_estimator.ros.pose import Pose
from kalman_estimator.sensors.channels.channel import UNMEASURED
from kalman_estimator.sensors.gnss import HIGHEST

FARTHEST = 1e6  # m; beyond this a flat map means nothing
NOWHERE = (math.nan, math.nan, math.nan)


class Geodetic:
    """A model that does not estimate z takes every point to be at the latest measured altitude."""

    def __init__(self, fusion: Fusion, endpoints: Endpoints, log: Log) -> None:
        self._config, self._frame, self._engine = fusion.config, fusion.map_frame, fusion.engine
        self._endpoints, self._log = endpoints, log
        self._spatial = self._config.model == "inertial"
        self._filtered = endpoints.publisher(NavSatFix, "gnss/filtered")
        self._datum = endpoints.publisher(NavSatFix, "gnss/datum", latched())
        self._announced: Triple | None = None
        self._fix = fix_in(self._config.base_frame, NavSatFix.COVARIANCE_TYPE_KNOWN)
        cos, sin = math.cos(self._frame.yaw), math.sin(self._frame.yaw)
        self._to_enu = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])

    def announce_datum(self, now: int) -> None:
        """Does nothing until there is a datum, and again only if that is replaced."""
        datum = self._frame.datum
        if datum is None or datum == self._announced:
            return
        if self._announced is None:
            self._offer_services()
        self._announced = datum
        fix = fix_in(self._config.map_frame, NavSatFix.COVARIANCE_TYPE_UNKNOWN)
        self._datum.publish(placed(fix, now, datum))

    def publish(self, now: int, pose: Pose, pose_covariance: Array) -> None:
        if self._frame.datum is None or not self._filtered.get_subscription_count():
            return
        turned = self._to_enu @ pose_covariance.reshape(6, 6)[:3, :3] @ self._to_enu.T
        if not self._engine.state.has_height:  # z then counts from wherever the robot began
            isolate(turned, 2, UNMEASURED)
        self._fix.position_covariance[:] = symmetric(turned).ravel()
        self._filtered.publish(placed(self._fix, now, self._place_of(pose)))

    def _place_of(self, point: Any) -> Triple:
        if self._spatial:
            return self._frame.to_geodetic(point.x, point.y, point.z)
        return self._frame.to_fix(point.x, point.y)

    def _offer_services(self) -> None:
        """Their responses cannot say "failed", so without a datum they do not exist."""
        try:
            from_ll = interface("robot_localization/srv/FromLL")
            to_ll = interface("robot_localization/srv/ToLL")
        except ImportError:
            return
        self._endpoints.service(from_ll, "fromLL", self._from_ll)
        self._endpoints.service(to_ll, "toLL", self._to_ll)

    def _from_ll(self, request: Any, response: Any) -> None:
        place, point = request.ll_point, response.map_point
        if abs(place.latitude) <= 90 and abs(place.longitude) <= 360:
            # Callers leave the altitude 0. At the robot's, a waypoint lands where a fix would.
            given = self._spatial and 0 < abs(place.altitude) < HIGHEST
            altitude = place.altitude if given else self._frame.altitude
            point.x, point.y, z = self._frame.to_map(place.latitude, place.longitude, altitude)
            point.z = z if self._spatial else 0.0
        else:
            point.x, point.y, point.z = self._refuse(
                "fromLL", "a latitude and longitude in degrees"
            )

    def _to_ll(self, request: Any, response: Any) -> None:
        point, place = request.map_point, response.ll_point
        if math.hypot(point.x, point.y, point.z if self._spatial else 0.0) < FARTHEST:
            answer = self._place_of(point)
        else:
            answer = self._refuse("toLL", f"a point within {FARTHEST / 1000:.0f} km of the datum")
        place.latitude, place.longitude, place.altitude = answer

    def _refuse(self, service: str, wanted: str) -> Triple:
        self._log.throttled(service, f"{service} answered NaN, because it needs {wanted}.")
        return NOWHERE


def fix_in(frame: str, covariance_type: int) -> NavSatFix:
    fix = NavSatFix(position_covariance_type=covariance_type)
    fix.header.frame_id, fix.status.status = frame, NavSatStatus.STATUS_FIX
    return fix


def placed(fix: NavSatFix, now: int, place: Triple) -> NavSatFix:
    write_stamp(fix.header.stamp, now)
    fix.latitude, fix.longitude, fix.altitude = place
    return fix
