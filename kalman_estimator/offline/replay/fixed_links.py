"""Finds mountings that a bag holds on /tf, where they belong on /tf_static."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

from kalman_estimator.config import Config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.bags.decoding import TF_MESSAGE
from kalman_estimator.offline.bags.reader import Bag, Topic, is_static
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.wire.messages import TFMessage

MOST_STATIC = 500  # messages
TOLERANCE = 1e-3  # m, or of a quaternion's parts


def tf_topics(sensors: Sequence[Topic], present: Sequence[Topic]) -> list[Topic]:
    """Each tf in a namespace that holds one of these topics."""
    return [
        topic
        for topic in present
        if topic.type == TF_MESSAGE and topic.messages and topic.name.endswith("/tf")
        if any(each.name.startswith(topic.name.removesuffix("tf")) for each in sensors)
    ]


def mountings_on_tf(bag: Bag, config: Config, sensors: Sequence[Topic]) -> tuple[Any, list[str]]:
    """A TFMessage of links that never move, and the sensors' frames that only these resolve."""
    fusion = at_first_sight(bag, config, sensors)
    wanted = {source.unresolved for source in fusion.sources} - {""}
    if not wanted:  # then /tf, which may be long, is not read
        return TFMessage([]), []
    transforms = fusion.transforms
    links = fixed_links(bag, tf_topics(sensors, bag.topics), (config.map_frame, config.odom_frame))
    links = [each for each in links if not transforms.has_parent(each.child_frame_id)]
    links = list(filter(transforms.add, links))
    found = [frame for frame in wanted if transforms.find(frame, config.base_frame) is not None]
    return TFMessage(links), sorted(found)


def at_first_sight(bag: Bag, config: Config, topics: Sequence[Topic]) -> Fusion:
    """An estimator that has read the static transforms, and then one message of each topic."""
    fusion = Fusion(config)
    for topic in sorted(topics, key=lambda each: not is_static(each.name)):
        count = min(topic.messages, MOST_STATIC)
        for time, _, _, message in islice(bag.records([topic]), count):
            if message is None:
                continue
            if is_static(topic.name):
                fusion.receive_static(message)
            elif any(
                feed.read(message, time)
                for feed in fusion.feeds
                if absolute(feed.topic) == topic.name and topic.type in feed.source.message_types
            ):
                break
    return fusion


def fixed_links(bag: Bag, topics: Sequence[Topic], worlds: Collection[str]) -> list[Any]:
    """The transforms that stay the same through the whole bag, except those from `worlds`."""
    first: dict[str, Any] = {}
    moving = set()
    for *_, message in bag.records(topics):
        for link in message.transforms if message else ():
            child = frame_name(link.child_frame_id)
            if child not in moving and not is_same(first.setdefault(child, link), link):
                moving.add(child)
    return [
        link
        for child, link in first.items()
        if child not in moving and frame_name(link.header.frame_id) not in worlds
    ]


def is_same(first: Any, second: Any) -> bool:
    def numbers(link: Any) -> tuple[float, ...]:
        shift, q = link.transform.translation, link.transform.rotation
        return shift.x, shift.y, shift.z, q.x, q.y, q.z, q.w

    apart = (abs(a - b) for a, b in zip(numbers(first), numbers(second), strict=True))
    return first.header.frame_id == second.header.frame_id and max(apart) < TOLERANCE
