"""Tells a forward step of the recorder's clock from a gap in the recording.

Both look like a silence on every topic. Over a gap the odometry's pose moves on, and over a step
it moves only as far as from any message to the next.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from itertools import islice, pairwise

import numpy as np

from kalman_estimator.offline.replay.timeline import Record, stamp_of
from kalman_estimator.sensors.wheel_odometry import Pose, pose_if_any

ODOMETRY = "nav_msgs/msg/Odometry"
SHORTEST = 500_000_000  # ns of silence that are looked into
WITNESSES = 4  # messages on each side
SLACK = 2.5  # how many of their largest steps the pose may make across the silence
RESOLUTION = 1e-4  # m or rad

Block = tuple[list[int], list[Record]]


def cut_at_steps(
    blocks: Iterable[Block], topics: Collection[str]
) -> Iterator[tuple[int, list[int], list[Record]]]:
    """The same records and times, each run of them with the step in ns that comes before it."""
    before: Block = [], []
    blocks = iter(blocks)
    ahead: list[Block] = []
    while block := (ahead.pop() if ahead else next(blocks, None)):
        times, records = block
        waits = np.diff(times, prepend=before[0][-1] if before[0] else times[0])
        start = step = 0
        for place in np.flatnonzero(waits > SHORTEST).tolist():
            ahead = ahead or list(islice(blocks, 1))
            around = [before, block, *ahead]
            if found := step_at(around, len(before[0]) + place, topics):
                if place:
                    yield step, times[start:place], records[start:place]
                start, step = place, min(found, int(waits[place]))
        yield (step, times[start:], records[start:]) if start else (step, times, records)
        before = block


def step_at(blocks: list[Block], place: int, topics: Collection[str]) -> int:
    """0 unless every odometry whose pose tells anything shows a step before this record."""
    timed = [each for times, records in blocks for each in zip(times, records, strict=True)]
    steps = []
    for topic in topics:
        earlier = witnesses(reversed(timed[:place]), topic)[::-1]
        step = step_between(earlier, witnesses(timed[place:], topic))
        steps += [] if step is None else [step]
    return min(steps, default=0)


def witnesses(timed: Iterable[tuple[int, Record]], topic: str) -> list[tuple[int, Record]]:
    own = (each for each in timed if each[1][1:3] == (topic, ODOMETRY) and each[1][3] is not None)
    return list(islice(own, WITNESSES))


def step_between(earlier: list[tuple[int, Record]], later: list[tuple[int, Record]]) -> int | None:
    """None if these messages cannot tell."""
    messages = [record[3] for _, record in earlier + later]
    poses = [pose for time, record in earlier + later if (pose := pose_if_any(record[3], time))]
    if not earlier or not later or len(poses) < max(len(messages), 3):
        return None
    changes = np.array([change(*pair) for pair in pairwise(poses)])
    place = len(earlier) - 1
    across, usual = changes[place], np.delete(changes, place, axis=0)
    twists = [message.twist.twist for message in messages]
    if not changes[:, 1:].any() and any(each.linear.x or each.angular.z for each in twists):
        return None  # its driver leaves the pose unfilled
    period = float(np.median(usual[:, 0]))
    if across[0] < 2 * SLACK * period:
        return None
    if (across[1:] > SLACK * usual[:, 1:].max(axis=0) + RESOLUTION).any():
        return 0
    # Stamps that made the step too give its size without the jitter of delivery.
    stamps = np.diff([stamp_of(message) for message in messages])
    if abs(stamps[place] - across[0]) < SHORTEST / 2:
        return int(stamps[place]) - int(np.median(np.delete(stamps, place)))
    return later[0][0] - earlier[-1][0] - round(period)


def change(before: Pose, after: Pose) -> tuple[float, float, float]:
    """Of the time, the place and the yaw."""
    turned = abs(math.remainder(after.yaw - before.yaw, math.tau))
    return after.time - before.time, math.hypot(after.x - before.x, after.y - before.y), turned
