"""Puts an IMU's rates and specific force in the base's axes, and mends what its driver got wrong.

The mean specific force of any robot is gravity. If it is not, the unit, the sign or the mounting is
wrong, or the driver has taken gravity out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from transforms3d.axangles import axangle2mat

from kalman_estimator.config import Triple
from kalman_estimator.models.preintegration import GRAVITY
from kalman_estimator.sensors.gravity import SQUARE, WEAKEST, Gravity
from kalman_estimator.sensors.mounts import UNTURNED, Mount, rows

SURE = 50  # readings after which a mistake is named
UNIT = (0.7, 1.4)  # between which a mean force is gravity in g
LEVEL_FORCE = (0.0, 0.0, GRAVITY)
# The variances of a rate and a force that are guessed, for want of a reading.
GUESSED_RATE, GUESSED_FORCE = 0.3**2, 10.0**2
MISTAKES = {
    "unit": "its accelerometer reads in g, not m/s². That is corrected, but mend the driver",
    "sign": "its accelerometer has the wrong sign for its mounting: at rest it must read +9.8 m/s² "
    "upward. That is corrected, but if the IMU is upside down, mend 'rpy' or /tf_static instead",
    "inverted": "gravity shows that it is upside down, and so it is taken to be. Give 'rpy' or "
    "/tf_static. If its accelerometer only has the wrong sign, give rpy: [0, 0, 0]",
    "tipped": "gravity shows that it lies on its side, so its mounting is a guess. "
    "Give 'rpy' or /tf_static",
    "no gravity": "its accelerometer reads no gravity, and is of use only beside an orientation. "
    "Set the driver to give the raw specific force",
    "absent": "it gives no acceleration, so only its gyros are used. 'model: planar' may do better",
}


class SixAxes:
    def __init__(self, on_ground: bool, tell: Callable[[str, str], None]) -> None:
        """`tell` is given the key and the text of a mistake."""
        self.mistake = ""  # a key of MISTAKES
        self._on_ground, self._tell = on_ground, tell
        self._gravity, self._count = Gravity(), 0
        self._turn = Mount()  # that gravity shows on top of the mounting

    def mend(
        self, rates: Triple, force: Triple | None, up: Triple | None, has_mounting: bool
    ) -> tuple[tuple[float, ...], bool]:
        """The six values, and whether the force is only a guess.

        All are in the axes that the mounting gives. `up` is by the IMU's own orientation.
        """
        self._count += 1
        if force is None:
            return self._named("absent" * (not self._gravity.samples), rates, LEVEL_FORCE, True)
        self._gravity.add(*force)
        mean = self._gravity.mean
        size, gain, mistake = math.hypot(*mean), 1.0, ""
        if size < WEAKEST:
            if not (UNIT[0] < size < UNIT[1] and abs(mean[2]) > size / 2):
                whole = [f + GRAVITY * u for f, u in zip(force, up or UNTURNED[2], strict=True)]
                return self._named("no gravity", rates, whole, up is None)
            gain, mistake = GRAVITY, "unit"
        if mean[2] < -SQUARE * size and (up[2] > 0 if up else has_mounting):
            gain, mistake = -gain, "sign"
        elif mean[2] < -SQUARE * size or (self._on_ground and mean[2] < size / 2):
            turn = self._turn_up(mean)
            rates, force = turn.to_base(*rates), turn.to_base(*force)
            mistake = mistake or ("inverted" if mean[2] < -size / 2 else "tipped")
        return self._named(mistake, rates, [gain * each for each in force], False)

    def _named(
        self, mistake: str, rates: Triple, force: Sequence[float], guessed: bool
    ) -> tuple[tuple[float, ...], bool]:
        if self._count >= SURE and mistake != self.mistake:
            self.mistake = mistake
            if mistake:
                self._tell(mistake, f"{MISTAKES[mistake]}.")
        return (*rates, *force), guessed

    def _turn_up(self, mean: Triple) -> Mount:
        """The least rotation that stands the nearest axis upright. Upside down is about x."""
        axis = max(range(3), key=lambda each: abs(mean[each]))
        x, y, z = (math.copysign(index == axis, mean[axis]) for index in range(3))
        if self._turn.to_base(x, y, z)[2] < SQUARE:
            about, angle = ((1, 0, 0), math.acos(z)) if z else ((y, -x, 0), math.pi / 2)
            self._turn = Mount(rotation=rows(axangle2mat(about, angle).round()))
        return self._turn
