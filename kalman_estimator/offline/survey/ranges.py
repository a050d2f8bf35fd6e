"""Range topics: beacons, a rangefinder along a track, or obstacle sensors."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pymap3d

from kalman_estimator.offline.bags.reader import Topic
from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.kinds import (
    FIX,
    HEADING,
    IMU,
    RANGE,
    words_of,
)
from kalman_estimator.offline.survey.motion import Motion, is_turning
from kalman_estimator.offline.survey.noise import describe
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import FEWEST, Signal, fit_line, shared
from kalman_estimator.offline.survey.text import Blank
from kalman_estimator.sensors.beacon_range import PLACEHOLDER

BEACON_WORDS = {"beacon", "beacons", "anchor", "anchors", "uwb", "tag"}
ON_BOARD_WORDS = {
    *("link", "sonar", "ultrasonic", "ultrasound", "ir", "infrared", "tof"),
    *("laser", "lidar", "cliff", "rangefinder", "proximity", "altimeter"),
}
SCALES = (1.0, 100.0, 1000.0)  # metres, centimetres and millimetres
LEAST_TRAVEL = 0.1  # m, as a standard deviation
MOST_NAMED = 8


class Wall(NamedTuple):
    """reading = slope × (distance along the track − place)."""

    series: Series
    slope: float
    place: float


def add_ranges(
    motion: Motion, draft: Draft, all_frames: Callable[[Sequence[Topic]], dict[str, set[str]]]
) -> None:
    ranges = [each for each in motion.found if each.kind is RANGE]
    single = [each for each in ranges if len(each.frames) == 1 and not named_as_beacon(each)]
    on_board = [each for each in ranges if is_on_board(each, motion)]
    along = distance_along(motion, [each for each in single if each in on_board])
    walls = [wall for each in single if along and (wall := find_wall(each, along, motion))]
    if along and any(wall.series in on_board or len(ranges) == 1 for wall in walls):
        make_track(walls, along, motion, draft)
        for series in motion.found:
            if series.kind in (IMU, HEADING, RANGE) and all(
                series is not wall.series for wall in walls
            ):
                draft.leave_out(series.name, "it says nothing of the position along the track")
        return
    for series in on_board:
        draft.leave_out(series.name, "nothing shows this rangefinder to follow a straight track")
    if beacons := [each for each in ranges if each not in on_board]:
        ask_for_beacons(beacons, all_frames([each.topic for each in beacons]), motion, draft)


def named_as_beacon(series: Series) -> bool:
    return bool(words_of(" ".join([series.name, *series.frames])) & BEACON_WORDS)


def is_on_board(series: Series, motion: Motion) -> bool:
    if named_as_beacon(series):
        return False
    mounted = all(motion.transforms.find(each, motion.base) is not None for each in series.frames)
    return mounted or bool(words_of(f"{series.name} {series.frame}") & ON_BOARD_WORDS)


def distance_along(motion: Motion, rangefinders: Sequence[Series]) -> Signal | None:
    """How far the robot has come, if it keeps to a straight line."""
    if any(is_turning(turn) for _, turn in motion.turning_sensors()):
        return None
    if motion.speed is not None:
        return motion.speed.integral()
    if motion.fixes is not None:
        places = motion.fixes.places - motion.fixes.places.mean()
        axis = cmath.exp(-0.5j * cmath.phase(np.mean(places**2)))
        along, across = (places * axis).real, (places * axis).imag
        straight = np.median(np.abs(across)) < 0.3 * np.median(np.abs(along))
        return Signal(motion.fixes.t, along) if straight else None
    return Signal(rangefinders[0].t, rangefinders[0]["range"]) if len(rangefinders) == 1 else None


def find_wall(series: Series, along: Signal, motion: Motion) -> Wall | None:
    distances, readings = shared(along.at(series.t), series["range"])
    if len(distances) < FEWEST or distances.std() < LEAST_TRAVEL:
        return None
    fitted, _, miss = fit_line(distances, readings)
    for scale in SCALES:
        if 0.8 < abs(fitted) / scale < 1.25 and miss < 0.3 * scale * distances.std():
            slope = scale * float(np.sign(fitted.real))
            lever = motion.mount(series.frame)[0, 3]
            return Wall(series, slope, float(np.median(distances + lever - readings / slope)))
    return None


def make_track(walls: Sequence[Wall], along: Signal, motion: Motion, draft: Draft) -> None:
    """The map's origin is the first wall, which is surer than any fix."""
    draft.top.values["model"] = "track"
    first = walls[0]
    for wall in walls:
        section = draft.add("rangefinder", "range", wall.series.name)
        describe(wall.series, section, motion)
        section.values |= {
            "wall": round(wall.place - first.place, 3),
            "facing": "backward" if wall.slope > 0 else "forward",
            "scale": abs(wall.slope),
        }
    text = f"The robot keeps to a line, along which {first.series.name} measures: model is track."
    draft.remark("", f"{text} x is 0 at that sensor's wall.", False)
    fixes = motion.fixes
    if fixes is None:
        return
    # From the rangefinder, which does not drift as the wheels do.
    x = first.series["range"] / first.slope - motion.mount(first.series.frame)[0, 3]
    antenna = Signal(first.series.t, x + motion.mount(fixes.frame)[0, 3])
    distances, places = shared(antenna.at(fixes.t), fixes.places)
    if fixes.kind is not FIX or len(places) < FEWEST // 2:
        draft.leave_out(
            fixes.name, "nothing ties it to the track; add it, with the 'wall' to match"
        )
        return
    yaw = cmath.phase(fit_line(distances, places)[0])
    origins = places - distances * cmath.exp(1j * yaw)
    east, north = np.median(origins.real), np.median(origins.imag)
    latitude, longitude, _ = pymap3d.enu2geodetic(east, north, 0.0, *fixes.origin)
    datum = [round(float(latitude), 8), round(float(longitude), 8), round(fixes.origin[2], 1)]
    draft.top.values |= {"datum": datum, "map_yaw": round(yaw, 4) + 0.0}
    draft.top.comments.append(f"'datum' and 'map_yaw' are fitted to {fixes.name}.")


