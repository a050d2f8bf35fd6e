"""Faults and calibrations that are far off, in the user's words."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.faults import LIKELY, MOTION
from kalman_estimator.estimator.findings import Findings
from kalman_estimator.sensors.channels.position import PositionChannel

TEXTS = {
    "slip": "the wheels seem to slip, so other sensors lead",
    "exclusion": "its {quantity} is not used, as it contradicts the other sensors. "
    "Check its sign, unit and mounting",
    "wrong sign": "its {quantity} has the wrong sign, which is corrected. "
    "Check its mounting, and whether it is signed in reverse",
    "offset": "its position has jumped to an offset, so only its changes are used",
    "freezing": "it repeats one {quantity} while the robot moves, so it is not used",
    "range offset": "the range to '{beacon}' is far off. Check its place and line of sight",
    "sliding": "the robot moves sideways, as when it is carried or skids",
}
FAR_OFF = {"scale": 0.15, "delay": 0.25}  # beyond these, an owner would want to know
EARLY = 0.05  # s by which an inertial model's IMU may lead the positions unremarked
SURE = 4.0  # σ
DISPUTED = 10.0  # s for which two rates may differ unremarked, as in a skid


class FaultReport(NamedTuple):
    subject: str  # the sensor's name, or "motion"
    quantity: str
    kind: str  # a key of TEXTS
    text: str
    start: int
    end: int  # the last time that it was seen
    is_on: bool
    probability: float


def fault_reports(engine: Engine, channels: Collection[int], subject: str) -> list[FaultReport]:
    state, reports = engine.state, []
    for faults, is_on in ((state.ended, False), (state.faults, True)):
        for channel, kind, beacon, start, end, probability in faults:
            if channel in channels:
                quantity = "pose" if channel == MOTION else engine.quantities[channel].name
                text = TEXTS[kind].format(quantity=quantity, beacon=beacon)
                reports.append(
                    FaultReport(subject, quantity, kind, text, start, end, is_on, probability)
                )
    return reports


def disagreements(engine: Engine, index: int) -> Iterator[tuple[str, str]]:
    """A key and a sentence, if this channel's positions are steadily off."""
    channel, state = engine.setup.channels[index], engine.state
    if len(engine.setup.sources) < 2 or not isinstance(channel, PositionChannel):
        return
    if size := channel.disagreement(state.bank, state.channels[index], SURE):
        text = f"it stays {size:.3g} m from the other sources, far more than it reports"
        yield "disagreement", f"{text}. Check that they share one origin, and their mountings"


def disputes(engine: Engine, index: int) -> Iterator[tuple[str, str]]:
    """A key and a sentence, if this rate or another has long been wrong, and none is to blame."""
    setup, state = engine.setup, engine.state
    if not (own := setup.rates.get(index)):
        return
    peers = {number: each for number, each in setup.rates.items() if each.axis == own.axis}
    if len(peers) < 2 or any(each.channel in peers for each in state.faults):
        return
    bank = state.bank
    lasting = bank.modes[:, [each.fault for each in peers.values()]].max(axis=1) > DISPUTED
    if not own.trusted(bank)[bank.leader()] and bank.weights() @ lasting > LIKELY:
        yield (
            "dispute",
            f"its {own.quantity.name} contradicts another sensor's, and nothing tells which is "
            "right. Check both, as the estimate may follow the wrong one",
        )


def miscalibrations(quantities: Mapping[str, Findings]) -> Iterator[tuple[str, str]]:
    """A key and a sentence for each."""
    for quantity, found in quantities.items():
        early, sigma = found.calibration.get("delay", (0.0, 0.0))
        if "gyro_bias_z" in found.calibration and -early > max(EARLY, SURE * sigma):
            yield (
                "early",
                f"its stamps are {-early:.2f} s earlier than the positions', which are taken to "
                "be on time. If those are stamped on arrival, give their sensor that 'delay'",
            )
        for name, limit in FAR_OFF.items():
            value, sigma = found.calibration.get(name, (0.0, 0.0))
            if abs(value) <= max(limit, SURE * sigma):
                continue
            if name == "scale":
                yield f"{quantity} scale", f"its {quantity} reads {value:+.0%}, which is corrected"
            elif value > 0:
                yield name, f"its stamps are {value:.2f} s late, which is corrected. See 'delay'"
