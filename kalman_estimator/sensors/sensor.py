"""What all sensor types share: a message in, and readings or a named refusal out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from transforms3d.euler import euler2mat

from kalman_estimator.config import Config, SensorSettings, Triple
from kalman_estimator.notices import Notices
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import (
    INPUTS,
    NEVER,
    UNMEASURED,
    Channel,
    Kind,
    Reading,
)
from kalman_estimator.sensors.channels.position import VERTICAL_RATIO
from kalman_estimator.sensors.covariances import ABSENT_FIELD, Covariances, describe
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.sensors.mounts import Mount, StaticTransforms, frame_name, rows

DIMENSIONS = {"track": 1, "planar": 2, "inertial": 3}  # of a position, by model
FASTEST = 1e3  # m/s, rad/s or per s²
FARTHEST = 2e7  # m
# No sensor is this noisy: drivers state such variances to mean "do not trust this".
HUGE, HUGE_POSITION = 10.0, 999.0  # (m/s)², (rad/s)² or rad², and m²
RECENT = 1_000_000_000  # ns within which another sensor counts as a source of the same rate
TURNING = (Kind.YAW_RATE, Kind.HEADING, Kind.TILT)  # alike at every place on the body
REASONS = {
    "not_finite": "a value is NaN or infinite",
    "impossible": "a value is beyond anything physical",
    "unmeasured": "the message marks its values as not measured",
    "no_fix": "the receiver has no fix",
    "zero": "its ranges are zero",
    "no_echo": "nothing is in range",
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
    channels: list[Channel]  # of all sources
    read_at: dict[int, int]  # by channel, the time of its last reading


@dataclass
class Noise:
    """One quantity's noise where the messages state none that can be believed."""

    key: str  # the setting that overrides the messages
    default: float  # σ
    least: float  # a reported σ below this is a placeholder
    last_good: float = 0.0  # variance; 0 until a message states one
    marker: object = None  # the first value of the present run of huge variances
    varies: bool = False  # whether another has followed

    def is_marker(self, is_huge: bool, value: object) -> bool:
        """Sees each message. A huge variance beside a constant value is no measurement."""
        if not is_huge:
            self.marker, self.varies = None, False
        elif self.marker is None:
            self.marker = value
        else:
            self.varies |= value != self.marker
        return is_huge and not self.varies


S = TypeVar("S")


class Source(Generic[S]):
    """Anything with topics that yield readings: a sensor, or the commands."""

    message_types: tuple[str, ...]
    latched = False  # whether its topic is; the transport finds that out
    unresolved = ""  # the frame that is taken to be the base's, for want of a mounting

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

    @property
    def complaint(self) -> str:
        """A mistake of its driver's that goes on, if there is one."""
        return ""

    def topics(self) -> list[str]:
        raise NotImplementedError

    def make_channels(self) -> list[Channel]:
        raise NotImplementedError

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        raise NotImplementedError

    def scale_factor(self, kind: Kind) -> float:
        """What the configuration says that this quantity's readings are, over the truth."""
        key = "yaw_rate_scale_error" if kind == Kind.YAW_RATE else "scale_error"
        return 1.0 + getattr(self.settings, key, 0.0)

    def remounted(self) -> bool:
        """Whether new static transforms have moved it since it was last read."""
        return False

    def warn_once(self, key: str, text: str) -> None:
        self.world.notices.once((self.name, key), f"{self.name}: {text}")


T = TypeVar("T", bound=SensorSettings)


