"""Tells raw sensors from ground truth, other filters' outputs, copies and other robots."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from kalman_estimator.offline.bags.reader import Topic
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.kinds import (
    COMMAND,
    COMMAND_WORDS,
    FIX,
    HEADING,
    IMU,
    KINDS,
    ODOMETRY,
    POSE,
    TWIST,
    VISUAL,
    kind_of,
    words_of,
)
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import (
    FEWEST,
    Signal,
    correlation,
    same_samples,
    shares_noise,
)
from kalman_estimator.sensors.channels.channel import UNMEASURED

TRUTH_NAME = re.compile(
    r"truth|mocap|vicon|optitrack|qualisys|vrpn|(?<![a-z])(gt|true|reference|p3d)(?![a-z])", re.I
)
FILTER_NAME = re.compile(
    r"(?<![a-z])(filtered|fused|fusion|combined|[eu]kf|kalman|estimated?|smoothed)(?![a-z])"
    r"|/odometry/(local|global|gps)$",
    re.I,
)
PLACE_WORDS = {"initialpose", "goal", "clicked", "target", "setpoint", "waypoint", "datum", "home"}
WISH_WORDS = {"nav", "joy", "teleop", "key", "desired", "ref", *PLACE_WORDS}
VISUAL_WORDS = {
    *("visual", "vo", "vio", "vslam", "lio", "icp", "kiss", "loam", "rtabmap", "vins", "orb", "rf"),
    *("zed", "realsense", "stereo", "rgbd", "camera", "lidar", "laser", "scan", "velodyne"),
}
WORLD_WORDS = {"map", "world", "earth", "utm", "enu", "ned", "ecef"}
WHEEL_WORDS = {"wheel", "wheels", "encoder", "encoders", "controller", "drive", "raw"}
NOISELESS = 1e-3  # m/s
OTHER_MOTION_TYPES = ("gps_msgs/msg/GPSFix",)


def candidates(topics: Sequence[Topic], references: Collection[str], draft: Draft) -> list[Topic]:
    """The topics that are worth reading, going by type and name."""
    kept: list[Topic] = []
    for topic in sorted(topics, key=lambda topic: -topic.messages):
        if topic.type in OTHER_MOTION_TYPES and topic.messages:
            draft.leave_out(topic.name, f"no sensor type reads {topic.type}")
        if topic.type not in KINDS or any(each.name == topic.name for each in kept):
            continue
        why = "it is being scored against" if topic.name in references else why_not_named(topic)
        if why:
            draft.leave_out(topic.name, why)
        else:
            kept.append(topic)
    robots = robot_namespaces(kept)
    for topic in kept:
        if topic.name.startswith(tuple(robots[1:])):
            draft.leave_out(topic.name, f"it belongs to another robot than {robots[0]}")
    return sorted(topic for topic in kept if topic.name not in draft.left_out)


def why_not_named(topic: Topic) -> str:
    kind, words = kind_of(topic), words_of(topic.name)
    if not topic.messages:
        return "it has no messages"
    if kind is COMMAND:
        return "" if words & COMMAND_WORDS else "it is not named as a command, such as cmd_vel"
    if TRUTH_NAME.search(topic.name):
        return "it is named as ground truth"
    if FILTER_NAME.search(topic.name):
        return "it is named as another filter's output"
    if kind is TWIST and words & WISH_WORDS:
        return "it is named as a wish, not a measurement"
    if kind in (POSE, FIX) and words & PLACE_WORDS:
        return "it is named as a goal or an origin, not a measurement"
    return ""


def robot_namespaces(topics: Sequence[Topic]) -> list[str]:
    """Namespaces that repeat each other's topics, of two kinds or more."""
    inside: dict[str, set[tuple[str, str]]] = {}
    for topic in topics:
        for slash in re.finditer(r"(?<=.)/", topic.name):
            namespace, rest = topic.name[: slash.end()], topic.name[slash.end() :]
            inside.setdefault(namespace, set()).add((rest, topic.type))
    return [
        one
        for one in sorted(inside)
        if any(
            len({kind for _, kind in common}) > 1 and any(KINDS[k] is ODOMETRY for _, k in common)
            for common in (inside[one] & inside[other] for other in inside if other != one)
        )
    ]


