"""The node on /tf and /tf_static: what it broadcasts, and what it needs to hear there."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.ros.base_follower import BaseFollower
from kalman_estimator.ros.endpoints import TF, TF_MESSAGE, TF_STATIC, Endpoints, interface, latched
from kalman_estimator.ros.inbox import Inbox, Route
from kalman_estimator.ros.pose import Pose
from kalman_estimator.ros.reader import DEPTH
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.wire.messages import NS_PER_S
from kalman_estimator.wire.quick_encoding import Link, encode_transforms

QUEUE = 100
RIVAL_MEMORY = 3 * NS_PER_S


class Transforms:
    """Raises ImportError without tf2_msgs."""

    def __init__(
        self, fusion: Fusion, endpoints: Endpoints, inbox: Inbox, follower: BaseFollower | None
    ) -> None:
        self._fusion, self._follower, config = fusion, follower, fusion.config
        self._to_odom = Link(config.map_frame, config.odom_frame)
        self._to_base = Link(config.odom_frame, config.base_frame)
        self._tolerance = round(config.transform_tolerance * NS_PER_S)
        self._odom, self._base = frame_name(config.odom_frame), frame_name(config.base_frame)
        links = [(config.map_frame, config.odom_frame), (config.odom_frame, config.base_frame)]
        ours = {"none": [], "map": links[:1], "odom": links[1:], "both": links}[config.publish_tf]
        self._ours = {frame_name(child): frame_name(parent) for parent, child in ours}
        self._names = [name.encode() for name in self._ours]
        self._sent: OrderedDict[bytes, None] = OrderedDict()
        self._rivals: dict[str, tuple[str, int | None]] = {}  # by child: its parent, and when

        kind = interface(TF_MESSAGE)
        endpoints.subscription(kind, TF_STATIC, self._hear_static, latched(QUEUE))
        if self._ours:
            self._publisher = endpoints.publisher(kind, TF, QUEUE)
            inbox.subscribe(TF, Route(TF_MESSAGE, self._hear, wants=self._concerns_us))

    def broadcast(self, now: int, in_map: Pose | None, in_odom: Pose) -> None:
        links = []
        if in_map is not None and self._odom in self._ours:
            correction = in_map @ in_odom.inverse()
            links.append((self._to_odom, now + self._tolerance, correction.in_ros_order()))
        if self._base in self._ours:
            links.append((self._to_base, now, in_odom.in_ros_order()))
        if links:
            # TF names no sender, so its very bytes are how we know our own message again.
            data = encode_transforms(links)
            self._sent[data] = None
            if len(self._sent) > 2 * DEPTH:
                self._sent.popitem(last=False)
            self._publisher.publish(data)

    def complaints(self, now: int) -> dict[str, str]:
        """By kind."""
        found = {
            child: self._describe_rival(parent, child, heard_at is None)
            for child, (parent, heard_at) in self._rivals.items()
            if heard_at is None or abs(now - heard_at) < RIVAL_MEMORY
        }
        if self._follower and (complaint := self._follower.complaint(now)):
            found[complaint] = complaint
        return found

    def _concerns_us(self, data: bytes) -> bool:
        if data in self._sent:
            return False
        self._fusion.transforms.in_use = True
        return any(name in data for name in self._names)

    def _hear(self, message: Any, arrival: int) -> None:
        for transform in message.transforms:
            self._note_rival(transform, arrival)
            if self._follower and frame_name(transform.header.frame_id) == self._odom:
                self._follower.hear_transform(transform, arrival)

    def _hear_static(self, message: Any) -> None:
        self._fusion.receive_static(message)
        for transform in message.transforms:
            self._note_rival(transform, None)

    def _note_rival(self, transform: Any, heard_at: int | None) -> None:
        child = frame_name(transform.child_frame_id)
        if child in self._ours:
            self._rivals[child] = frame_name(transform.header.frame_id)[:60], heard_at

    def _describe_rival(self, parent: str, child: str, static: bool) -> str:
        ours = self._ours[child]
        other_link = "odom" if child == self._odom else "map"
        fix = f"Stop it, or set publish_tf: {other_link if len(self._ours) > 1 else 'none'}."
        if parent != ours and child != self._odom:
            fix = f"Set base_frame: {parent}."
        return (
            f"Someone else publishes {parent}→{child} on {TF_STATIC if static else TF}, "
            f"which clashes with our {ours}→{child}. {fix}"
        )
