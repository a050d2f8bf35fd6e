"""Two sensors of one rate: which leads, and which is benched if they cannot both be right."""

from __future__ import annotations

from kalman_estimator.maths.covariance import restart
from kalman_estimator.maths.records import (
    ABSENT,
    TURN_RATE,
    VX,
    YAW,
    Channel,
    Reading,
    Setup,
    State,
    seconds,
)
from kalman_estimator.maths.recovery import DISPUTE, bench, interval

LEADER_TIMEOUT = 0.5  # s
CLEAR = 0.03  # m/s or rad/s beyond the noise
APART = 0.6  # share of the larger rate: more than any calibration explains
FORGIVING = 0.05  # s of disagreement forgotten in each second without motion
ABSURD_TURN = 8.0  # rad/s for seconds on end: a gyro in degrees


def takes_lead(setup: Setup, state: State, channel: Channel, reading: Reading) -> bool:
    """One channel speaks for each axis, or two that disagree would pull it to and fro."""
    axis = state.axes[channel.kind]
    if (
        axis.leader == ABSENT
        or seconds(reading.time - state.learned[axis.leader].fused_at) > LEADER_TIMEOUT
        or (
            reading.channel != axis.benched
            and (axis.leader == axis.benched or channel.rank < setup.channels[axis.leader].rank)
        )
    ):
        axis.leader = reading.channel
    return axis.leader == reading.channel


def is_benched(
    setup: Setup, state: State, channel: Channel, reading: Reading, margin: float, wild: bool
) -> bool:
    """Weighs a reading that does not lead against the rate. `margin` is what noise explains."""
    axis, learned = state.axes[channel.kind], state.learned[reading.channel]
    rate, dt = float(state.x[VX + channel.kind]), interval(learned, reading.time)
    larger = max(abs(rate), abs(reading.value))
    benched = axis.benched == reading.channel
    if abs(reading.value - rate) > APART * larger + margin + CLEAR or (wild and not benched):
        learned.doubt = min(learned.doubt + dt, DISPUTE)
    elif abs(reading.value - rate) < APART * larger and larger > 2 * margin + CLEAR:
        learned.doubt = max(learned.doubt - dt, 0.0)
    elif not benched:
        learned.doubt = max(learned.doubt - FORGIVING * dt, 0.0)

    if benched and learned.doubt == 0.0:
        axis.benched = ABSENT
    elif not benched and learned.doubt == DISPUTE:
        leader = state.learned[axis.leader]
        leader_is_wrong = leader.latest == 0.0 or (
            channel.kind == TURN_RATE and abs(rate) > ABSURD_TURN
        )
        bench(state, channel.kind, axis.leader if leader_is_wrong else reading.channel)
        if leader_is_wrong and channel.kind == TURN_RATE:
            state.P[YAW, YAW] += (larger * DISPUTE) ** 2
        for rival in (channel, setup.channels[axis.leader]):
            for index in (rival.scale, rival.offset):
                if index != ABSENT:
                    restart(state, index, 0.0, setup.prior[index])
    return axis.benched == reading.channel
