"""Draws sound robots and sensors at random, as parts of a simulator's scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass
from random import Random
from typing import Any

from figures import SETTLING

from kalman_estimator.sim.driver import CORNERING

Keys = dict[str, Any]

RECEIVERS = ("rtk", "drifting", "white")
TURN_RATE = 0.8  # rad/s


@dataclass
class Situation:
    motion: Keys
    sensors: dict[str, Keys]
    model: str = "planar"
    duration: float = 110.0  # s
    scored_from: float = SETTLING  # s
    faulty: str | None = None  # the one sensor that a warning may name

    def fault(self, sensor: str, onset: float = 0.0, **keys: Any) -> Situation:
        """Gives a sensor a fault. One that begins in mid-run is scored from its onset."""
        self.sensors[sensor] |= keys
        self.faulty, self.scored_from = sensor, max(onset, SETTLING)
        return self


def between(dice: Random, least: float, most: float) -> float:
    """Log-uniform."""
    return math.exp(dice.uniform(math.log(least), math.log(most)))


def either_sign(dice: Random, least: float, most: float) -> float:
    return dice.choice([-1, 1]) * dice.uniform(least, most)


def displacement(dice: Random, size: float) -> list[float]:
    bearing = dice.uniform(-math.pi, math.pi)
    return [size * math.cos(bearing), size * math.sin(bearing), 0.0]


def span(dice: Random, shortest: float, longest: float) -> tuple[float, float]:
    start = dice.uniform(35, 50)
    return start, start + dice.uniform(shortest, longest)


def fastest_turn(speed: float) -> float:
    return min(TURN_RATE, CORNERING / speed)


def wandering(dice: Random, speed: float) -> Keys:
    # There is room for a few turning circles, and little enough that it must turn.
    reach = max(2.0, 4 * speed / fastest_turn(speed), speed * dice.uniform(4, 12))
    return {
        "top_speed": speed,
        "acceleration": min(0.3 + 0.3 * speed, 2.5),
        "turn_rate": TURN_RATE,
        "start": [0.0, 0.0, dice.uniform(-math.pi, math.pi)],
        "area": [-reach, -reach, reach, reach],
    }


def back_and_forth(dice: Random, speed: float, first_reverse: float) -> list[Keys]:
    """Legs that go forward until `first_reverse`, then backward and forward in turn."""
    durations = [first_reverse / 3] * 3 + [dice.uniform(8, 20) for _ in range(14)]
    return [
        {
            "duration": duration,
            "speed": sign * speed * dice.uniform(0.4, 1),
            "yaw_rate": dice.uniform(-0.4, 0.4) * min(speed, 1),
        }
        for duration, sign in zip(durations, [1] * 3 + [-1, 1] * 7, strict=True)
    ]


def receiver(dice: Random, kind: str) -> Keys:
    """It reports its true covariance, or none."""
    if kind == "rtk":
        sigma = between(dice, 0.007, 0.02)
        drift = sigma * dice.uniform(0, 1)
    elif kind == "drifting":
        drift = between(dice, 0.5, 5)
        sigma = drift * between(dice, 0.05, 1)
    else:
        sigma, drift = between(dice, 0.3, 5), 0.0
    return {
        "type": "gnss",
        "rate": dice.choice([1, 2, 5, 10]),
        "sigma": sigma,
        "drift": drift,
        "drift_time": between(dice, 10, 60),
        "claimed_sigma": dice.choice([None, None, 0]),
        "status": dice.choice([2, 2, 0]) if kind == "rtk" else 0,
        "latency": dice.choice([0, 0.05]),
        "outlier_share": 0,  # they would inflate the raw error that sets the limit
        "xyz": [dice.choice([0, 0.5]), 0, 0],
    }


def error_of(gnss: Keys) -> float:
    return math.hypot(gnss["sigma"], gnss["drift"])


def phase(gnss: Keys, start: float, end: float, **changes: Any) -> list[Keys]:
    """A receiver's `phases`, in which only `changes` differ from the rest of the run."""
    same = {key: gnss[key] for key in ("sigma", "drift", "drift_time", "claimed_sigma", "status")}
    return [{**same, "start": start, "end": end, **changes}]


def wheels(dice: Random, speed: float) -> Keys:
    return {
        "rate": 10,
        "sigma": 0.01 + 0.005 * speed,
        "sigma_yaw_rate": between(dice, 0.01, 0.05),
        "claimed_sigma": dice.choice([None, 0]),
        "scale_error": dice.gauss(0, 0.02),
        "yaw_rate_scale_error": dice.gauss(0, 0.05),
    }


def gyro(dice: Random) -> Keys:
    return {
        "rate": 10,
        "sigma": between(dice, 0.001, 0.01),
        "claimed_sigma": dice.choice([None, 0]),
        "gyro_bias": [dice.gauss(0, 0.005) for _ in range(3)],
        "gyro_scale_error": dice.gauss(0, 0.01),
    }


def outdoors(
    dice: Random, slowest: float = 0.3, fastest: float = 25.0, kinds: tuple[str, ...] = RECEIVERS
) -> Situation:
    """A robot with a receiver, wheels and a gyro."""
    speed = between(dice, slowest, fastest)
    sensors = {
        "gnss": receiver(dice, dice.choice(kinds)),
        "wheels": wheels(dice, speed),
        "gyro": gyro(dice),
    }
    return Situation(wandering(dice, speed), sensors)


def indoors(dice: Random, least_beacons: int = 4) -> Situation:
    """A slow robot with wheels and perhaps a gyro, in a room with beacons on its walls."""
    speed = between(dice, 0.3, 1.5)
    x, y = dice.uniform(4, 12), dice.uniform(4, 12)
    places = [(-x, -y), (x, -y), (x, y), (-x, y), (0, -y), (0, y)][: dice.randint(least_beacons, 6)]
    uwb = {
        "beacons": {
            f"beacon_{number}": [*place, dice.uniform(1, 3)]
            for number, place in enumerate(places, start=1)
        },
        "rate": dice.choice([10, 20]),
        "sigma": between(dice, 0.03, 0.2),
        "claimed_sigma": dice.choice([None, 0]),
        "outlier_share": dice.choice([0, 0.01]),
    }
    motion = wandering(dice, speed) | {"area": [1 - x, 1 - y, x - 1, y - 1]}
    motion["start"][:2] = dice.uniform(1 - x, x - 1), dice.uniform(1 - y, y - 1)
    sensors = {"uwb": uwb, "wheels": wheels(dice, speed)}
    if dice.random() < 0.7:
        sensors["gyro"] = gyro(dice)
    return Situation(motion, sensors)
