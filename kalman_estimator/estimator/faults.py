"""Turns the probabilities of the fault modes into faults with a start and an end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import Fault, State
from kalman_estimator.sensors.channels.channel import Kind
from kalman_estimator.sensors.channels.distance import DistanceChannel

MOTION = -1  # in place of a channel
SURE, LIKELY = 0.95, 0.5  # probabilities at which a fault is declared, and is still seen
SHORTEST = 1.0  # s that a fault must have lasted to be declared
CLEAR = 3_000_000_000  # ns unseen after which it is over
MOST_ENDED = 64
FAR = 5.0  # σ
WRONG_SIGN = "wrong sign"  # the one fault of a speed that leaves it in use
KINDS = {
    Kind.SPEED: "slip",
    Kind.SIDE_SPEED: "slip",
    Kind.POSITION: "offset",
    Kind.HEIGHT: "offset",
}


def review(setup: Setup, state: State) -> None:
    faults = {each[:3]: each for each in state.faults}
    for seen in sightings(setup, state):
        if (key := seen[:3]) in faults:
            faults[key] = seen._replace(start=faults[key].start)
        elif seen.probability > SURE and seen.end - seen.start > SHORTEST * 1e9:
            faults[key] = declare(state, seen)
    if faults:
        state.faults = tuple(each for each in faults.values() if state.time - each.end <= CLEAR)
        over = [each for each in faults.values() if state.time - each.end > CLEAR]
        state.ended = (*state.ended, *over)[-MOST_ENDED:]


def declare(state: State, seen: Fault) -> Fault:
    """One that began before another of its kind had ended is that one, going on."""
    same = [each for each in state.ended if each[:3] == seen[:3] and each.end >= seen.start]
    if not same:
        state.fault_counts = state.fault_counts + Counter([(seen.channel, seen.kind)])
    state.ended = tuple(each for each in state.ended if each not in same)
    return seen._replace(start=min(each.start for each in [seen, *same]))


def sightings(setup: Setup, state: State) -> Iterator[Fault]:
    bank, now = state.bank, state.time
    probabilities = bank.mode_probabilities().tolist()
    for index, kind, mode in modes_of(setup):
        if probabilities[mode] > LIKELY:
            likeliest = (bank.log_weight - 1e9 * (bank.modes[:, mode] == 0)).argmax()
            start = now - round(bank.modes[likeliest, mode] * 1e9)
            yield Fault(index, kind, "", start, now, probabilities[mode])
    for index, channel in setup.absolutes.items():
        channel_state = state.channels[index]
        if channel_state.frozen:
            yield Fault(index, "freezing", "", channel_state.news_at, now, 1.0)
        if isinstance(channel, DistanceChannel) and channel_state.branched_at == now:
            for name in channel.misfits(bank, channel_state, FAR):
                yield Fault(index, "range offset", name, now - round(2 * SHORTEST * 1e9), now, 1.0)


def modes_of(setup: Setup) -> Iterator[tuple[int, str, int]]:
    for index, channel in enumerate(setup.channels):
        if channel.fault is not None:
            kind = KINDS.get(channel.quantity.kind, "exclusion")
            has_wheels = index in setup.rates and setup.rates[index].rolls
            yield index, "exclusion" if kind == "slip" and not has_wheels else kind, channel.fault
    for index, rate in setup.rates.items():
        if rate.wrong_sign is not None:
            yield index, WRONG_SIGN, rate.wrong_sign
    if setup.model.sliding is not None:
        yield MOTION, "sliding", setup.model.sliding


def fault_probability(setup: Setup, state: State, channel: int, but: str = "") -> float:
    """Of any fault of that channel `but` one kind."""
    if channel in state.channels and state.channels[channel].frozen:
        return 1.0
    modes = [mode for index, kind, mode in modes_of(setup) if index == channel and kind != but]
    return float(state.bank.weights() @ state.bank.modes[:, modes].any(axis=1))
