"""From a bag to a draft of its configuration."""

from __future__ import annotations

from collections.abc import Collection

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.offline.bags.reader import Bag
from kalman_estimator.offline.survey import excerpt, roles
from kalman_estimator.offline.survey.clocks import Clocks
from kalman_estimator.offline.survey.commands import add_commands
from kalman_estimator.offline.survey.datum import automatic_datum
from kalman_estimator.offline.survey.draft import Draft, Remark
from kalman_estimator.offline.survey.gyros import Gyro, check_gyros
from kalman_estimator.offline.survey.headings import check_headings
from kalman_estimator.offline.survey.kinds import (
    FIX,
    GNSS_VELOCITY,
    HEADING,
    IMU,
    ODOMETRY,
    POSE,
    TWIST,
    VISUAL,
)
from kalman_estimator.offline.survey.model import choose_model, sign_of_free_motion
from kalman_estimator.offline.survey.motion import Motion, base_frame
from kalman_estimator.offline.survey.noise import describe
from kalman_estimator.offline.survey.ranges import add_ranges
from kalman_estimator.offline.survey.signals import rms
from kalman_estimator.offline.survey.text import Blank
from kalman_estimator.offline.survey.velocities import check_odometers, sort_velocities
from kalman_estimator.terminal import printable

SENSORS = {
    FIX: ("gnss", "gnss"),
    POSE: ("pose", "pose"),
    ODOMETRY: ("wheels", "wheel_odometry"),
    IMU: ("gyro", "imu"),
    TWIST: ("twist", "twist"),
    GNSS_VELOCITY: ("gnss_velocity", "gnss_velocity"),
    VISUAL: ("odometry", "odometry"),
    HEADING: ("heading", "heading"),
}
SIDEWAYS = 0.15  # of the forward speed, as RMS; a skid or a slip angle is less


def survey(bag: Bag, references: Collection[str] = (), quiet: bool = False) -> Draft:
    """`references` are topics that are known to be no sensors."""
    draft = Draft()
    draft.top.values["model"] = "planar"
    span, found = excerpt.read_excerpt(bag, roles.candidates(bag.topics, references, draft))
    draft.source = f"{bag.path}, seconds {span.start:.0f} to {span.end:.0f}"
    clocks = Clocks([series for series in found if len(series)])
    found = roles.raw_sensors(found, draft)
    transforms, frames = excerpt.read_transforms(bag, [series.name for series in found])
    base = base_frame(found, transforms, frames)
    sort_velocities(Motion(found, transforms, base), draft)
    found = [series for series in found if series.name not in draft.left_out]
    for kind, (name, sensor_type) in SENSORS.items():
        for series in found:
            if series.kind is kind:
                draft.add(name, sensor_type, series.name)

    motion = Motion(found, transforms, base)
    name_frames(motion, draft)
    gyros = [Gyro(series, motion) for series in found if series.kind is IMU]
    motion.free = sign_of_free_motion(motion, gyros)
    check_gyros(gyros, motion, draft)
    check_odometers(motion, draft)
    check_headings(motion, draft)
    add_ranges(motion, draft, lambda topics: excerpt.all_frames(bag, topics, quiet))
    on_track = draft.top.values["model"] == "track"
    if not on_track:
        choose_model(motion, gyros, draft)
    add_commands(motion, draft)
    used = [series for series in found if series.name not in draft.left_out]
    clocks.review(used, motion.misfit, draft)
    for series in used:
        if series.kind in SENSORS and (section := draft.section_of(series.name)):
            describe(series, section, motion)
    if not draft.sensors:
        raise InputError(printable(no_sensors(bag, draft)))
    if not on_track:
        choose_drive(motion, draft)
        place_map(bag, motion, draft)
    return draft


def name_frames(motion: Motion, draft: Draft) -> None:
    frames = {
        "map_frame": next((e.frame for e in motion.found if e.kind is POSE), Config.map_frame),
        "odom_frame": (motion.wheels and motion.wheels.frame) or Config.odom_frame,
        "base_frame": motion.base,
    }
    if len(set(frames.values())) == len(frames):
        draft.top.values |= {k: name for k, name in frames.items() if name != getattr(Config, k)}


def choose_drive(motion: Motion, draft: Draft) -> None:
    if motion.free:
        draft.top.values["drive"] = "free"
        draft.remark("", f"drive is free, as {motion.free}.", False)
        return
    if (velocity := motion.velocity) is None:
        return
    means = velocity.mean(velocity.ticks())
    if rms(means.imag) > max(SIDEWAYS * rms(means.real), 0.03):
        draft.top.values["drive"] = "omni"
        draft.remark("", f"{motion.odometers[0].name} shows sideways motion: drive is omni.", False)


def place_map(bag: Bag, motion: Motion, draft: Draft) -> None:
    """Only the user knows where on the globe a map lies."""
    fixes = next((series for series in motion.found if series.kind is FIX), None)
    if fixes is not None:
        for series in motion.found:
            if series.kind is POSE and (section := draft.section_of(series.name)):
                section.enabled = False
                text = "It is not used until 'datum' and 'map_yaw' tie its map to the fixes."
                draft.remark(series.name, text)
        if len(draft.enabled) < len(draft.sensors):
            draft.top.offers["datum"] = Blank("[latitude, longitude, altitude]")
        elif datum := automatic_datum(bag, draft):
            draft.top.comments.append("The map's origin is the first good fix. To keep it there:")
            draft.top.offers["datum"] = datum
    elif not draft.has_position and len(draft.enabled) == len(draft.sensors):
        reckon_only(motion, draft)


def reckon_only(motion: Motion, draft: Draft) -> None:
    """Such a robot leaves the map to AMCL or SLAM, which need odom→base."""
    if motion.velocity is None and not any(each.kind is GNSS_VELOCITY for each in motion.found):
        text = "No sensor gives a position or a speed, so only the attitude can be followed."
        draft.remark("", f"{text} 'initial_pose' sets its first yaw.")
        draft.top.offers["initial_pose"] = [0.0, 0.0, 0.0]
        return
    draft.top.values["publish_tf"] = "odom"
    text = (
        "No sensor gives a position in a map, so this is dead reckoning from the start, and its "
        "error grows without bound. publish_tf is odom: the node broadcasts odom→base, for AMCL "
        "or SLAM to build on. Turn that broadcast off in any other node."
    )
    draft.remark("", text, False)


def findings(draft: Draft) -> list[Remark]:
    """All that the user should hear."""
    sections = {**draft.enabled, **({"control": draft.control} if draft.control else {})}
    used = ", ".join(f"{each.values['topic']} as {name}" for name, each in sections.items())
    left_out = sorted(draft.left_out.items())
    return [
        *[Remark(f"Using {used}.", False)] * bool(used),
        *(Remark(f"{topic} is left out: {why}.", False) for topic, why in left_out),
        *draft.remarks,
    ]


def no_sensors(bag: Bag, draft: Draft) -> str:
    reasons = "".join(f" {topic}: {why}." for topic, why in sorted(draft.left_out.items()))
    return (
        f"{bag.path} has no sensor to fuse.{reasons} Record a NavSatFix, Odometry, Imu, twist or "
        "Range topic, or name the sensors in a configuration yourself."
    )
