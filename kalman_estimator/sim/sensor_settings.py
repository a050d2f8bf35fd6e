"""What a scenario can say about a sensor. By default each has white noise and no other flaw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from kalman_estimator.schema import REQUIRED, setting

Triple = tuple[float, float, float]
Intervals = tuple[tuple[float, float], ...]
ZERO = (0.0, 0.0, 0.0)
GRAVITY = 9.80665  # m/s², standard gravity


def _rate(default: float) -> Any:
    return setting(default, "Readings a second.", "Hz", at_least=0.001, at_most=10_000)


def _size(default: float | None, help: str, unit: str = "") -> Any:
    return setting(default, help, unit, at_least=0)


def _share(help: str) -> Any:
    return setting(0.0, help, at_least=0, at_most=1)


def _lag(help: str) -> Any:
    return setting(0.0, help, "s", at_least=0, at_most=60)


@dataclass(frozen=True, kw_only=True)
class TwistSpan:
    start: float = setting(REQUIRED, "When the span begins.", "s")
    end: float = setting(REQUIRED, "When it ends.", "s")
    speed: float = setting(0.0, "Forward speed.", "m/s")
    sideways: float = setting(0.0, "Speed to the left.", "m/s")
    yaw_rate: float = setting(0.0, "Turn rate, positive to the left.", "rad/s")

    @property
    def interval(self) -> tuple[float, float]:
        return self.start, self.end

    @property
    def twist(self) -> Triple:
        return self.speed, self.sideways, self.yaw_rate


@dataclass(frozen=True, kw_only=True)
class Sensor:
    type: str = setting(REQUIRED, "The kind of sensor.")
    topic: str = setting(REQUIRED, "Its topic.")
    frame: str | None = setting(None, "Its frame. By default NAME_link.")
    rate: float = _rate(10.0)
    sigma: float = _size(0.1, "White noise, in the reading's unit.")
    claimed_sigma: float | None = _size(None, "What messages state; 0 is unknown. Default: true.")
    xyz: Triple = setting(ZERO, "Position in base_link.", "m")
    rpy: Triple = setting(ZERO, "Roll, pitch and yaw in base_link.", "rad")
    misalignment: Triple = setting(ZERO, "A further roll, pitch and yaw that TF omits.", "rad")
    delay: float = _lag("Stamp after the instant measured.")
    latency: float = _lag("Arrival after the stamp.")
    jitter: float = _lag("Up to this much more latency, at random.")
    outlier_share: float = _share("Share of readings that are outliers.")
    outlier_size: float = _size(10.0, "An outlier errs by 0.5 to 1.5 times this.")
    outages: Intervals = setting((), "Each [start, end] without readings.", "s")
    frozen: Intervals = setting((), "Each [start, end] in which the last reading repeats.", "s")

    @property
    def mounted(self) -> bool:
        return any(self.xyz) or any(self.rpy)


@dataclass(frozen=True, kw_only=True)
class FixQuality:
    sigma: float = _size(1.0, "White noise east and north; twice this upwards.", "m")
    claimed_sigma: float | None = _size(None, "0 is unknown. Default: noise and drift.", "m")
    drift: float = _size(0.0, "σ of the Gauss-Markov error.", "m")
    drift_time: float = setting(20.0, "Its time constant.", "s", above=0)
    offset: Triple = setting(ZERO, "A constant error east, north and up.", "m")
    status: int = setting(0, "NavSatStatus.status; 2 is RTK.", at_least=-2, at_most=2)
    altitude: bool = setting(True, "False sends NaN for the altitude.")


@dataclass(frozen=True, kw_only=True)
class Phase(FixQuality):
    start: float = setting(REQUIRED, "When the phase begins.", "s")
    end: float = setting(REQUIRED, "When it ends.", "s")


@dataclass(frozen=True, kw_only=True)
class Gnss(FixQuality, Sensor):
    topic: str = setting("gnss/fix", "Its topic.")
    rate: float = _rate(5.0)
    phases: tuple[Phase, ...] = setting((), "Spans with another quality of fix.")


@dataclass(frozen=True, kw_only=True)
class Rangefinder(Sensor):
    topic: str = setting("range", "Its topic.")
    wall: float = setting(0.0, "Where the wall crosses the track.", "m")
    facing: Literal["backward", "forward"] = setting("backward", "Which way it looks.")
    scale: float = setting(1.0, "Units of the reading in a metre.", above=0)
    max_range: float = setting(100.0, "Beyond this it reads infinity.", "m", above=0)
    wild_share: float = _share("Share of echoes that fall anywhere within the limits.")
    dead_zone: float = _size(0.0, "Nearer than this it reads dead_zone_reading.", "m")
    dead_zone_reading: float = _size(0.0, "What it reads there, without noise.", "m")


@dataclass(frozen=True, kw_only=True)
class BeaconRange(Sensor):
    topic: str = setting("range", "Its topic.")
    outlier_size: float = _size(3.0, "An outlier reads long by 0.5 to 1.5 times this.", "m")
    beacons: dict[str, Triple] = setting(REQUIRED, "Each beacon's name and [x, y, z].", "m")
    together: bool = setting(False, "Range all visible beacons at each stamp, not one in turn.")
    scale_error: float = setting(0.0, "0.02 reads 2% long.")
    offset: float = setting(0.0, "Added to each range.", "m")
    offsets: dict[str, float] = setting(dict, "Added to the ranges of some beacons.", "m")
    drift: float = _size(0.0, "σ of each beacon's own Gauss-Markov error.", "m")
    drift_time: float = setting(5.0, "Its time constant.", "s", above=0)
    max_range: float = setting(100.0, "Farther beacons are not heard.", "m", above=0)
    nearest: int | None = setting(None, "Only this many beacons are heard.", at_least=1)
    blocked: tuple[str, ...] = setting((), "Names of beacons without line of sight.")
    blocked_excess: float = _size(1.0, "They read long by 0.5 to 1.5 times this.", "m")
    blocked_at: float = setting(0.0, "When they were blocked.", "s")
    moved: dict[str, Triple] = setting(dict, "Where some beacons really are.", "m")
    moved_at: float = setting(0.0, "When they were moved.", "s")


@dataclass(frozen=True, kw_only=True)
class WheelOdometry(Sensor):
    topic: str = setting("wheel/odometry", "Its topic.")
    rate: float = _rate(50.0)
    sigma: float = _size(0.02, "White noise on the speed.", "m/s")
    sigma_yaw_rate: float = _size(0.02, "White noise on the yaw rate.", "rad/s")
    claimed_sigma_yaw_rate: float | None = _size(None, "Default: follows claimed_sigma.", "rad/s")
    scale_error: float = setting(0.0, "0.02 reads the speed 2% high.")
    yaw_rate_scale_error: float = setting(0.0, "The same for the yaw rate.")
    slips: Intervals = setting((), "Each [start, end] during which the wheels slip.", "s")
    slip_speed: float = setting(1.0, "Added to the speed meanwhile.", "m/s")
    quantum: float = _size(0.0, "The speed of one encoder tick per reading.", "m/s")
    quantum_yaw_rate: float = _size(0.0, "The same for the yaw rate.", "rad/s")
    zero_when_parked: bool = setting(True, "False keeps the noise while it stands.")
    parked_speed: float = setting(0.0, "Added to the speed while it stands.", "m/s")
    unsigned: bool = setting(False, "The speed is positive in reverse too.")
    decoupled: tuple[TwistSpan, ...] = setting((), "Spans in which they read a twist of their own.")


@dataclass(frozen=True, kw_only=True)
class Oriented(Sensor):
    convention: Literal["enu", "ned"] = setting("enu", "The world axes of its orientation.")
    yaw_error: float = setting(0.0, "Added to the orientation's yaw.", "rad")


@dataclass(frozen=True, kw_only=True)
class Imu(Oriented):
    topic: str = setting("imu", "Its topic.")
    rate: float = _rate(100.0)
    sigma: float = _size(0.005, "White noise on each gyro axis.", "rad/s")
    outlier_size: float = _size(2.0, "An outlier errs by 0.5 to 1.5 times this.", "rad/s")
    gyro_bias: Triple = setting(ZERO, "Bias on the IMU's own axes.", "rad/s")
    warmup_bias: Triple = setting(ZERO, "More bias, which builds up as it warms.", "rad/s")
    warmup_time: float = setting(60.0, "Its time constant.", "s", above=0)
    gyro_scale_error: float = setting(0.0, "0.02 reads 2% high; -2 has the wrong sign.")
    gyro_limit: float | None = setting(None, "Rates are clipped to ± this.", "rad/s", above=0)
    sigma_acceleration: float = _size(0.05, "White noise on each accelerometer axis.", "m/s²")
    acceleration_bias: Triple = setting(ZERO, "Bias on the IMU's own axes.", "m/s²")
    gyro_bias_walk: float = _size(0.0, "Random walk of the gyro's bias.", "rad/s per √s")
    acceleration_bias_walk: float = _size(0.0, "The same for the accelerometer.", "m/s² per √s")
    vibration: float = _size(0.0, "More white noise, for each m/s or in a hover.", "m/s²")
    gyro_vibration: float = _size(0.0, "The same for the gyro.", "rad/s")
    acceleration_scale_error: float = setting(0.0, "0.02 reads 2% high; -2 has the wrong sign.")
    acceleration_in_g: bool = setting(False, "A driver that reports in g, not m/s².")
    gravity: float = _size(GRAVITY, "0 is a driver that removes gravity.", "m/s²")
    orientation: bool = setting(False, "Report the orientation in map.")
    sigma_orientation: float = _size(0.005, "White noise on each angle.", "rad")


@dataclass(frozen=True, kw_only=True)
class Pose(Sensor):
    topic: str = setting("pose", "Its topic.")
    sigma_yaw: float = _size(0.02, "White noise on the yaw.", "rad")
    claimed_sigma_yaw: float | None = _size(None, "Default: follows claimed_sigma.", "rad")
    flat: bool = setting(False, "Height, roll and pitch are 0 and marked as not measured.")


@dataclass(frozen=True, kw_only=True)
class Twist(Sensor):
    topic: str = setting("twist", "Its topic.")
    rate: float = _rate(20.0)
    sigma: float = _size(0.03, "White noise on each linear axis.", "m/s")
    outlier_size: float = _size(2.0, "An outlier errs by 0.5 to 1.5 times this.", "m/s")
    sigma_yaw_rate: float | None = _size(
        None, "On each angular axis. Default: it has none.", "rad/s"
    )
    scale_error: float = setting(0.0, "0.02 reads the velocity 2% high.")


@dataclass(frozen=True, kw_only=True)
class GnssVelocity(Sensor):
    topic: str = setting("gnss/velocity", "Its topic.")
    rate: float = _rate(5.0)
    sigma: float = _size(0.03, "White noise east, north and up.", "m/s")
    vertical: bool = setting(True, "False sends 0 upwards, marked as not measured.")
    outlier_size: float = _size(2.0, "An outlier errs by 0.5 to 1.5 times this.", "m/s")


@dataclass(frozen=True, kw_only=True)
class Jump:
    at: float = setting(REQUIRED, "When the pose jumps.", "s")
    xyz: Triple = setting(ZERO, "By how much, in the odometry's own frame.", "m")
    yaw: float = setting(0.0, "By how much it turns.", "rad")


@dataclass(frozen=True, kw_only=True)
class Odometry(Sensor):
    topic: str = setting("visual/odometry", "Its topic.")
    sigma: float = _size(0.02, "White noise on each velocity, which the pose integrates.", "m/s")
    sigma_yaw_rate: float = _size(0.005, "The same for each angular rate.", "rad/s")
    sigma_position: float = _size(0.0, "White noise on the position, which does not add up.", "m")
    outlier_size: float = _size(1.0, "A lone pose errs by 0.5 to 1.5 times this.", "m")
    scale_error: float = setting(0.0, "0.02 makes its distances 2% long.")
    lost: Intervals = setting((), "Each [start, end] in which it says that it has lost track.", "s")
    restarts: tuple[float, ...] = setting((), "When it starts again from its origin.", "s")
    jumps: tuple[Jump, ...] = setting((), "Loop closures.")


@dataclass(frozen=True, kw_only=True)
class Heading(Oriented):
    topic: str = setting("gnss/heading", "Its topic.")
    rate: float = _rate(5.0)
    sigma: float = _size(0.005, "White noise on the yaw.", "rad")
    outlier_size: float = _size(1.0, "An outlier errs by 0.5 to 1.5 times this.", "rad")
    invalid: Intervals = setting((), "Each [start, end] in which it marks its yaw as invalid.", "s")


SENSOR_TYPES: dict[str, type[Sensor]] = {
    "gnss": Gnss,
    "range": Rangefinder,
    "beacon_range": BeaconRange,
    "wheel_odometry": WheelOdometry,
    "imu": Imu,
    "pose": Pose,
    "twist": Twist,
    "gnss_velocity": GnssVelocity,
    "odometry": Odometry,
    "heading": Heading,
}
