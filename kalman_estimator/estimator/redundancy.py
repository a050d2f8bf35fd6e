"""What it means for one position source that there are others."""

from __future__ import annotations

from kalman_estimator.estimator.prediction import COAST
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.sensors.channels.channel import Kind, Reading, seconds


def compare(setup: Setup, state: State, reading: Reading) -> None:
    """Sets `alone`, `sets_time` and `lateness` for the reading's channel.

    Extrapolating back over a delay misses the acceleration, alike in many readings, which would
    outvote each manoeuvre. So a source gives way to a prompter one that errs by less than that.
    """
    channel_state, leader = state.channels[reading.channel], state.bank[[state.bank.leader()]]
    channel_state.alone, channel_state.sets_time, channel_state.lateness = True, True, 0.0
    for index in setup.sources:
        other, channel = state.channels[index], setup.absolutes[index]
        if index == reading.channel or reading.time - other.fused_at > COAST:
            continue
        channel_state.alone = False
        channel_state.sets_time &= bool(other.lateness)
        lag = leader.x[0, setup.channels[reading.channel].delay] - leader.x[0, channel.delay]
        error = other.variance * channel.white_ratio(leader)[0]
        error += channel.drift_variance(leader, other)
        if (
            setup.kind(reading.channel) == Kind.POSITION
            and seconds(reading.time - other.fused_at) < lag
            and (channel.fault is None or not leader.modes[0, channel.fault])
            and (setup.priors.acceleration * lag**2) ** 2 > error
        ):
            channel_state.lateness = max(channel_state.lateness, float(lag))
