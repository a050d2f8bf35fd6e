"""What the sensors and the estimator may ask of any model of how a body moves.

Every model's state begins with x, y, the yaw and two speeds. Vectors in the plane are complex
numbers, which makes a rotation a product.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.filters.arrays import Array, Complex, Mask
from kalman_estimator.filters.bank import Bank, Transition
from kalman_estimator.filters.blocks import ABSENT, Layout, Process
from kalman_estimator.models.preintegration import Preintegrated
from kalman_estimator.priors import Priors

FORWARD, SIDEWAYS, TURN, UP = range(4)  # the axes of motion
X, Y, YAW, VX, VY = range(1, 6)
POSE = slice(X, YAW + 1)
UNKNOWN_YAW = math.pi**2 / 3  # the variance of a uniform angle
OPEN_YAW = 0.2  # rad²: the variance above which the heading is still to be found
LEVEL_RATIO = 3.0  # the factor in σ from one noise level to the next
AT_REST = 0.02  # m/s or rad/s


class Vantage(NamedTuple):
    """Where and when a reading was made, from the point and the time that the state describes."""

    lever: complex = 0j  # ahead and to the left: in level axes, or the body's for a 3-D model
    height: float = 0.0
    age: float = 0.0  # s later
    motion: Preintegrated | None = None  # what an IMU felt from the state's time to about then


BASE = Vantage()


class Place(NamedTuple):
    """A point on the body and the body's yaw, in the map, with their Jacobians."""

    position: Complex
    yaw: Array
    H_position: Complex
    H_yaw: Array
    height: Array | None = None
    H_height: Array | None = None

    def vector(self) -> tuple[Array, Array]:
        """x, y and any z, and their Jacobian."""
        value, H = planar_vector(self.position, self.H_position)
        if self.height is None or self.H_height is None:
            return value, H
        return np.column_stack([value, self.height]), np.hstack([H, self.H_height[:, None]])


class Model:
    position: ClassVar[list[int]] = [X, Y]  # the states of each of its coordinates
    steers: ClassVar[bool] = False  # whether its yaw bears on its motion
    oriented = False  # whether a sensor gives the yaw
    has_speed = False  # whether a sensor measures its forward speed
    sliding: int | None = None  # the mode in which it leaves the directions that it can drive in
    axes: list[int]  # those along which it can move

    def __init__(self, layout: Layout, config: Config, priors: Priors) -> None:
        self.layout, self.priors, self.textbook = layout, priors, config.textbook
        self.dimensions = len(self.position)
        layout.block("position", 2, Process())
        layout.block("yaw", 1, Process(angle=True))
        self.gains, self.delays = [ABSENT] * 3, [ABSENT] * 3  # by axis: see `adopt`
        self.signs: list[int] = []  # the modes in which a speed sensor has the wrong sign
        self._adapts = config.process_noise.adapt and not config.textbook

    def retune(self, config: Config) -> None:
        noise = config.process_noise
        sigmas = [noise.acceleration, noise.acceleration, noise.angular_acceleration]
        self.densities = np.square(sigmas)

    def adopt(self, axis: int, scale: int, delay: int) -> bool:
        """Offered the error states of an axis's first sensor. Says whether it takes them over."""
        return False

    def start(self, bank: Bank) -> None:
        """Sets what is known before any reading."""
        raise NotImplementedError

    def locate(self, x: Array, vantage: Vantage, delay: int) -> Place:
        """Where a point on the body was, as long before its reading as the state `delay` says."""
        raise NotImplementedError

    def velocity(self, x: Array, vantage: Vantage, delay: int) -> tuple[Array, Array]:
        """That point's velocity in the map, and its Jacobian."""
        raise NotImplementedError

    def velocity_variance(self, bank: Bank, vantage: Vantage, delay: int) -> Array | float:
        """The variance of that velocity's parts that its Jacobian misses."""
        return (self.priors.acceleration * vantage.age) ** 2

    def unobservable(self, bank: Bank, measured: Mask) -> Mask | None:
        """The states that an update must leave alone."""
        raise NotImplementedError

    def is_still(self, bank: Bank) -> Mask:
        """Whether a body that steers may be standing."""
        raise NotImplementedError

    def restart_rates(self, bank: Bank, turned: bool) -> None:
        """Doubts them anew, for a relocation that may have `turned` the heading."""
        raise NotImplementedError

    def widen_delay(self, bank: Bank, delay: int, variance: float) -> None:
        """Doubts a sensor's delay anew, with no doubt of where the robot is now."""
        raise NotImplementedError

    def halt(self, bank: Bank, silence: float, dt: float) -> None:
        """Stops a body that nothing has measured for long. It may have gone any way."""
        speeds = slice(VX, VX + max(self.dimensions, 2))
        squares = np.square(bank.x[:, speeds]) + bank.variances[:, speeds]
        reach = squares.sum(axis=1, keepdims=True) * (2 * silence + dt) * dt
        bank.widen(self.position, reach)
        bank.reset(speeds, 0.0, squares)

    def manoeuvres(
        self, parents: Bank, measured: Mask, leaps_only: bool = False
    ) -> Iterator[Transition]:
        """Changes of its process noise."""
        raise NotImplementedError

    def transitions(self, parents: Bank, measured: Mask, may_move: bool) -> Iterator[Transition]:
        """Those of its own. Unless the robot `may_move`, nothing could begin to show."""
        yield from ()


def planar_rows(H: Complex) -> Array:
    """The Jacobian of x + iy as two real rows."""
    return H.view(np.float64).reshape(*H.shape, 2).swapaxes(1, 2)


def planar_vector(value: Complex, H: Complex) -> tuple[Array, Array]:
    return planar_rows(value[:, None])[:, :, 0], planar_rows(H)
