"""What a scenario can say about the robot, its ground and its commands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from kalman_estimator.schema import REQUIRED, setting
from kalman_estimator.sim.sensor_settings import Intervals, Sensor, Triple, TwistSpan


@dataclass(frozen=True, kw_only=True)
class Leg:
    duration: float = setting(REQUIRED, "How long the leg lasts.", "s", above=0)
    speed: float = setting(0.0, "Forward speed; negative reverses.", "m/s")
    yaw_rate: float = setting(0.0, "Turn rate, positive to the left.", "rad/s")
    sideways: float = setting(0.0, "Speed to the left.", "m/s")
    climb: float = setting(0.0, "Speed upwards, for a drone.", "m/s")


@dataclass(frozen=True, kw_only=True)
class Motion:
    start: Triple = setting((0.0, 0.0, 0.0), "The first x, y and yaw.", "m, rad")
    start_speed: float = setting(0.0, "Forward speed at the start.", "m/s")
    top_speed: float = setting(1.5, "Fastest cruise.", "m/s", above=0, at_most=1000)
    acceleration: float = setting(1.0, "Hardest speeding up or braking.", "m/s²", at_least=0.01)
    turn_rate: float = setting(0.8, "Fastest turn.", "rad/s", at_least=0.001, at_most=20)
    angular_acceleration: float = setting(2.0, "Fastest change of turn.", "rad/s²", at_least=0.01)
    area: tuple[float, float, float, float] | None = setting(
        None, "Where it wanders: x min, y min, x max, y max. By default sized to the speed.", "m"
    )
    stop_share: float = setting(0.1, "Share of manoeuvres that are stops.", at_least=0, at_most=1)
    reverse: bool = setting(False, "Wander backwards.")
    omni: bool = setting(False, "Move sideways too.")
    sideslip: float = setting(0.0, "Slip angle, out of the bend.", "rad per m/s²", at_least=0)
    parked: Intervals = setting((), "Each [start, end] during which it stands still.", "s")
    spins: Intervals = setting((), "Each [start, end] during which it spins in place.", "s")
    carried: tuple[TwistSpan, ...] = setting((), "Spans in which it moves with its wheels still.")
    legs: tuple[Leg, ...] = setting((), "A script in place of wandering. It parks afterwards.")
    white_acceleration: float | None = setting(
        None,
        "Makes the truth the command plus white noise of this density, with no feedback.",
        "m/s² per √Hz",
        at_least=0,
    )
    white_angular_acceleration: float | None = setting(
        None, "The same for turning. Either key selects this mode.", "rad/s² per √Hz", at_least=0
    )

    @property
    def open_loop(self) -> bool:
        return self.white_acceleration is not None or self.white_angular_acceleration is not None

    @property
    def moves_sideways(self) -> bool:
        return self.omni or any(leg.sideways for leg in self.legs)


@dataclass(frozen=True, kw_only=True)
class Terrain:
    slope: float = setting(0.0, "Steepest incline.", "rad", at_least=0, at_most=1)
    uphill: float = setting(0.0, "Direction in which the ground rises at the origin.", "rad")
    wavelength: float | None = setting(
        None, "Distance between ridges. By default the ground is one plane.", "m", at_least=1
    )
    hills: bool = setting(False, "The ridges rise and fall along their length too.")


@dataclass(frozen=True, kw_only=True)
class Flight:
    takeoff: float = setting(2.0, "When it leaves the ground.", "s", at_least=0)
    start_height: float = setting(0.0, "Above 0, it starts in flight.", "m", at_least=0)
    heights: tuple[float, float] = setting((3.0, 15.0), "Lowest and highest goal.", "m", above=0)
    climb_rate: float = setting(2.0, "Fastest climb or descent.", "m/s", at_least=0.01, at_most=100)
    drag: float = setting(0.3, "Deceleration for each m/s of level speed.", "1/s", at_least=0)


@dataclass(frozen=True, kw_only=True)
class Control:
    type: Literal["accel_stamped", "accel", "accel_with_covariance", "twist", "twist_stamped"] = (
        setting("accel_stamped", "The command's message type.")
    )
    topic: str = setting("cmd_accel", "Topic of the commands.")
    rate: float = setting(10.0, "Commands a second.", "Hz", at_least=2, at_most=1000)
    sigma: float = setting(
        0.1, "True minus commanded acceleration, drawn anew for each command.", "m/s²", at_least=0
    )
    sigma_angular: float = setting(0.1, "The same for turning.", "rad/s²", at_least=0)
    latency: float = setting(0.0, "Arrival after the stamp.", "s", at_least=0, at_most=60)
    outages: Intervals = setting((), "Each [start, end] in which commands act unpublished.", "s")


@dataclass(frozen=True, kw_only=True)
class Truth:
    topic: str = setting("ground_truth", "Topic of the true pose and twist.")
    rate: float = setting(10.0, "Messages a second.", "Hz", at_least=0.001, at_most=10_000)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    model: Literal["planar", "track", "inertial"] = setting(
        "planar", "Free in the plane, on the x axis, or in 3-D."
    )
    vehicle: Literal["ground", "drone"] = setting("ground", "A wheeled robot, or a multirotor.")
    seed: int = setting(0, "The same seed gives the same run.", at_least=0)
    datum: Triple = setting(
        (52.505, 13.374, 76.0), "Latitude, longitude and altitude of the map's origin.", "°, m"
    )
    motion: Motion = setting(Motion, "How the robot drives.")
    terrain: Terrain = setting(Terrain, "The ground.")
    flight: Flight = setting(Flight, "How a drone flies.")
    control: Control = setting(Control, "The commands.")
    truth: Truth = setting(Truth, "The ground truth.")
    sensors: dict[str, Sensor] = setting(dict, "The sensors, by any names.")