class Sensor(Source[T]):
    settings_type: ClassVar[type[SensorSettings]]
    models: ClassVar[tuple[str, ...]] = ("planar", "track", "inertial")

    def __init__(self, name: str, settings: T, world: World, channel: int) -> None:
        super().__init__(name, settings, world, channel)
        self.dimensions = DIMENSIONS[world.config.model]
        self.noises = self.make_noises()
        self.covariances = Covariances()
        self._warned_of_covariance = False
        self._flaw, self._skipped = "", set[str]()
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

    def variance(self, noise: Noise, reported: float, units_per_metre: float = 1.0) -> float:
        """The configured variance, else the reported, else a fallback. Infinite: not measured."""
        if reported >= UNMEASURED * units_per_metre * units_per_metre:
            return math.inf
        sigma = getattr(self.settings, noise.key)
        if sigma is not None:
            return float(sigma * sigma)
        if reported >= noise.least * noise.least:
            noise.last_good = reported
            scale = self.settings.sigma_scale
            return reported * (scale * scale)
        return self._fallback(noise, reported)

    def vertical_variance(self, noise: Noise, reported: float, horizontal: float) -> float:
        """Of a height or a climb rate, which leave what is known of the level axes alone."""
        if reported >= UNMEASURED or reported == ABSENT_FIELD:
            return math.inf
        if self.believes(noise, reported):
            return float(reported * self.settings.sigma_scale**2)
        return VERTICAL_RATIO**2 * horizontal

    def believes(self, noise: Noise, reported: float) -> bool:
        """Whether `variance` goes by this one, so that the message's correlations hold too."""
        return getattr(self.settings, noise.key) is None and noise.least**2 <= reported < UNMEASURED

    def rate(
        self, index: int, time: int, value: float, reported: float, lever: Triple = (0.0, 0.0, 0.0)
    ) -> list[Reading]:
        """The reading of its channel `index`, a speed or a yaw rate, unless it is unusable."""
        noise, channel = self.noises[index], self.channel + index
        if not -FASTEST < value < FASTEST:
            if not reported >= HUGE:
                self.skip(index, value)
            return []
        is_huge = reported >= HUGE and not self.world.config.textbook
        is_marker = noise.is_marker(is_huge, value)
        if not is_huge:
            variance = self.variance(noise, reported)
        elif not self._is_needed(channel, time, is_marker, reported):
            return []
        else:
            sigma = getattr(self.settings, noise.key)
            variance = self._fallback(noise, reported) if sigma is None else sigma * sigma
        value /= self._scale_factors[index]
        return [Reading(time, channel, (value,), (variance,), lever)] if variance < math.inf else []

    @cached_property
    def _scale_factors(self) -> list[float]:
        return [self.scale_factor(each.quantity.kind) for each in self.channels]

    def skip(self, index: int, *values: float) -> None:
        """Notes that these values cost its channel `index` a reading, though not the others."""
        self._flaw = "impossible" if all(map(math.isfinite, values)) else "not_finite"
        self._skipped.add(self.channels[index].quantity.name)

    def usable(self, readings: list[Reading]) -> list[Reading]:
        """Ends a `read` that may have skipped something. With nothing left, it is a refusal."""
        if self._skipped:
            skipped, self._skipped = " and ".join(sorted(self._skipped)), set()
            if not readings:
                raise Refusal(self._flaw)
            text = f"used a message without its {skipped}, because {REASONS[self._flaw]}."
            self.world.notices.throttled((self.name, self._flaw), f"{self.name}: {text}")
        elif not readings:
            raise Refusal("unmeasured")
        return readings

    def _is_needed(self, channel: int, time: int, is_marker: bool, reported: float) -> bool:
        """Whether a rate with a huge variance is all that there is."""
        kinds, read_at = [each.quantity.kind for each in self.world.channels], self.world.read_at
        others = [i for i, kind in enumerate(kinds) if kind == kinds[channel] and i != channel]
        if is_marker:
            # A steady value may yet be true, and is the best guess if nothing can tell otherwise.
            absolute = any(kind >= Kind.POSITION and kind not in INPUTS for kind in kinds)
            return not (others or absolute or reported >= UNMEASURED)
        return all(time - read_at.get(each, NEVER) > RECENT for each in others)

    def _fallback(self, noise: Noise, reported: float) -> float:
        variance = noise.last_good or noise.default**2
        if not self._warned_of_covariance:
            self._warned_of_covariance = True
            self.warn_once(
                "covariance",
                f"a message has {describe(reported)}, so its noise starts from "
                f"σ = {math.sqrt(variance):.3g}. Set '{noise.key}' if you know better.",
            )
        return variance * self.settings.sigma_scale**2

    def mount(self, frame_id: str) -> Mount:
        """The configured mounting, else that of the message's frame in /tf_static, else none."""
        key = (frame_id, self.world.transforms.version)
        if key != self._mount_key:
            self._mount_key, self._mount = key, self._look_up(self.settings.frame or frame_id)
        return self._mount

    @property
    def latest_mount(self) -> Mount:
        return self._mount

    def remounted(self) -> bool:
        if self._mount_key is None:
            return False
        before = self._mount
        return not self.mount(self._mount_key[0]).is_near(before, max(self.dimensions, 2))

    def _look_up(self, frame: str) -> Mount:
        xyz, rotation = self.settings.xyz, None
        pose = self.world.transforms.find(frame, self.world.config.base_frame)
        only_turns = all(each.quantity.kind in TURNING for each in self.channels)
        is_given = xyz is not None or (only_turns and self.settings.rpy is not None)
        self.unresolved = frame_name(frame) if pose is None and not is_given else ""
        if pose is not None:
            x, y, z = pose[:3, 3].tolist()
            xyz, rotation = xyz or (x, y, z), rows(pose[:3, :3])
        if self.settings.rpy is not None:
            rotation = rows(euler2mat(*self.settings.rpy))
        return Mount(xyz or (0.0, 0.0, 0.0), rotation)