def ask_for_beacons(
    found: Sequence[Series], frames: dict[str, set[str]], motion: Motion, draft: Draft
) -> None:
    groups = [(each.name, sorted(frames[each.name]), each) for each in found]
    if len(found) > 1 and all(len(names) == 1 for _, names, _ in groups):
        groups = [(*topic_pattern([each.name for each in found]), found[0])]
    for topic, names, series in groups:
        section = draft.add("beacons", "beacon_range", topic, enabled=False)
        describe(series, section, motion)
        section.values["beacons"] = dict.fromkeys(names, Blank("[x, y, z]"))
        listed = ", ".join(names[:MOST_NAMED])
        listed += f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
        needs = ", and 'datum' as that map's origin" * any(e.kind is FIX for e in motion.found)
        draft.remark(
            topic,
            f"It is not used until its beacons have positions: {listed}. In the file that init "
            f"writes, uncomment it and give each one's place in the map, in metres{needs}.",
        )


def topic_pattern(topics: Sequence[str]) -> tuple[str, list[str]]:
    """The pattern of a topic for each beacon, and the names that fill it."""
    parts = [topic.split("/") for topic in topics]
    shortest = min(map(len, parts))
    head = min(common_start(parts), shortest - 1)
    tail = min(common_start([each[::-1] for each in parts]), shortest - head - 1)
    pattern = [*parts[0][:head], PLACEHOLDER, *parts[0][len(parts[0]) - tail :]]
    return "/".join(pattern), ["/".join(each[head : len(each) - tail]) for each in parts]


def common_start(paths: Sequence[Sequence[str]]) -> int:
    alike = [len(set(parts)) == 1 for parts in zip(*paths, strict=False)]
    return [*alike, False].index(False)
