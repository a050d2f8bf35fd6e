"""A configuration in the making, with the reasons for it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.sensors.imu import driving_imu

POSITION_TYPES = ("gnss", "range", "beacon_range", "pose")


@dataclass
class Section:
    """Keys that belong together: the top level, the commands, or one sensor."""

    values: dict[str, Any] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    offers: dict[str, Any] = field(default_factory=dict)  # written commented out
    enabled: bool = True  # False: all of it is written commented out


class Remark(NamedTuple):
    text: str
    is_warning: bool


@dataclass
class Draft:
    command: str = "init"  # the one that writes it
    source: str = ""
    top: Section = field(default_factory=Section)
    control: Section | None = None
    sensors: dict[str, Section] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # why, by topic
    remarks: list[Remark] = field(default_factory=list)

    def add(self, name: str, kind: str, topic: str, enabled: bool = True) -> Section:
        number = sum(each.values["type"] == kind for each in self.sensors.values()) + 1
        section = Section({"type": kind, "topic": topic}, enabled=enabled)
        self.sensors[name if number == 1 else f"{name}_{number}"] = section
        return section

    def leave_out(self, topic: str, why: str) -> None:
        self.left_out[topic] = why
        self.sensors = {
            name: each for name, each in self.sensors.items() if each.values["topic"] != topic
        }

    def let_drive(self, topic: str) -> None:
        """Leaves out any other IMU that the inertial model would choose in place of this one."""
        while True:
            imus = {name: e.values for name, e in self.enabled.items() if e.values["type"] == "imu"}
            chosen = driving_imu(load_config({"model": "inertial", "sensors": imus}))
            if chosen is None or chosen.topic == topic:
                return
            self.leave_out(chosen.topic, f"it would drive the inertial model in place of {topic}")

    def section_of(self, topic: str) -> Section | None:
        sections = [*self.sensors.values(), *filter(None, [self.control])]
        return next((each for each in sections if each.values["topic"] == topic), None)

    def remark(self, topic: str, text: str, is_warning: bool = True) -> None:
        """Said to the user, and written above the topic's keys."""
        (self.section_of(topic) or self.top).comments.append(text)
        self.remarks.append(Remark(f"{topic}: {text}" if topic else text, is_warning))

    @property
    def enabled(self) -> dict[str, Section]:
        return {name: each for name, each in self.sensors.items() if each.enabled}

    @property
    def is_placed(self) -> bool:
        """Whether a sensor gives a position in the map. A lone yaw or height is none."""
        return any(
            each.values["type"] in POSITION_TYPES and {"x", "y"} & {*each.values.get("axes", "xy")}
            for each in self.enabled.values()
        )

    @property
    def has_position(self) -> bool:
        """In the map, or in `odom` if that is all that is asked for."""
        return self.is_placed or self.top.values.get("publish_tf") == "odom"

    def values(self) -> dict[str, Any]:
        control = {"control": self.control.values} if self.control else {}
        sensors = {name: each.values for name, each in self.enabled.items()}
        return {**self.top.values, **control, "sensors": sensors}
