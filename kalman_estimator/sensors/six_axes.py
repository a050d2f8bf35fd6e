"""Mends what a driver or a mounting has got wrong of an IMU's six axes.

The mean specific force of any robot is gravity. If it is not, the unit, the sign or the mounting is
wrong, or the driver has taken gravity out. That is judged once, over the first second, as such a
mistake stays and a manoeuvre must not pass for one.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from transforms3d.axangles import axangle2mat

from kalman_estimator.config import Triple
from kalman_estimator.models.preintegration import GRAVITY
from kalman_estimator.sensors.gravity import SQUARE, WEAKEST, Gravity
from kalman_estimator.sensors.mounts import UNTURNED, Mount, rows

JUDGING = 1_000_000_000  # ns
UNIT = (0.7, 1.4)  # between which a mean force is gravity in g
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
    """For one mounting, in whose axes all vectors are."""

    def __init__(self, mount: Mount, on_ground: bool, tell: Callable[[str, str], None]) -> None:
        """`tell` is given the key and the text of a mistake."""
        self.mount = mount
        self.mistake = ""  # a key of MISTAKES, once it is judged
        self._on_ground, self._tell = on_ground, tell
        self._gravity, self._judged = Gravity(), False
        self._since: int | None = None
        self._suspicion, self._gain = "absent", 1.0
        self._turn = Mount()  # that gravity shows on top of the mounting

    def mend(
        self, time: int, rates: Triple, force: Triple | None, up: Triple | None, is_mounted: bool
    ) -> tuple[Triple, Triple | None]:
        """The rates, and the specific force if it is known. `up` is by the IMU's orientation."""
        if not self._judged or (force and self._suspicion == "absent"):
            self._judge(time, force, up, is_mounted)
        rates = self._turn.to_base(*rates)
        if force is None or (self._suspicion == "no gravity" and up is None):
            return rates, None
        x, y, z = self._gain * force[0], self._gain * force[1], self._gain * force[2]
        if up and self._suspicion == "no gravity":
            x, y, z = x + GRAVITY * up[0], y + GRAVITY * up[1], z + GRAVITY * up[2]
        return rates, self._turn.to_base(x, y, z)

    def _judge(self, time: int, force: Triple | None, up: Triple | None, is_mounted: bool) -> None:
        if self._since is None or (force and not self._gravity.samples):
            self._since = time
        if force:
            self._gravity.add(*force)
            self._suspect(self._gravity.mean, up[2] > 0 if up else is_mounted)
        self._judged = abs(time - self._since) >= JUDGING
        self.mistake = self._suspicion * self._judged
        if self.mistake:
            self._tell(self.mistake, f"{MISTAKES[self.mistake]}.")

    def _suspect(self, mean: Triple, is_upright: bool) -> None:
        size, suspicion, gain, turn = math.hypot(*mean), "", 1.0, Mount()
        if size < WEAKEST:
            in_g = UNIT[0] < size < UNIT[1] and abs(mean[2]) > size / 2
            suspicion, gain = ("unit", GRAVITY) if in_g else ("no gravity", 1.0)
        if suspicion != "no gravity":
            inverted = mean[2] < -SQUARE * size
            if inverted and is_upright:
                suspicion, gain = "sign", -gain
            elif inverted or (self._on_ground and mean[2] < size / 2):
                turn = upright(mean)
                suspicion = suspicion or ("inverted" if mean[2] < -size / 2 else "tipped")
        self._suspicion, self._gain, self._turn = suspicion, gain, turn


def upright(up: Triple) -> Mount:
    """The least rotation that stands the axis nearest to `up` upright. Upside down is about x."""
    axis = max(range(3), key=lambda each: abs(up[each]))
    x, y, z = (math.copysign(index == axis, up[axis]) for index in range(3))
    about, angle = (UNTURNED[0], math.acos(z)) if z else ((y, -x, 0.0), math.pi / 2)
    return Mount(rotation=rows(axangle2mat(about, angle).round()))
