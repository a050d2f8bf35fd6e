"""What navsat_transform knew: the datum, the map's bearing and the compass's offset."""

from __future__ import annotations

import math
from typing import NamedTuple

from kalman_estimator.offline.migration.node import Node
from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.text import Blank

UNKNOWN_DATUM = Blank("[latitude, longitude, altitude]")


class Compass(NamedTuple):
    declination: float = 0.0
    offset: float = 0.0
    turned_the_map: bool = False  # whether navsat_transform read an IMU's yaw at the start


def read_compass(navsat: Node | None) -> Compass:
    if navsat is None:
        return Compass()
    skips_imu = [navsat.flag("use_odometry_yaw"), navsat.flag("wait_for_datum")]
    declination, offset = navsat.number("magnetic_declination_radians"), navsat.number("yaw_offset")
    return Compass(declination, offset, not any(skips_imu))


def angle(*parts: float) -> float:
    return round(math.remainder(sum(parts), math.tau), 9)


def place_map(navsat: Node | None, draft: Draft) -> None:
    if navsat is None:
        draft.top.offers["datum"] = UNKNOWN_DATUM
        text = (
            "navsat_transform's parameters were not given, so the datum and the declination are "
            "not carried over. If they have a file of their own, name both files."
        )
        draft.remark("", text)
        return
    compass, datum = read_compass(navsat), navsat.numbers("datum", 3)
    if datum and navsat.flag("wait_for_datum"):
        draft.top.values["datum"] = [*datum[:2], 0.0]
        draft.top.comments.append("The datum's third value is now an altitude, and not a yaw.")
        # navsat_transform passes the datum's yaw through the same correction as an IMU's.
        if yaw := angle(datum[2], compass.declination, compass.offset):
            draft.top.values["map_yaw"] = yaw
            draft.top.comments.append(
                "'map_yaw' is the old datum's yaw plus the declination and 'yaw_offset', as "
                "navsat_transform added them, so that places saved in the map stay where they are."
            )
        return
    draft.top.offers["datum"] = [*datum[:2], 0.0] if datum else UNKNOWN_DATUM
    if navsat.flag("wait_for_datum"):
        text = (
            "navsat_transform waited for a datum from the launch file or a service. Write it as "
            "'datum', and its yaw as 'map_yaw'. Until then, the map's origin is the first fix."
        )
        draft.remark("", text)
    else:
        ignored = "Without 'wait_for_datum', the old datum was ignored. " * bool(datum)
        text = "The map's origin is the first fix, and x points east. 'datum' keeps one place."
        draft.remark("", ignored + text, is_warning=False)
