"""Sensors that the filter did without for part of the run: at fault, silent or refused."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from kalman_estimator.estimator.fault_reports import FaultReport
from kalman_estimator.estimator.health import SensorHealth
from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.offline.report.timeline import (
    MOTION,
    Episodes,
    Span,
    Timeline,
    lengths,
    merged,
    refusals,
)
from kalman_estimator.offline.report.verdict.causes import (
    BAD_VALUES,
    FAULTS,
    OTHER_DRIVES,
    REFUSALS,
    named_failure,
    usual_advice,
)
from kalman_estimator.offline.report.verdict.finding import (
    CHANCE,
    SIGNIFICANT,
    Finding,
    figure,
    listed,
    set_key,
    spoken,
    times,
)
from kalman_estimator.offline.report.verdict.imu import wrong_gyro
from kalman_estimator.offline.report.verdict.readings import frozen_spans, is_evident
from kalman_estimator.offline.results.result import Result
from kalman_estimator.sensors.sensor import REASONS

# A fault mode flickers on a sound sensor: a Poisson process, with exponential durations.
FLICKER_RATE, FLICKER_TIME = 1 / 300, 1.5  # 1/s, s
USUAL_REFUSALS, MANY = 0.01, 0.02  # shares of the messages: a sound sensor's, and worth a word
MOST_OF_THE_RUN = 0.5
MOST_ALIKE = 3  # faults of one sensor that are told, as it may have thousands of beacons


def is_beyond_chance(spans: Sequence[Span], duration: float) -> bool:
    """Whether flicker would seldom give so long a span, or so much time in all."""
    expected = FLICKER_RATE * duration
    longest = expected * math.exp(-max(lengths(spans), default=0.0) / FLICKER_TIME)
    # Chernoff's bound on the tail of a compound Poisson sum of exponentials.
    excess = math.sqrt(sum(lengths(spans)) / FLICKER_TIME) - math.sqrt(expected)
    return min(longest, math.exp(-(max(excess, 0.0) ** 2))) < CHANCE


def share_of(spans: Sequence[Span], timeline: Timeline) -> float:
    return min(sum(lengths(merged(spans))) / (timeline.axis.length or 1.0), 1.0)


def level_by_share(share: float) -> int:
    return ERROR if share > MOST_OF_THE_RUN else WARN


def about_the_motion(result: Result, timeline: Timeline) -> Iterator[Finding]:
    how, remedy = "sideways", OTHER_DRIVES["yaw"]
    if result.config.model == "inertial":
        in_3d = f"{OTHER_DRIVES['pitch']} Else check the IMU's 'rpy'."
        how, remedy = "sideways or off the ground", f"{remedy} {in_3d}"
        if result.config.drive == "omni":
            how, remedy = "off the ground", in_3d
    for fault, spans in timeline.faults(MOTION):
        if is_beyond_chance(spans, timeline.axis.length):
            share = share_of(spans, timeline)
            seen = f"The robot moved {how}, {listed(spans)} ({share:.0%} of the run)."
            cause = "It was carried, or it skidded."
            if share > MOST_OF_THE_RUN:
                cause = f"That is its usual motion, which 'drive: {result.config.drive}' rules out."
            yield Finding(WARN, seen, cause, remedy, extent=share)
        else:
            yield brief(f"The filter suspected {fault.kind}", spans, None)


def about_the_sensor(result: Result, timeline: Timeline, index: int) -> Iterator[Finding]:
    health = result.end.sensors[index]
    yield from [
        *about_the_faults(result, timeline, index),
        *about_the_repeats(result, timeline, index),
        *about_the_silence(health, timeline, index),
        *about_the_refusals(result, timeline, index),
    ]
    if health.restamped > MANY * health.received:
        yield Finding(
            WARN,
            f"{health.name}: {health.restamped} of {health.received} messages were timed by "
            "their arrival.",
            "Their stamps are zero, or on another clock than the other sensors'.",
            "Make the driver stamp each reading, and synchronise its computer's clock.",
            health.name,
        )
    if recoveries := sum(each.recoveries for each in health.quantities.values()):
        yield Finding(
            WARN,
            f"The pose was reset to that of {health.name} {times(recoveries)}, after they had "
            "kept disagreeing.",
            "The robot was moved, dead reckoning went wrong, or that sensor jumped.",
            "The notices give the times. See in the trajectory which of them jumped.",
        )


def about_the_faults(result: Result, timeline: Timeline, index: int) -> Iterator[Finding]:
    name, duration = result.end.sensors[index].name, timeline.axis.length
    faults = sorted(timeline.faults(index), key=lambda each: -sum(lengths(each.spans)))
    lasting = [
        each
        for each in faults
        if is_beyond_chance(each.spans, duration) or is_evident(result, timeline.axis, each)
    ]
    for each in lasting[:MOST_ALIKE]:
        yield about_a_fault(result, timeline, each)
    if len(lasting) > MOST_ALIKE:
        more = f"{name}: {len(lasting) - MOST_ALIKE} shorter faults are listed in metrics.json."
        yield Finding(OK, more, sensor=name)
    if rest := merged(span for each in faults if each not in lasting for span in each.spans):
        if not lasting and is_beyond_chance(rest, duration):  # though no one kind of fault is
            yield about_a_fault(result, timeline, Episodes(faults[0].fault, rest))
        else:
            yield brief(f"{name}: the filter suspected a fault", rest, name)


def about_a_fault(result: Result, timeline: Timeline, episodes: Episodes) -> Finding:
    (fault, spans), share = episodes, share_of(episodes.spans, timeline)
    what = fault.text.partition(". Check")[0].replace(
        f"its {fault.quantity}", f"its {spoken(fault.quantity)}"
    )
    seen = f"{fault.subject}, {listed(spans)} ({share:.0%} of the run): {what}."
    named = named_failure(result, timeline.axis, episodes)
    # The estimate that names a rate's failure is no better than the gyro that drove it.
    culprit = wrong_gyro(result) or (None if named else failed_twin(result, timeline, fault))
    if culprit and culprit != fault.subject:
        cause = f"The filter probably left out the wrong sensor, since {culprit} has failed."
        return Finding(WARN, seen, cause, f"Mend {culprit} first.", culprit, 0.0)
    cause, remedy = named or usual_advice(result, episodes)
    level = WARN if fault.kind == "range offset" else level_by_share(share)  # other beacons remain
    return Finding(level, seen, cause, remedy, fault.subject, share)


def failed_twin(result: Result, timeline: Timeline, fault: FaultReport) -> str | None:
    """Another sensor of the same quantity, whose readings show how it has failed."""
    for index, health in enumerate(result.end.sensors):
        for other in timeline.faults(index) if health.name != fault.subject else ():
            if (
                other.fault.quantity == fault.quantity
                and is_beyond_chance(other.spans, timeline.axis.length)
                and named_failure(result, timeline.axis, other)
            ):
                return health.name
    return None


def brief(what: str, spans: Sequence[Span], sensor: str | None) -> Finding:
    seen = f"{what} for {figure(sum(lengths(spans)))} s, {listed(spans)}."
    return Finding(OK, seen, "That is too brief to tell from a false alarm.", sensor=sensor)


def about_the_repeats(result: Result, timeline: Timeline, index: int) -> Iterator[Finding]:
    name = result.end.sensors[index].name
    told = [span for each in timeline.faults(index) for span in each.spans]
    for channel in result.channels if not is_beyond_chance(told, timeline.axis.length) else ():
        spans = frozen_spans(result, timeline.axis, channel) if channel.sensor == name else []
        if is_beyond_chance(spans, timeline.axis.length):
            share = share_of(spans, timeline)
            seen = (
                f"{name}, {listed(spans)} ({share:.0%} of the run): it repeats one "
                f"{channel.quantity.name} while the robot moves."
            )
            yield Finding(level_by_share(share), seen, *FAULTS["freezing"], name, share)


def about_the_silence(health: SensorHealth, timeline: Timeline, index: int) -> Iterator[Finding]:
    spans, name = timeline.silent(index), health.name
    stopped = health.level == ERROR
    if not (spans or stopped):
        return
    share = share_of(spans, timeline)
    when = f"{listed(spans)} ({share:.0%} of the run)"
    if stopped:
        seen = f"{name}, at the end: {health.summary}." + f" It was silent {when}." * bool(spans)
    else:
        seen = f"{name}: no messages {when}."
    # Topics seldom start and stop together, so a bag's ends often have a short silence.
    level = level_by_share(share) if is_beyond_chance(spans, timeline.axis.length) else OK
    yield Finding(
        ERROR if stopped and is_beyond_chance(spans[-1:], timeline.axis.length) else level,
        seen,
        "It lost its signal, its driver or link stopped, or the recorder dropped it.",
        "Check the driver's log at those times, and the topic with 'ros2 topic hz'.",
        name,
        share,
    )


def about_the_refusals(result: Result, timeline: Timeline, index: int) -> Iterator[Finding]:
    health, spans = result.end.sensors[index], timeline.refused(index)
    counts = refusals(health.refused)
    refused, usual = sum(counts.values()), USUAL_REFUSALS * health.received
    is_lasting = is_beyond_chance(spans, timeline.axis.length)
    is_many = refused > max(MANY * health.received, usual + SIGNIFICANT * math.sqrt(usual))
    if not (refused and (is_many or is_lasting)):
        return
    reason, share = max(counts, key=counts.__getitem__), min(refused / health.received, 1.0)
    seen = (
        f"{health.name}: {refused} of {health.received} messages were refused, "
        f"{'each' if len(counts) == 1 else 'most often'} because {REASONS[reason]}."
        + f" That was most of them {listed(spans)}."
        * is_lasting
    )
    cause, remedy = REFUSALS.get(reason, BAD_VALUES)
    if reason == "too_old":
        history = max(2 * health.delay, 2 * result.config.history)
        remedy = f"Cut that latency, or set 'history: {min(math.ceil(history), 60)}.0'."
    elif reason == "unknown_beacon":
        remedy = f"The notices name it: {set_key(health.name, 'NAME: [x, y, z]')}.beacons."
    level = OK if reason == "repeated" and not is_lasting else level_by_share(share)
    yield Finding(level, seen, cause, remedy, health.name, share)
