"""Reads as little of a bag as shows its sensors at work."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from kalman_estimator.offline.bags.reader import Bag, Span, Topic
from kalman_estimator.offline.progress import with_progress
from kalman_estimator.offline.replay.topics import static_topics
from kalman_estimator.offline.survey.kinds import (
    FIX,
    IMU,
    ODOMETRY,
)
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import Signal, rms
from kalman_estimator.sensors.mounts import StaticTransforms, frame_name

STRETCH = 120.0  # s
MOST_STRETCHES = 5
LIVELY_TURNS = 0.05  # rad/s, RMS
LIVELY_TRAVEL = 5.0  # m
HANDFUL = 500  # messages of a topic that is silent during the stretch


def read_excerpt(bag: Bag, topics: Sequence[Topic]) -> tuple[Span, list[Series]]:
    """The first stretch in which the robot drives and turns, or else the liveliest of a few."""
    count = min(round(bag.duration / STRETCH), MOST_STRETCHES)
    spans = [Span(0.0, bag.duration)]
    if count > 1:
        starts = np.linspace(0.0, bag.duration - STRETCH, count).tolist()
        spans = [Span(start, start + STRETCH) for start in starts]
    best, best_score = (spans[0], list[Series]()), -1.0
    for span in spans:
        found = read_stretch(bag, topics, span)
        score = liveliness(found)
        if score > best_score:
            best, best_score = (span, found), score
        if score >= 1:
            break
    span, found = best
    return span, [each if len(each) else first_messages(bag, each.topic) for each in found]


def read_stretch(bag: Bag, topics: Sequence[Topic], span: Span) -> list[Series]:
    found = {(topic.name, topic.type): Series(topic) for topic in topics}
    for received, name, message_type, message in bag.records(topics, span):
        found[name, message_type].add(message, received)
    return [series.close() for series in found.values()]


def first_messages(bag: Bag, topic: Topic) -> Series:
    series = Series(topic)
    for received, _, _, message in islice(bag.records([topic]), topic.messages):
        series.add(message, received)
        if len(series) >= HANDFUL:
            break
    return series.close()


def liveliness(found: Sequence[Series]) -> float:
    """1 if there is enough turning and travel, and each kind of motion sensor is heard."""
    turns, travel = [0.0], [0.0]
    sensors = [each for each in found if each.kind in (FIX, IMU, ODOMETRY)]
    for each in filter(len, sensors):
        if each.kind is not FIX:
            for axis in each.vectors("w").T:
                rate = Signal(np.maximum.accumulate(each.t), axis)
                turns.append(rms(rate.mean(rate.ticks())) / LIVELY_TURNS)
        if each.kind is not IMU:
            travel.append(rms(each.places - each.places.mean()) * 2 / LIVELY_TRAVEL)
    kinds, heard = {each.kind for each in sensors}, {each.kind for each in sensors if len(each)}
    scores = [min(max(turns), 1.0)] * bool(kinds - {FIX})
    scores += [min(max(travel), 1.0)] * bool(kinds - {IMU})
    return float(np.mean(scores)) * len(heard) / len(kinds) if kinds else 1.0


def read_transforms(bag: Bag, sensors: Sequence[str]) -> tuple[StaticTransforms, list[str]]:
    """The static transforms in the namespaces of these topics, and the frames that they name."""
    topics = static_topics(sensors, bag.topics)
    transforms, frames = StaticTransforms(), set()
    count = min(sum(topic.messages for topic in topics), HANDFUL)
    for *_, message in islice(bag.records(topics), count):
        for each in message.transforms if message else ():
            if transforms.add(each):
                frames |= {frame_name(each.header.frame_id), frame_name(each.child_frame_id)}
    return transforms, sorted(frames)


def all_frames(bag: Bag, topics: Sequence[Topic], quiet: bool) -> dict[str, set[str]]:
    """Each topic's frames in the whole bag, as a beacon may come into view at any time."""
    frames: dict[str, set[str]] = {topic.name: set() for topic in topics}
    records, total = bag.records(topics), sum(topic.messages for topic in topics)
    for _, name, _, message in records if quiet else with_progress(records, total):
        if message is not None:
            frames[name].add(frame_name(message.header.frame_id))
    return frames
