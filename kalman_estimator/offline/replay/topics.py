"""Matches the configured topics with those of a recording, or says what to change."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Sequence

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.bags.decoding import TF_MESSAGE
from kalman_estimator.offline.bags.reader import Topic, is_static
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.offline.scoring.references import REFERENCE_TYPES
from kalman_estimator.sensors.commands import MESSAGE_TYPES, Commands

TRUTH = "/ground_truth"
MOST_LISTED = 6


def sensor_topics(fusion: Fusion, present: Sequence[Topic]) -> list[Topic]:
    """What the filter reads: each source's topics, and the static transforms."""
    found: list[Topic] = []
    for source in fusion.sources:
        feeds = [feed for feed in fusion.feeds if feed.source is source]
        names = {absolute(feed.topic) for feed in feeds}
        # With a topic for each beacon, a drive need not come near them all.
        heard = [each for each in present if each.name in names and each.messages]
        usable = [each for each in heard if each.type in source.message_types]
        if not usable:
            raise InputError(what_to_change(feeds[0], heard, present))
        found += usable
    return found + static_topics([topic.name for topic in found], present)


def static_topics(names: Collection[str], present: Sequence[Topic]) -> list[Topic]:
    """Each tf_static in a namespace that holds one of these topics."""
    return [
        topic
        for topic in present
        if topic.type == TF_MESSAGE
        and is_static(topic.name)
        and any(name.startswith(topic.name.removesuffix("tf_static")) for name in names)
    ]


def what_to_change(feed: Feed, heard: Sequence[Topic], present: Sequence[Topic]) -> str:
    source, name = feed.source, absolute(feed.topic)
    key = "control" if isinstance(source, Commands) else f"sensors.{source.name}"
    problem = why_not(name, heard, present, source.message_types)
    if heard and isinstance(source, Commands):
        for kind, types in MESSAGE_TYPES.items():
            if heard[0].type in types:
                return f"'control.topic' is {name}, {problem}. Set 'control.type' to {kind}."
    others = alternatives(name, present, source.message_types)
    if others:
        return f"'{key}.topic' is {name}, {problem}. Set it to one that fits: {others}."
    return f"'{key}.topic' is {name}, {problem}. No topic of the bag fits, so remove '{key}'."


def reference_topics(option: str, name: str, present: Sequence[Topic]) -> list[Topic]:
    """The topic that --truth or --compare names."""
    heard = [topic for topic in present if topic.name == absolute(name) and topic.messages]
    usable = [topic for topic in heard if topic.type in REFERENCE_TYPES]
    if usable:
        return [max(usable, key=lambda topic: topic.messages)]
    problem = why_not(absolute(name), heard, present, REFERENCE_TYPES)
    problem += ", and no file either" if option == "--truth" and not heard else ""
    others = alternatives(absolute(name), present, REFERENCE_TYPES)
    fix = f"Name one that fits: {others}." if others else "No topic of the bag fits."
    raise InputError(f"{option} is {name}, {problem}. {fix}")


def find_truth(present: Sequence[Topic]) -> str | None:
    """/ground_truth, or else the only topic of that name in a namespace."""
    names = {
        topic.name
        for topic in present
        if topic.name.endswith(TRUTH) and topic.type in REFERENCE_TYPES and topic.messages
    }
    return TRUTH if TRUTH in names else names.pop() if len(names) == 1 else None


def refuse_fused_truth(fusion: Fusion, truth: str) -> None:
    for feed in fusion.feeds:
        if absolute(feed.topic) == absolute(truth):
            raise InputError(
                f"'{feed.source.name}' fuses {absolute(truth)}, which is the truth, so the score "
                "would mean nothing. Remove that sensor, or name another truth with --truth."
            )


def why_not(
    name: str, heard: Sequence[Topic], present: Sequence[Topic], types: Collection[str]
) -> str:
    if heard:
        return f"which holds {heard[0].type}, not {' or '.join(types)}"
    if any(topic.name == name for topic in present):
        return "which has no messages in the bag"
    return "which is not in the bag"


def alternatives(name: str, present: Sequence[Topic], types: Collection[str]) -> str:
    fitting = {topic.name for topic in present if topic.type in types and topic.messages}
    if not set(types) >= set(REFERENCE_TYPES):
        fitting = {other for other in fitting if not other.endswith(TRUTH)}
    return ", ".join(difflib.get_close_matches(name, sorted(fitting), MOST_LISTED, cutoff=0))
