"""What sensors of a twist share: a vector in their own frame becomes the base's rates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

from kalman_estimator.config import LEAST_SIGMA, SensorSettings, Triple, scale_setting
from kalman_estimator.errors import InputError
from kalman_estimator.schema import setting
from kalman_estimator.sensors.channels.channel import Channel, Kind, Quantity, Reading
from kalman_estimator.sensors.channels.rate import RateChannel, RateErrors
from kalman_estimator.sensors.mounts import UNTURNED, Mount
from kalman_estimator.sensors.sensor import Noise, Sensor, World

Axis = Literal["vx", "vy", "vz", "yaw_rate"]
QUANTITIES = {
    "vx": Quantity("speed", Kind.SPEED, "m/s"),
    "vy": Quantity("side_speed", Kind.SIDE_SPEED, "m/s"),
    "vz": Quantity("vertical_speed", Kind.VERTICAL_SPEED, "m/s"),
    "yaw_rate": Quantity("yaw_rate", Kind.YAW_RATE, "rad/s"),
}
FLYING = "inertial", "free"
SPEED_SIGMA, TURN_SIGMA = 0.05, 0.02  # m/s and rad/s, where messages state none
OBLIQUE = math.cos(math.radians(60))  # a sensor's axis that is further off says little of ours
SQUARE = math.sin(math.radians(5))


@dataclass(frozen=True, kw_only=True)
class BodyRateSettings(SensorSettings):
    axes: tuple[Axis, ...] = setting(
        ("vx", "vy", "vz"),
        "Which of the base's rates to fuse, if `model` and `drive` leave them free.",
    )
    sigma_yaw_rate: float | None = setting(
        None,
        "Noise of the yaw rate. `sigma` is that of the speeds.",
        "rad/s",
        at_least=LEAST_SIGMA,
        live=True,
    )
    scale_error: float = scale_setting("the speed")
    yaw_rate_scale_error: float = scale_setting("the yaw rate")


B = TypeVar("B", bound=BodyRateSettings)


class BodyRates(Sensor[B]):
    def __init__(self, name: str, settings: B, world: World, channel: int) -> None:
        model, drive = world.config.model, world.config.drive
        omni, climbs = model != "track" and drive != "differential", (model, drive) == FLYING
        self._free = 1 + omni + climbs  # of the linear axes
        free = [*("vx", "vy", "vz")[: self._free], *["yaw_rate"] * (model != "track")]
        self._quantities = [QUANTITIES[axis] for axis in free if axis in settings.axes]
        if not self._quantities:
            raise InputError(
                f"'sensors.{name}.axes' leaves nothing to fuse. With this 'model' and 'drive', "
                f"list any of: {', '.join(free)}."
            )
        super().__init__(name, settings, world, channel)

    def make_channels(self) -> list[Channel]:
        priors = self.world.priors
        linear = RateErrors(
            priors.velocity_scale, priors.velocity_offset, priors.delay, priors.velocity_fault
        )
        turning = linear._replace(scale=priors.gyro_scale, offset=self.turn_offset())
        return [
            RateChannel(self, each, turning if each.kind == Kind.YAW_RATE else linear, rolls=False)
            for each in self._quantities
        ]

    def turn_offset(self) -> float:
        return self.world.priors.gyro_bias

    def make_noises(self) -> list[Noise]:
        return [
            Noise("sigma_yaw_rate", default=TURN_SIGMA, least=5e-5)
            if each.kind == Kind.YAW_RATE
            else Noise("sigma", default=SPEED_SIGMA, least=1e-4)
            for each in self._quantities
        ]

    def rates(
        self, time: int, twist: Sequence[float], reported: Sequence[float], mount: Mount
    ) -> list[Reading]:
        """From the six values in the sensor's frame, of which those not measured are NaN."""
        axes, (x, y, z), readings = mount.rotation or UNTURNED, mount.xyz, []
        for index, (_, kind, _) in enumerate(self._quantities):
            part = slice(3, 6) if kind == Kind.YAW_RATE else slice(0, 3)
            own = min(int(kind), 2)
            weights, lever = weights_along(axes[own], twist[part]), mount.xyz
            if not weights:
                continue
            if kind != Kind.YAW_RATE:
                # A beam that looks aside also sees some of the motion across this axis.
                seen = [sum(weight * axis[i] for i, weight in weights) for axis in axes]
                if any(abs(seen[other]) > SQUARE for other in range(self._free) if other != own):
                    continue
                lever = (x, y - seen[own == 0] * x * (own < 2), z)
            value, variance = weighted(weights, twist[part], reported[part])
            readings += self.rate(index, time, value, variance, lever)
        return readings


def weights_along(axis: Triple, vector: Sequence[float]) -> list[tuple[int, float]]:
    """The least-squares weights that give a motion along `axis`, from the parts that are not NaN.

    Empty if those parts hardly see that axis.
    """
    seen = [(i, share) for i, share in enumerate(axis) if share and vector[i] == vector[i]]
    total = sum(share * share for _, share in seen)
    return [(i, share / total) for i, share in seen] if total > OBLIQUE * OBLIQUE else []


def weighted(
    weights: list[tuple[int, float]], vector: Sequence[float], variances: Sequence[float]
) -> tuple[float, float]:
    """The weighted sum, and its variance."""
    value = variance = 0.0
    for index, weight in weights:
        value += weight * vector[index]
        variance += weight * weight * variances[index]
    return value, variance
