"""Writes each input as a sensor, with the keys that its booleans and flags call for."""

from __future__ import annotations

import re
from collections.abc import Mapping

from kalman_estimator.offline.migration import hints
from kalman_estimator.offline.migration.geodetic import angle, read_compass
from kalman_estimator.offline.migration.inputs import (
    RATES,
    VERTICAL,
    XY,
    Input,
    in_order,
    listed,
    read_topic,
)
from kalman_estimator.offline.migration.model import Model
from kalman_estimator.offline.migration.node import Node
from kalman_estimator.offline.migration.roles import DRIVEN, Role, is_free
from kalman_estimator.offline.survey.draft import Draft, Section

NAMES = {"wheel_odometry": "wheels", "imu": "gyro"}  # the others are named after their type
TURNING = {"yaw", "yaw_rate"}
OUR_OUTPUTS = ("odometry/filtered", "odometry/local")


class Sensors:
    def __init__(
        self, roles: Mapping[Input, Role], model: Model, navsat: Node | None, draft: Draft
    ) -> None:
        self.roles, self.model, self.navsat, self.draft = roles, model, navsat, draft
        self.has_fixes = bool(self.inputs_of("gnss"))
        self.compass = read_compass(navsat if self.has_fixes else None)

    def inputs_of(self, *types: str) -> list[Input]:
        return [each for each, role in self.roles.items() if role.type in types]

    def add_all(self) -> None:
        writers = {
            "gnss": self.gnss,
            "wheel_odometry": self.wheels,
            "imu": self.imu,
            "heading": self.heading,
            "pose": self.pose,
            "twist": self.twist,
            "odometry": self.odometry,
        }
        for each, role in self.roles.items():
            if each.topic.lstrip("/") in OUR_OUTPUTS and role.type:
                role = Role(None, "that is the node's own output. Give that filter's file as well")
            if role.type is None:
                self.draft.left_out[f"{each.topic} ({', '.join(each.keys)})"] = role.doubt
                continue
            section = self.add(each, role.type)
            if role.doubt:
                self.draft.remark(each.topic, f"Guess: {role.doubt}")
            if role.type in writers:
                writers[role.type](each, section)
        offsets = self.compass.declination or self.compass.offset
        if offsets and not self.inputs_of("imu", "heading"):
            self.draft.left_out["magnetic_declination_radians, yaw_offset"] = "there is no IMU"

    def add(self, each: Input, kind: str) -> Section:
        name = kind if each is self.model.imu else NAMES.get(kind, kind)
        section = self.draft.add(name, kind, each.topic)
        section.comments.append(f"Was {' and '.join(each.keys)}, with {listed(each.fused)}.")
        return section

    def gnss(self, each: Input, section: Section) -> None:
        number = self.inputs_of("gnss").index(each) + 1
        topic = self.fix_topic(each) + (f"_{number}" if number > 1 else "")
        section.values["topic"] = topic
        self.draft.remark(
            topic,
            f"Guess: this is the receiver's NavSatFix, which replaces navsat_transform's output, "
            f"{each.topic}. See what the launch file remaps gps/fix to.",
        )

    def fix_topic(self, each: Input) -> str:
        """Beside the receiver's velocity if there is one, and else navsat_transform's default."""
        if self.navsat and "gps_topic" in self.navsat.values:  # it never read this, but it tells
            return read_topic(self.navsat, "gps_topic")
        for velocity in self.inputs_of("gnss_velocity"):
            if hints.GNSS.search(receiver := velocity.topic.rpartition("/")[0]):
                return f"{receiver}/fix"
        namespace = re.match(r"(.*/)?(?=odometry/)|/?", each.topic)
        return f"{namespace[0] if namespace else ''}gps/fix"

    def wheels(self, each: Input, section: Section) -> None:
        if each.fused & XY:
            section.comments.append("Its twist is fused, or its poses' changes if that is empty.")
        if each.fused & TURNING:
            return
        others = [other for other, role in self.roles.items() if role.type and other is not each]
        if any(other.fused & {"yaw", *RATES} for other in others):
            section.values["use_yaw_rate"] = False
        else:
            self.draft.remark(each.topic, "Its yaw rate is now fused too: nothing else gives one.")

    def twist(self, each: Input, section: Section) -> None:
        section.values["axes"] = in_order(each.fused & self.model.twist_axes)

    def odometry(self, each: Input, section: Section) -> None:
        climbs = ["vz"] * bool(self.model.imu and each.fused & VERTICAL)
        if not each.fused & {*TURNING, *XY, "vx"}:
            section.values["axes"] = climbs
        elif not each.fused & TURNING:
            section.values["axes"] = ["vx", "vy", *climbs]
            section.comments.append("Its poses need an orientation, to tell ahead from aside.")
        elif not each.fused & {*XY, "vx"}:
            section.values["axes"] = [*climbs, "yaw_rate"]

    def pose(self, each: Input, section: Section) -> None:
        section.values["axes"] = in_order(each.absolute & self.model.pose_axes)
        if hints.AMCL.search(each.topic):
            section.values["intermittent"] = True
        if self.has_fixes and each.absolute & XY and "datum" not in self.draft.top.values:
            section.enabled = False
            text = "It is not used until 'datum' and 'map_yaw' tie its map to the fixes."
            self.draft.remark(each.topic, text)
        elif self.has_fixes and "z" in section.values["axes"]:
            text = "Its z must be 0 at the datum's altitude, or it will contradict the fixes."
            self.draft.remark(each.topic, text)
        if each.fused & DRIVEN or ("vz" in each.fused and is_free(self.roles, self.model)):
            self.twist(each, self.add(each, "twist"))

    def heading(self, each: Input, section: Section) -> None:
        declination, has_antennas = self.compass.declination, hints.GNSS.search(each.topic)
        if not has_antennas:
            section.values["learn_offset"] = True
        elif declination:
            text = (
                "Guess: two antennas give a true heading, so the declination is not added. If it "
                f"is a magnetic one, add {declination:g} to 'yaw_offset'."
            )
            self.draft.remark(each.topic, text)
            declination = 0.0
        if offset := angle(declination, self.compass.offset):
            section.values["yaw_offset"] = offset

    def imu(self, each: Input, section: Section) -> None:
        if each is self.model.imu:
            if not each.fused & {*RATES}:
                text = "Guess: it has a gyro too. The inertial model cannot do without one."
                self.draft.remark(each.topic, text)
        elif not each.fused & {*RATES}:
            text = "Its gyro is now fused too. If it has none, use 'type: heading'."
            self.draft.remark(each.topic, text, is_warning=False)
        elif "yaw_rate" not in each.fused:
            text = (
                "The rate about the robot's vertical axis is fused, whichever of its axes that is."
            )
            self.draft.remark(each.topic, text, is_warning=False)

        if self.is_compass(each):
            section.values["use_yaw"] = True
        elif "yaw" in each.fused and each is self.model.imu:
            section.comments.append(
                "Its gyros give the turns. For a true compass, add 'use_yaw: true'."
            )
        elif "yaw" in each.fused:
            section.values["relative_yaw"] = True
            if "yaw" in each.absolute:
                section.comments.append(
                    "Only its yaw's changes count, since nothing here ties its zero to the map. "
                    "For a true compass, write 'use_yaw' in place of 'relative_yaw'."
                )
        is_navsats = self.has_fixes and each is self.navsats_imu()
        if is_navsats and self.compass.turned_the_map:
            text = (
                "navsat_transform took the first heading from an IMU. The fixes now give it, once "
                "the robot moves. If this IMU has a good compass, set 'use_yaw: true'"
                f"{' in place of relative_yaw' * ('relative_yaw' in section.values)}."
            )
            self.draft.remark(each.topic, text)
        offset = angle(self.compass.declination, self.compass.offset)
        if offset and (is_navsats or self.is_compass(each)):
            section.values["yaw_offset"] = offset
            section.comments.append("'yaw_offset' is the old one plus the magnetic declination.")

    def is_compass(self, each: Input) -> bool:
        """Whether an IMU's zero of yaw was the map's. Beside AMCL, or with no map, it is not."""
        has_map_filter = any(other.in_map for other in self.roles)
        if "yaw" not in (each.absolute_in_map if has_map_filter else each.absolute):
            return False
        poses = self.inputs_of("pose")
        return self.has_fixes or (bool(poses) and not any("yaw" in e.absolute for e in poses))

    def navsats_imu(self) -> Input | None:
        """The one that navsat_transform's offsets were for, if no filter fused a heading."""
        imus = self.inputs_of("imu")
        return None if self.inputs_of("heading") or any(map(self.is_compass, imus)) else imus[0]
