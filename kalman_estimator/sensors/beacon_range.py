"""Range: the distance to a beacon at a known place."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kalman_estimator.config import Triple, scale_setting
from kalman_estimator.errors import InputError
from kalman_estimator.schema import REQUIRED, setting, suggest
from kalman_estimator.sensors.channels.channel import Channel, Kind, Reading
from kalman_estimator.sensors.channels.distance import DistanceChannel
from kalman_estimator.sensors.drifting import DriftingSettings, drift_scale, drift_time
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.sensors.rangefinder import read_range
from kalman_estimator.sensors.sensor import Noise, Refusal, Sensor

MOST_BEACONS = 5000
MOST_TOPICS = 200
PLACEHOLDER = "{beacon}"


@dataclass(frozen=True, kw_only=True)
class BeaconSettings(DriftingSettings):
    topic: str = setting(
        REQUIRED,
        "The topic to read, where `frame_id` names the beacon. "
        f"Or one topic for each, with `{PLACEHOLDER}` in place of the beacon's name.",
    )
    drift_scale: float = drift_scale(0.5)
    drift_time: float = drift_time(3.0)
    beacons: dict[str, Triple] = setting(
        REQUIRED,
        "Each beacon's name and its [x, y, z] in the map.",
        "m",
        at_least=-1e7,
        at_most=1e7,
    )
    scale_error: float = scale_setting("the distance")
    offset: float = setting(
        0.0, "By how much all ranges read long.", "m", at_least=-1e3, at_most=1e3
    )
    beacon_offsets: dict[str, float] = setting(
        dict,
        "By how much more the ranges to a beacon read long, under its name.",
        "m",
        at_least=-1e3,
        at_most=1e3,
    )

    @cached_property
    def own_offsets(self) -> dict[str, float]:
        """`beacon_offsets`, by the names as frames."""
        return {frame_name(name): offset for name, offset in self.beacon_offsets.items()}


class BeaconRange(Sensor[BeaconSettings]):
    """The 3-D distance to a beacon at a known place. The fallback σ is 0.1 m."""

    settings_type = BeaconSettings
    message_types = ("sensor_msgs/msg/Range",)
    models = ("planar", "inertial")

    @classmethod
    def check_settings(cls, name: str, settings: BeaconSettings) -> None:
        most = MOST_TOPICS if PLACEHOLDER in settings.topic else MOST_BEACONS
        if not 1 <= len(settings.beacons) <= most:
            raise InputError(
                f"'sensors.{name}.beacons' lists {len(settings.beacons)} beacons. "
                f"Give 1 to {most}, each as NAME: [x, y, z]."
            )
        for beacon in sorted(settings.own_offsets.keys() - map(frame_name, settings.beacons))[:1]:
            raise InputError(
                f"'sensors.{name}.beacon_offsets' names '{beacon}', which is not under 'beacons'. "
                + suggest(beacon, list(settings.beacons)[:MOST_TOPICS])
            )

    def topics(self) -> list[str]:
        return list(self._by_topic) or [self.settings.topic]

    def make_channels(self) -> list[Channel]:
        return [DistanceChannel(self, self._beacons)]

    def make_noises(self) -> list[Noise]:
        return [Noise("sigma", default=0.1, least=1e-3)]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        name = self._by_topic.get(topic) or frame_name(message.header.frame_id)
        if name not in self._by_name:
            raise Refusal("unknown_beacon", f"'{name[:60]}'")
        if message.range == 0:  # out of reach, or a tag that is dead
            raise Refusal("zero")
        distance, variance = read_range(self, message)
        distance -= self.settings.offset + self.settings.own_offsets.get(name, 0.0)
        distance /= self.scale_factor(Kind.DISTANCE)
        lever = self.mount("").xyz  # the frame is the beacon's, not the tag's
        return [Reading(time, self.channel, (distance,), (variance,), lever, self._by_name[name])]

    @cached_property
    def _beacons(self) -> list[tuple[str, Triple]]:
        return sorted((frame_name(name), place) for name, place in self.settings.beacons.items())

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {name: number for number, (name, _) in enumerate(self._beacons)}

    @cached_property
    def _by_topic(self) -> dict[str, str]:
        topic = self.settings.topic
        names = self.settings.beacons if PLACEHOLDER in topic else ()
        return {topic.replace(PLACEHOLDER, name): frame_name(name) for name in names}
