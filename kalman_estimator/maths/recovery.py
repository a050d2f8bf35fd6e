"""The way back from refusing a sensor: when it disagrees for long but agrees with itself."""

from __future__ import annotations

from kalman_estimator.maths.covariance import restart
from kalman_estimator.maths.heading import forget_heading
from kalman_estimator.maths.models import FREE, TRACK
from kalman_estimator.maths.prediction import measured
from kalman_estimator.maths.records import (
    ABSENT,
    MOTION_STATES,
    NEVER,
    SPEED,
    TURN_RATE,
    VX,
    VY,
    Learned,
    Setup,
    State,
    forget_wander,
    seconds,
)

PATIENCE = 8.0  # s; longer than a burst of multipath
LEAST_PATIENCE = 0.5  # an estimate that was never confirmed is given up this soon
DISPUTE = 1.5  # s of disagreement that bench a rate sensor, and of agreement that bring it back
ANCHOR_TIMEOUT = 3.0
LOST_SPEED_SIGMA = 10.0  # m/s


def interval(learned: Learned, time: int) -> float:
    return min(seconds(time - learned.heard_at), 2.0)


def out_of_patience(learned: Learned) -> bool:
    return learned.doubt > min(max(learned.agreement, LEAST_PATIENCE), PATIENCE)


def total_variance(learned: Learned) -> float:
    return learned.claimed * learned.white + learned.drift_variance


def outvoted(state: State, channel: int) -> bool:
    """Whether a more precise sensor still agrees with the estimate."""
    memory = state.memory
    return (
        memory.anchor != channel
        and seconds(memory.time - memory.anchored_at) < ANCHOR_TIMEOUT
        and memory.anchor_variance < total_variance(state.learned[channel])
    )


def claim_anchor(state: State, channel: int) -> None:
    """Notes that a position source was just fused."""
    if not outvoted(state, channel):
        memory = state.memory
        memory.anchor, memory.anchored_at = channel, memory.time
        memory.anchor_variance = total_variance(state.learned[channel])


def start_over(setup: Setup, state: State, channel: int, motion_was_wrong: bool) -> None:
    """Forgets what may have led astray, before the position is set anew."""
    learned = state.learned[channel]
    learned.recoveries += 1
    learned.doubt = learned.agreement = 0.0
    if motion_was_wrong:
        forget_motion(setup, state)


def forget_motion(setup: Setup, state: State) -> None:
    """Forgets what positions have taught about heading, speed and calibration."""
    if setup.model != TRACK:
        forget_heading(state)
        try_other_gyro(setup, state)
    for index in range(MOTION_STATES, len(setup.prior)):
        if setup.prior[index] > 0.0:
            restart(state, index, 0.0, setup.prior[index])
    if not measured(state, SPEED):
        restart(state, VX, 0.0, LOST_SPEED_SIGMA**2)
        if setup.model == FREE:
            restart(state, VY, 0.0, LOST_SPEED_SIGMA**2)


def try_other_gyro(setup: Setup, state: State) -> None:
    """Wheels that contradicted a gyro may have been right after all."""
    axis = state.axes[TURN_RATE]
    if (
        axis.benched != ABSENT
        and setup.channels[axis.benched].rank > setup.channels[axis.leader].rank
        and state.learned[axis.benched].latest != 0.0
    ):
        bench(state, TURN_RATE, axis.leader)
        for learned in state.learned:  # what looked like drift was the gyro's doing
            forget_wander(learned)


def bench(state: State, axis: int, channel: int) -> None:
    state.axes[axis].benched = channel
    state.learned[channel].doubt = DISPUTE


def mark_located(setup: Setup, state: State) -> None:
    """Call before setting the position: drift learned against the old one means nothing now."""
    memory = state.memory
    memory.located, memory.located_at, memory.mirrored = True, memory.time, False
    for lane in state.lanes:
        lane.gap_at = NEVER
    for channel in setup.channels:
        if channel.drift != ABSENT and channel.kind != SPEED:
            for index in range(channel.drift, channel.drift + channel.lanes):
                restart(state, index, 0.0, state.spread[index])
