"""The map frame: the east-north-up plane at the datum, turned by `map_yaw`."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import pymap3d

from kalman_estimator.config import Triple
from kalman_estimator.filters.arrays import Array
from kalman_estimator.models.preintegration import EARTH_RADIUS
from kalman_estimator.notices import OK, Notices

NEARBY = 5_000.0  # m
FAR = 30_000.0  # m, at which the ground lies 70 m below the plane
CONFIRMATIONS = 3  # fixes near an automatic datum that make it final, or far that replace it
SEMI_AXES = 6_378_137.0, 6_356_752.31424518  # m, of WGS 84


class MapFrame:
    def __init__(self, datum: Triple | None, yaw: float, notices: Notices) -> None:
        self.datum = datum
        self.yaw = yaw
        self.east = -yaw  # the direction of east in the map, at the latest fix
        self.altitude = datum[2] if datum else 0.0  # the latest that a fix gave
        self._notices = notices
        self._support = CONFIRMATIONS if datum else 0
        self._objections = self._far_fixes = 0
        self._last_place: tuple[float, float] | None = None

    def fix_datum(self, datum: Triple) -> None:
        """As if it had been configured."""
        self.datum, self.altitude, self._support = datum, datum[2], CONFIRMATIONS

    def locate_fix(self, latitude: float, longitude: float) -> Triple:
        """A fix in the map. Without a configured datum, the first good one becomes it."""
        fix = (latitude, longitude, self.altitude)
        if self.datum is not None and self._support < CONFIRMATIONS:
            near = math.hypot(*self.to_map(*fix)) < NEARBY
            self._support += near
            self._objections += not near
        if self.datum is None or self._objections >= CONFIRMATIONS:
            self.datum, self._support, self._objections = fix, 1, 0
            self._notices.say(
                OK,
                "The map's origin is this fix. To keep it, add to the configuration: "
                f"datum: [{latitude:.9f}, {longitude:.9f}, {self.altitude:.3f}]",
            )
            self._last_place = None
        x, y, z = self.to_map(*fix)
        if math.dist((x, y), self._last_place or (x, y)) < NEARBY:  # else it may be a wild one
            self.east = self.east_at(longitude)
        self._last_place = x, y
        self._far_fixes = (self._far_fixes + 1) * (math.hypot(x, y, z) > FAR)
        if self._far_fixes == CONFIRMATIONS:
            self._warn_of_distance(latitude, longitude, math.hypot(x, y, z))
        return x, y, z

    def dip(self, vx: float, vy: float) -> float:
        """How fast a level velocity sinks in the map at the latest fix, as the earth is round."""
        x, y = self._last_place or (0.0, 0.0)
        return (x * vx + y * vy) / EARTH_RADIUS

    def east_at(self, longitude: float) -> float:
        """The direction of east in the map, which turns with the convergence of meridians."""
        latitude, datum_longitude, _ = self._origin()
        apart = math.radians(longitude - datum_longitude)
        north = math.sin(apart) * math.sin(math.radians(latitude))
        return math.atan2(north, math.cos(apart)) - self.yaw

    def to_map(self, latitude: float, longitude: float, altitude: float) -> Triple:
        origin, axes = map_on_earth(*self._origin(), self.yaw)
        x, y, z = axes.dot(pymap3d.geodetic2ecef(latitude, longitude, altitude) - origin).tolist()
        return x, y, z

    def to_geodetic(self, x: float, y: float, z: float) -> Triple:
        origin, axes = map_on_earth(*self._origin(), self.yaw)
        return geodetic_of(*(origin + np.dot((x, y, z), axes)).tolist())

    def to_fix(self, x: float, y: float) -> Triple:
        """The place at the latest measured altitude that `locate_fix` would put at x and y."""
        z = self.altitude - self._origin()[2]
        z += self.altitude - self.to_geodetic(x, y, z)[2]  # the ground curves away from the plane
        latitude, longitude, _ = self.to_geodetic(x, y, z)
        return latitude, longitude, self.altitude

    def _warn_of_distance(self, latitude: float, longitude: float, distance: float) -> None:
        swapped = math.dist(self._origin()[:2], (longitude, latitude)) < 0.5
        cause = (
            "Its latitude and longitude seem swapped" if swapped else "The map is distorted there"
        )
        self._notices.once(
            "far datum",
            f"The fixes are {distance / 1e3:.0f} km from 'datum'. {cause}. "
            f"To start here, set datum: [{latitude:.7f}, {longitude:.7f}, {self.altitude:.1f}]",
        )

    def _origin(self) -> Triple:
        if self.datum is None:
            raise LookupError("There is no datum yet: configure one, or wait for the first fix.")
        return self.datum


@lru_cache(maxsize=8)
def map_on_earth(
    latitude: float, longitude: float, altitude: float, yaw: float
) -> tuple[Array, Array]:
    """The map's origin and its three axes, in earth-centred coordinates."""
    east, north, up = pymap3d.ecef2enuv(*np.eye(3), latitude, longitude)
    cos, sin = math.cos(yaw), math.sin(yaw)
    axes = np.array([cos * east + sin * north, cos * north - sin * east, up])
    return np.array(pymap3d.geodetic2ecef(latitude, longitude, altitude)), axes


def geodetic_of(x: float, y: float, z: float) -> Triple:
    """Of an earth-centred point, by Bowring's iteration. pymap3d's is too slow for every tick."""
    (a, b), from_axis = SEMI_AXES, math.hypot(x, y)
    reduced = math.atan2(a * z, b * from_axis)
    for _ in range(2):
        latitude = math.atan2(
            z + (a * a - b * b) / b * math.sin(reduced) ** 3,
            from_axis - (a * a - b * b) / a * math.cos(reduced) ** 3,
        )
        cos, sin = math.cos(latitude), math.sin(latitude)
        reduced = math.atan2(b * sin, a * cos)
    altitude = from_axis * cos + z * sin - math.hypot(a * cos, b * sin)
    return math.degrees(latitude), math.degrees(math.atan2(y, x)), altitude
