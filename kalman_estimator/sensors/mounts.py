"""Where each frame sits on the robot, from chains of static transforms."""

from __future__ import annotations

import difflib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from kalman_estimator.config import Triple
from kalman_estimator.filters.arrays import Array

MOST_FRAMES = 2000
FARTHEST = 1e7  # m
UNTURNED = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@dataclass(slots=True)
class Mount:
    """A sensor's pose in the base frame, as plain floats: it is applied to every message."""

    xyz: Triple = (0.0, 0.0, 0.0)
    rotation: tuple[Triple, ...] | None = None  # the matrix's rows; None if nobody has said
    turned: bool = field(init=False)
    axes: list[int] = field(init=False)  # the sensor's that lie closest to the base's x, y and z

    def __post_init__(self) -> None:
        rotation = self.rotation or UNTURNED
        self.turned = rotation != UNTURNED
        self.axes = np.abs(rotation).argmax(axis=1).tolist()

    def to_base(self, x: float, y: float, z: float) -> Triple:
        if self.rotation is None or not self.turned:
            return x, y, z
        (a, b, c), (d, e, f), (g, h, i) = self.rotation
        if not math.isfinite(x + y + z):  # a bad value spoils only the axes that it has a part in
            x, y, z = (
                sum(w * value for w, value in zip(row, (x, y, z), strict=True) if abs(w) > 1e-3)
                for row in self.rotation
            )
            return x, y, z
        return a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z

    def is_near(self, other: Mount, dimensions: int) -> bool:
        """Whether the two differ too little to spoil an estimate of so many dimensions."""
        axes = [(1.0, 0.0, 0.0), (0.0, 0.0, 1.0)]
        turned = max(math.dist(self.to_base(*axis), other.to_base(*axis)) for axis in axes)
        return turned < 0.1 and math.dist(self.xyz[:dimensions], other.xyz[:dimensions]) < 0.05


def rows(rotation: Array) -> tuple[Triple, ...]:
    return tuple((x, y, z) for x, y, z in rotation.tolist())


def frame_name(frame_id: str) -> str:
    return frame_id.strip().lstrip("/")


def nearest_name(frame: str, known: set[str]) -> str:
    """The same name under another prefix, or else one that is spelt much like it."""
    stems = {each.rpartition("/")[2].lower(): each for each in sorted(known, reverse=True)}
    near = difflib.get_close_matches(frame.rpartition("/")[2].lower()[:100], stems, 1, cutoff=0.7)
    return stems[near[0]] if near else ""


def rotation_of(quaternion: Any) -> Array | None:
    """The rotation matrix, or None for what is not a unit quaternion."""
    parts = (quaternion.w, quaternion.x, quaternion.y, quaternion.z)
    return np.asarray(quat2mat(parts)) if 0.9 < math.hypot(*parts) < 1.1 else None


def quaternion_yaw(q: Any) -> float:
    """The yaw of the z-y-x Euler angles, whatever the quaternion's length."""
    x, y, z, w = q.x, q.y, q.z, q.w
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


class StaticTransforms:
    def __init__(self) -> None:
        self.version = 0  # changes whenever a look-up might
        self.in_use = False  # whether the robot has been heard to publish any TF
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, transform: Any) -> bool:
        """Takes a TransformStamped, and says whether it could."""
        child, shift = frame_name(transform.child_frame_id), transform.transform.translation
        rotation = rotation_of(transform.transform.rotation)
        full = len(self._parents) >= MOST_FRAMES and child not in self._parents
        if rotation is None or full or not math.hypot(shift.x, shift.y, shift.z) < FARTHEST:
            return False
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = rotation, (shift.x, shift.y, shift.z)
        self._parents[child] = frame_name(transform.header.frame_id), matrix
        self.version, self.in_use = self.version + 1, True
        return True

    def find(self, frame: str, reference: str) -> Array | None:
        """The 4×4 pose of `frame` in `reference`, if a chain joins them."""
        above = self._ancestors(frame_name(reference))
        for ancestor, pose in self._ancestors(frame_name(frame)).items():
            if ancestor in above:
                return np.asarray(np.linalg.solve(above[ancestor], pose), dtype=float)
        return None

    def has_parent(self, frame: str) -> bool:
        return frame_name(frame) in self._parents

    def frames(self) -> set[str]:
        return {*self._parents, *(parent for parent, _ in self._parents.values())}

    def hint(self, frame: str, reference: str) -> str:
        """For two frames that no chain joins: a sentence for each that has a near match."""
        known, text = self.frames(), ""
        for name in dict.fromkeys(map(frame_name, (frame, reference))):
            if name not in known and (near := nearest_name(name, known - {frame, reference})):
                text += f" /tf_static has '{near[:60]}', but no '{name[:60]}'."
        return text

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """The frame's pose in itself, in its parent, and so on up."""
        pose: Array = np.eye(4)
        poses = {frame: pose}
        while frame in self._parents and self._parents[frame][0] not in poses:
            frame, step = self._parents[frame]
            poses[frame] = pose = step @ pose
        return poses