def raw_sensors(found: Sequence[Series], draft: Draft) -> list[Series]:
    """Those that look like measurements, each on its own and then beside its like."""
    for series in found:
        if len(series) and holds_only_orientation(series):
            series.kind = HEADING
        elif len(series) and is_visual(series):
            series.kind = VISUAL
        if why := why_not_raw(series):
            draft.leave_out(series.name, why)
    found = [series for series in found if series.name not in draft.left_out]
    for kind, (rank, why_not_beside) in REDUNDANCIES.items():
        kept: list[Series] = []
        for series in sorted((each for each in found if each.kind is kind), key=rank, reverse=True):
            if why := next(filter(None, (why_not_beside(series, one) for one in kept)), ""):
                draft.leave_out(series.name, why)
            else:
                kept.append(series)
    return [series for series in found if series.name not in draft.left_out]


def holds_only_orientation(series: Series) -> bool:
    if series.kind is not IMU or series.vectors("w").any() or not is_oriented(series):
        return False
    return not (series["has_gyro"].any() and np.isfinite(series["ax"]).any())


def is_oriented(series: Series) -> bool:
    return bool(np.isfinite(series["qw"]).any())


def is_visual(series: Series) -> bool:
    """Whether it is odometry from a camera or a lidar. Only names and lost tracking tell."""
    if series.kind not in (ODOMETRY, POSE) or not is_oriented(series):
        return False
    words = words_of(f"{series.name} {series.frame} {series.child}")
    if series.kind is ODOMETRY:
        loses_track = np.isnan(series["qw"]).any() and (series["pose_variance"] == 9999).any()
        return bool(loses_track or words & VISUAL_WORDS) and not words & {"wheel", "wheels"}
    relative = words & {"odom", "odometry", "vo", "vio", "visual", "vins"}
    return bool(words & VISUAL_WORDS and (relative or not words_of(series.frame) & WORLD_WORDS))


def why_not_raw(series: Series) -> str:
    if not len(series):
        return "none of its messages holds a reading"
    if series.kind is ODOMETRY:
        return why_not_wheels(series)
    if series.kind is TWIST and series.claimed() ** 2 >= UNMEASURED:
        return "it marks its speed as not measured"
    if series.kind is TWIST and not (series.claimed() or is_noisy(series)):
        return "it has no noise and states none, so it may be a command or ground truth"
    if series.kind is FIX and grows_between_updates(series["variance"]):
        return "its covariance grows between updates, as a filter's does"
    if series.kind is POSE:
        if series["z"].any() and not series.places.any():
            return "it holds only a height; for model: inertial, add it as type pose with axes: [z]"
        if not series.claimed():
            return "it states no uncertainty, so it may be ground truth"
        if not words_of(series.frame) & WORLD_WORDS:
            return f"its frame, '{series.frame}', is not a map"
        smooth = Signal(series.t, series.places).noise() < 0.3 * series.claimed()
        if smooth or "amcl" in series.name or grows_between_updates(series["variance"]):
            return "it looks like a filter's output; if it is a localiser's, add it as type pose"
    return ""


def why_not_wheels(series: Series) -> str:
    if words_of(series.frame) & WORLD_WORDS:
        return f"it is a pose in '{series.frame}', so ground truth or another filter's output"
    slides = np.ptp(series["x"]) and not np.ptp(series["yaw"])
    if slides and not has_twist(series) and (not series.child or np.ptp(series["y"])):
        return "it holds only positions, as of fixes that another node has converted"
    if series.claimed() ** 2 >= UNMEASURED:
        return "it marks its speed as not measured"
    # Some drivers state more noise at more speed. Only a filter's changes of its own accord.
    by_speed = abs(correlation(np.abs(series["vx"]), np.sqrt(np.abs(series["variance"])))) > 0.9
    restless = keeps_changing(series["variance"]) and not by_speed
    if keeps_changing(series["pose_variance"]) and (restless or keeps_changing(series["coupling"])):
        return "its covariances change with each message, as a filter's do"
    return ""


