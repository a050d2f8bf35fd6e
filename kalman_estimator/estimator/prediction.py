"""Moves the bank through a span, by the model and by the readings of its rates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kalman_estimator.estimator import rates
from kalman_estimator.estimator.inertial import prediction as inertial
from kalman_estimator.estimator.rates import Span
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.filters.bank import Bank, Transition, stepped
from kalman_estimator.models.kinematic import StepInput
from kalman_estimator.models.model import FORWARD
from kalman_estimator.sensors.channels.channel import NEVER, seconds
from kalman_estimator.sensors.channels.rate import RateChannel

COAST = 5_000_000_000  # ns without any measurement after which the estimate stops
LOST = 600_000_000_000  # by then P says "anywhere", and any more would only cost it precision
SHORTEST = 45_000_000, 90_000_000  # ns of a prediction, without and with rate sensors
LAG_STEP, LAGS = 0.125, (0.0, 1.5)  # s by which the motion trails the commands


def begin_span(setup: Setup, state: State, time: int, may_wait: bool) -> Span:
    """Moves on what does not depend on a hypothesis.

    A reading that `may_wait` and follows the last step closely is fused by extrapolation instead.
    """
    if state.time == NEVER:
        state.time = state.measured_at = state.branched_at = time
        state.located_at = state.relocated_at = time if state.located else NEVER
    if may_wait and not setup.textbook and time - state.time < SHORTEST[setup.reckons]:
        time = state.time
    span, state.time = rates.span_of(setup, state.time, time), time
    state.driven += seconds(time - span.start) * (not state.parked)
    speed = gained = 0.0
    if (wheels := setup.references.get(FORWARD)) in span.covered and time > span.start:
        sign = setup.rates[wheels].sign(state.bank)[state.bank.leader()].item()
        first, speed = (sign * setup.series[wheels].at(each)[0] for each in span[:2])
        dt = seconds(time - span.start)
        gained = (speed - first) / dt
        kept_going = abs(first + speed) > setup.priors.hard_acceleration * dt
        state.since_stop = (state.since_stop + dt) * kept_going
    if any(setup.rates[index].axis == FORWARD for index in span.covered):
        state.measured_at = time
    if setup.inertial:
        inertial.follow_imu(setup, setup.inertial, state, span)
    modes = state.bank.modes[state.bank.leader()]
    for index, tilts in setup.tilts.items():
        # A gyro that is wrong about the yaw rate is as wrong about the others.
        channels = setup.channels[index].siblings
        if any(modes[each.fault] for each in channels if isinstance(each, RateChannel)):
            continue
        if (tilt := tilts.follow(state.tilt, span.start, time, speed, gained)) is not state.tilt:
            state.tilt = tilt
            break
    return span


def predict(setup: Setup, state: State, bank: Bank, span: Span) -> Array:
    """Returns what the rates' readings cost each hypothesis."""
    dt, silence = seconds(span.end - span.start), span.start - state.measured_at
    if dt <= 0 or (silence >= LOST and span.end - span.start > COAST):
        return np.zeros(len(bank))
    if silence >= COAST and not setup.textbook:
        # A gyro or a compass keeps the steps short and the yaw alive, however lost the position.
        setup.model.halt(bank, seconds(silence) * (silence < LOST), dt)
    kalman.predict_gauss_markov(bank.x, bank.P, np.exp(-dt * bank.decay), bank.stationary)
    if setup.inertial:
        cost = inertial.predict(setup, setup.inertial, state, bank, span)
    else:
        cost = predict_in_plane(setup, state, bank, span)

    on = bank.modes > 0
    bank.modes += dt * on
    # Faults that are on together mostly have one cause.
    bank.log_weight -= np.sqrt(on @ np.square(setup.layout.hazards)) * dt
    return cost


def predict_in_plane(setup: Setup, state: State, bank: Bank, span: Span) -> Array:
    """Rates first, then their readings, then the pose by the result."""
    model, dt, cost = setup.kinematic, seconds(span.end - span.start), np.zeros(len(bank))
    measured = rates.measured_axes(setup, bank, span)
    inputs = StepInput(dt, *control_input(setup, bank, span), measured, state.tilt.slope(span.end))
    model.accelerate(bank, inputs)
    if span.covered:
        watched = span.end - positioned_at(setup, state) < COAST
        cost, state.residuals = rates.fuse_rates(setup, bank, span, watched)
    wheels, state.parked = rates.wheels_stand(setup, span), False
    if wheels is not None:
        state.parked = bool(rates.zero_velocity_update(setup, bank, wheels, dt)[bank.leader()])
    model.follow_speed(bank, measured)
    model.displace(bank, inputs)
    return cost


def positioned_at(setup: Setup, state: State) -> int:
    return max((state.channels[index].fused_at for index in setup.sources), default=NEVER)


def control_input(setup: Setup, bank: Bank, span: Span) -> tuple[Array, Array]:
    """The push and the density of a `StepInput`."""
    pushes = np.zeros((len(bank), 9))
    if is_commanded(setup, span):
        lags = bank.levels[:, setup.command_lag]
        for lag in set(lags.tolist()):
            back = round(lag * 1e9)
            pushes[lags == lag] = sum(setup.commands.push(span.start - back, span.end - back), ())
    return pushes[:, :6], pushes[:, 6:]


def is_commanded(setup: Setup, span: Span) -> bool:
    """Later commands do not count, or a rewind would change the step."""
    return bool(setup.commands.times) and setup.commands.times[0] <= span.end


def lag_transitions(
    setup: Setup, parents: Bank, span: Span, measured: Mask
) -> Iterator[Transition]:
    """Without wheels, it matters how much later than `response_time` says the base obeys."""
    if (
        is_commanded(setup, span)
        and setup.commands.of_velocity
        and setup.config.process_noise.adapt
    ):
        for step in (-LAG_STEP, LAG_STEP, 3 * LAG_STEP):
            children = stepped(parents[~measured[:, FORWARD]], setup.command_lag, step, LAGS)
            yield Transition(f"command lag {step}", setup.priors.noise_change, children)
