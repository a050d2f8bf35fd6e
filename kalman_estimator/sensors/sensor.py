"""What all sensor types share: a message in, and readings or a named refusal out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from transforms3d.euler import euler2mat

from kalman_estimator.config import Config, SensorSettings
from kalman_estimator.notices import Notices
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import UNMEASURED, Channel, Reading
from kalman_estimator.sensors.claims import Covariances, describe
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.sensors.mounts import Mount, StaticTransforms, rows

FASTEST = 1e3  # m/s, rad/s or per s²
FARTHEST = 2e7  # m
REASONS = {
    "not_finite": "a value is NaN or infinite",
    "impossible": "a value is beyond anything physical",
    "unmeasured": "the message marks its values as not measured",
    "no_fix": "the receiver has no fix",
    "out_of_limits": "the range is outside its min_range and max_range",
    "unknown_beacon": "frame_id names a beacon that is not under 'beacons'",
    "repeated": "it repeats an earlier message",
    "too_old": "it is older than 'history'",
    "undecodable": "it cannot be decoded",
    "shed": "the node cannot keep up",
    "outlier": "it disagrees with the estimate",
}


class Refusal(Exception):
    """A message that cannot be used. Its arguments are a key of REASONS, and any detail."""


def check(limit: float, *values: float) -> None:
    for value in values:
        if not -limit < value < limit:
            raise Refusal("impossible" if math.isfinite(value) else "not_finite")


class World(NamedTuple):
    """What the sensors of one robot share."""

    config: Config
    priors: Priors
    map_frame: MapFrame
    transforms: StaticTransforms
    notices: Notices


@dataclass
class Noise:
    """One quantity's noise where the messages state none that can be believed."""

    key: str  # the setting that overrides the messages
    default: float  # σ
    least: float  # a claimed σ below this is a placeholder
    last_good: float = 0.0  # variance; 0 until a message states one


S = TypeVar("S")


class Source(Generic[S]):
    """Anything with topics that yield readings: a sensor, or the commands."""

    message_types: tuple[str, ...]
    latched = False  # whether its topic is; the transport finds that out

    def __init__(self, name: str, settings: S, world: World, channel: int) -> None:
        self.name, self.settings, self.world = name, settings, world
        self.channel = channel  # the number of its first channel; the others follow

    @cached_property
    def channels(self) -> list[Channel]:
        return self.make_channels()

    @property
    def intermittent(self) -> bool:
        """Whether its silence is normal."""
        return False

    def topics(self) -> list[str]:
        raise NotImplementedError

    def make_channels(self) -> list[Channel]:
        raise NotImplementedError

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        raise NotImplementedError

    def remounted(self) -> bool:
        """Whether new static transforms have moved it since it was last read."""
        return False

    def warn_once(self, key: str, text: str) -> None:
        self.world.notices.once((self.name, key), f"{self.name}: {text}")


T = TypeVar("T", bound=SensorSettings)


class Sensor(Source[T]):
    settings_type: ClassVar[type[SensorSettings]]
    models: ClassVar[tuple[str, ...]] = ("planar", "track")

    def __init__(self, name: str, settings: T, world: World, channel: int) -> None:
        super().__init__(name, settings, world, channel)
        self.planar = world.config.model == "planar"
        self.noises = self.make_noises()
        self.covariances = Covariances()
        self._warned_of_claim = False
        self._mount = Mount()
        self._mount_key: tuple[str, int] | None = None

    @classmethod
    def check_settings(cls, name: str, settings: T) -> None:
        """Raises InputError for what the schema alone cannot refuse."""

    def make_noises(self) -> list[Noise]:
        """One for each channel that has noise, in their order."""
        raise NotImplementedError

    def topics(self) -> list[str]:
        return [self.settings.topic]

    def variance(self, noise: Noise, claimed: float, units_per_metre: float = 1.0) -> float:
        """The configured variance, else the claimed, else a fallback. Infinite: not measured."""
        if claimed >= UNMEASURED * units_per_metre * units_per_metre:
            return math.inf
        sigma = getattr(self.settings, noise.key)
        if sigma is not None:
            return float(sigma * sigma)
        if claimed >= noise.least * noise.least:
            noise.last_good = claimed
        elif math.isnan(claimed):
            raise Refusal("not_finite")
        else:
            fallback = noise.last_good or noise.default**2
            if not self._warned_of_claim:
                self._warned_of_claim = True
                self.warn_once(
                    "covariance",
                    f"a message has {describe(claimed)}, so its noise starts from "
                    f"σ = {math.sqrt(fallback):.3g}. Set '{noise.key}' if you know better.",
                )
            claimed = fallback
        scale = self.settings.sigma_scale
        return claimed * (scale * scale)

    def mount(self, frame_id: str) -> Mount:
        """The configured mounting, else that of the message's frame in /tf_static, else none."""
        key = (frame_id, self.world.transforms.version)
        if key != self._mount_key:
            self._mount_key, self._mount = key, self._look_up(self.settings.frame or frame_id)
        return self._mount

    def remounted(self) -> bool:
        before = self._mount
        return self._mount_key is not None and not self.mount(self._mount_key[0]).is_near(before)

    def _look_up(self, frame: str) -> Mount:
        xyz, rotation = self.settings.xyz, None
        pose = self.world.transforms.find(frame, self.world.config.base_frame)
        if pose is not None:
            x, y, z = pose[:3, 3].tolist()
            xyz, rotation = xyz or (x, y, z), rows(pose[:3, :3])
        if self.settings.rpy is not None:
            rotation = rows(euler2mat(*self.settings.rpy))
        return Mount(xyz or (0.0, 0.0, 0.0), rotation)
