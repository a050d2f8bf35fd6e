"""The map on the globe: `gnss/filtered`, `gnss/datum`, and the services `fromLL` and `toLL`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sensor_msgs.msg import NavSatFix, NavSatStatus

from kalman_estimator.config import Triple
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import LOCAL_X, SIZE, X, Y
from kalman_estimator.filters.arrays import Array
from kalman_estimator.ros.endpoints import Endpoints, interface, latched
from kalman_estimator.ros.log import Log
from kalman_estimator.ros.planar import write_stamp
from kalman_estimator.sensors.channels.channel import UNMEASURED

FARTHEST = 1e6  # m; beyond this a flat map means nothing
NOWHERE = (math.nan, math.nan, math.nan)


class Globe:
    def __init__(self, fusion: Fusion, endpoints: Endpoints, log: Log) -> None:
        self._config, self._frame = fusion.config, fusion.map_frame
        self._endpoints, self._log = endpoints, log
        self._filtered = endpoints.publisher(NavSatFix, "gnss/filtered")
        self._datum = endpoints.publisher(NavSatFix, "gnss/datum", latched())
        self._announced: Triple | None = None
        self._fix = fix_in(self._config.base_frame, NavSatFix.COVARIANCE_TYPE_KNOWN)
        cos, sin = math.cos(self._frame.yaw), math.sin(self._frame.yaw)
        self._to_east_north = np.array([[cos, -sin], [sin, cos]])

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

    def publish(self, now: int, row: Array) -> None:
        if self._frame.datum is None or not self._filtered.get_subscription_count():
            return
        in_map = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)[: Y + 1, : Y + 1]
        turned = self._to_east_north @ in_map @ self._to_east_north.T
        covariance = self._fix.position_covariance.reshape(3, 3)
        covariance[:2, :2], covariance[2, 2] = (turned + turned.T) / 2, UNMEASURED
        self._filtered.publish(placed(self._fix, now, self._frame.to_fix(row[X], row[Y])))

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
            # At the robot's altitude, a waypoint lands where a fix there would.
            x, y, _ = self._frame.to_map(place.latitude, place.longitude, self._frame.altitude)
            point.x, point.y = x, y
        else:
            point.x, point.y, point.z = self._refuse(
                "fromLL", "a latitude and longitude in degrees"
            )

    def _to_ll(self, request: Any, response: Any) -> None:
        point, place = request.map_point, response.ll_point
        if math.hypot(point.x, point.y) < FARTHEST:
            answer = self._frame.to_fix(point.x, point.y)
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