def is_noisy(series: Series) -> bool:
    return any(Signal(series.t, axis).noise() > NOISELESS for axis in series.vectors("v").T)


def has_twist(series: Series) -> bool:
    return bool(series.vectors("v").any() or series.vectors("w").any())


def keeps_changing(values: Table) -> bool:
    return len(values) >= FEWEST and bool(np.mean(values[1:] != values[:-1]) > 0.5)


def grows_between_updates(variances: Table) -> bool:
    """A sawtooth: many small rises, undone by a few drops."""
    steps = np.diff(variances[np.isfinite(variances)])
    rises, drops = steps[steps > 0], steps[steps < 0]
    return len(drops) >= FEWEST and len(rises) > 0.7 * len(steps)


def on_body(series: Series) -> bool:
    """A filter reports the robot's own frame, or the map; a receiver reports its antenna."""
    return bool(words_of(series.frame) & {"base", "odom", *WORLD_WORDS})


def fix_rank(series: Series) -> tuple[float, ...]:
    return not on_body(series), Signal(series.t, series.places).noise()


def why_not_second_fix(series: Series, first: Series) -> str:
    if on_body(series) or series.frame == first.frame:
        return f"it has no antenna frame of its own, so it looks derived from {first.name}"
    own, others = (Signal(each.t, each.places) for each in (series, first))
    if same_samples(Signal(own.t, series["x"]), Signal(others.t, first["x"])):
        return f"it repeats {first.name}"
    if own.noise() < 0.1 * others.noise() and own.noise() < 0.1 * (series.claimed() or np.inf):
        return f"it is far smoother than {first.name}, as ground truth or a filter's output is"
    return ""


def odometry_rank(series: Series) -> tuple[float, ...]:
    """Wheels know nothing of height, roll or pitch, and nobody has smoothed their speed."""
    flat = not any(series[column].any() for column in ("vz", "wx", "wy"))
    noise = float(f"{Signal(series.t, series['vx']).noise():.1g}")
    return flat, not series["vy"].any(), noise, bool(words_of(series.name) & WHEEL_WORDS)


def why_not_second_odometry(series: Series, first: Series) -> str:
    return f"{first.name} looks more like raw wheel odometry, and this may be derived from it"


def spin(series: Series) -> Signal:
    """The rate about the axis on which the IMU turns most, however it is mounted."""
    rates = series.vectors("w")
    return Signal(series.t, rates @ np.linalg.eigh(rates.T @ rates)[1][:, -1])


def imu_rank(series: Series) -> tuple[float, ...]:
    noise = float(f"{spin(series).noise():.2g}")
    return "raw" in words_of(series.name), noise, not is_oriented(series)


def why_not_second_imu(series: Series, first: Series) -> str:
    if series.frame == first.frame or shares_noise(spin(series), spin(first)):
        return f"it is a copy of {first.name}, perhaps filtered"
    return ""


def visual_rank(series: Series) -> tuple[float, ...]:
    return bool(series.child), len(series)


def why_not_second_visual(series: Series, first: Series) -> str:
    (folder, _, _), (first_folder, _, _) = (each.name.rpartition("/") for each in (series, first))
    same_frames = (series.frame, series.child or first.child) == (first.frame, first.child)
    if same_frames and folder == first_folder:
        return f"it looks like another output of the node that publishes {first.name}"
    own, others = (Signal(each.t, each["x"]) for each in (series, first))
    return f"it repeats {first.name}" if same_samples(own, others) else ""


def why_not_second_twist(series: Series, first: Series) -> str:
    own, others = (Signal(each.t, each["vx"]) for each in (series, first))
    return f"it repeats {first.name}" if same_samples(own, others) else ""


REDUNDANCIES: dict[
    object, tuple[Callable[[Series], tuple[float, ...]], Callable[[Series, Series], str]]
] = {
    FIX: (fix_rank, why_not_second_fix),
    ODOMETRY: (odometry_rank, why_not_second_odometry),
    IMU: (imu_rank, why_not_second_imu),
    VISUAL: (visual_rank, why_not_second_visual),
    TWIST: (lambda series: (series.claimed() > 0,), why_not_second_twist),
}
