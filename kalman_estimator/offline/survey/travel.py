"""Measures how the body moves in space: along its heading or not, and on the flat or not."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.models.preintegration import GRAVITY
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.kinds import FIX, GNSS_VELOCITY
from kalman_estimator.offline.survey.motion import LEG, Motion
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import FEWEST, Signal, correlation, rms, shared

SPAN = 2.0  # s over which a velocity or a tilt is taken; a bump is shorter
MOVING = 4.0  # times the noise of a velocity
SLOWEST = 0.2  # m/s
GENTLEST = 0.2  # m/s²: a bend that can be told from a camber
AGREE = 0.7  # a correlation


class Travel(NamedTuple):
    """The velocity in the map."""

    velocity: Signal  # east + i × north
    noise: float  # m/s

    @property
    def speed(self) -> Signal:
        return Signal(self.velocity.t, np.abs(self.velocity.values))

    def moving(self, times: Table) -> Table:
        """NaN where it is too slow."""
        velocity = self.velocity.at(times)
        return np.where(np.abs(velocity) > max(MOVING * self.noise, SLOWEST), velocity, math.nan)


def travel_of(motion: Motion) -> Travel | None:
    """From a receiver's velocity, or else from the fixes."""
    measured = next((each for each in motion.found if each.kind is GNSS_VELOCITY), None)
    if (series := measured or motion.fixes) is None:
        return None
    signal = Signal(series.t, series["vx"] + 1j * series["vy"] if measured else series.places)
    times, noise = signal.ticks(0.25), signal.noise() / math.sqrt(max(series.rate, 1))
    signal = Signal(*shared(times, signal.mean(times)))
    if not measured:
        signal = Signal(*shared(times, signal.slope(times, SPAN)))
        noise *= math.sqrt(2) / SPAN
    return Travel(signal, noise)


def crab_angle(travel: Travel, turn: Signal) -> float | None:
    """The circular σ of course minus heading, in the median leg. None if it hardly moves.

    What the velocity's noise explains is taken off. The angles are doubled, so that reversing
    counts for nothing.
    """
    times = turn.ticks()
    times, heading, velocity = shared(times, turn.integral().at(times), travel.moving(times))
    doubled = np.square(velocity / np.abs(velocity) * np.exp(-1j * heading))
    legs = (doubled[times // LEG == leg] for leg in np.unique(times // LEG))
    lengths = [abs(leg.mean()) for leg in legs if len(leg) >= FEWEST]
    if not lengths:
        return None
    variance = -math.log(np.median(lengths)) / 2 - rms(travel.noise / velocity) ** 2
    return math.sqrt(max(variance, 0.0))


def rocking(t: Table, rates: Table) -> float:
    """The RMS change of tilt within SPAN, less what a bias or a leaning gyro would show."""
    level, turn = Signal(t, rates[:, 0] + 1j * rates[:, 1]), Signal(t, rates[:, 2])
    return SPAN * scatter(level.mean(turn.ticks(), SPAN), turn.mean(turn.ticks(), SPAN))


def heave(t: Table, velocity: Table) -> float:
    """The vertical speed in the body as a share of the level one, less what a lean would show."""
    times = Signal(t, t).ticks()
    ahead, aside, up = (Signal(t, axis).mean(times, SPAN) for axis in velocity.T)
    return scatter(up, ahead, aside) / max(rms(np.hypot(ahead, aside)), SLOWEST)


def scatter(values: Table, *causes: Table) -> float:
    """The RMS of what a linear function of the causes leaves unexplained."""
    values, *known = shared(values, *causes)
    if len(values) < FEWEST:
        return 0.0
    terms = np.column_stack([*known, np.ones(len(values))])
    return rms(values - terms @ np.linalg.lstsq(terms, values, rcond=None)[0])


def felt_share(travel: Travel, turn: Signal, force: Signal) -> float | None:
    """Of the centripetal acceleration: 1 on wheels, and 0 for what banks. None without bends.

    It goes by the changes within a second, in which slopes count for little.
    """
    times = turn.ticks()
    centripetal, felt = np.abs(travel.moving(times)) * turn.mean(times), force.mean(times)
    centripetal, felt = shared(centripetal[2:] - centripetal[:-2], felt[2:] - felt[:-2])
    if len(felt) < FEWEST or centripetal.std() < GENTLEST:
        return None
    return float(abs(correlation(centripetal, felt)) * felt.std() / centripetal.std())


def vertical_acceleration(t: Table, rates: Table, speed: Signal, forces: Signal) -> float:
    """The RMS of what neither a slope nor driving over a crest explains. `forces` is n × 3."""
    times = Signal(t, t).ticks()
    ahead, aside, up = (Signal(forces.t, axis).mean(times, SPAN) for axis in forces.values.T)
    rolling, pitching = (Signal(t, axis).mean(times, SPAN) for axis in rates.T[:2])
    v = speed.at(times)
    return scatter(up, ahead, aside, ahead**2 + aside**2, v, v * rolling, v * pitching)


def vertical_acceleration_by(fixes: Series) -> float:
    """Its RMS, with that of the heights' noise."""
    heights = Signal(fixes.t, fixes["altitude" if fixes.kind is FIX else "z"])
    times = heights.ticks()
    return rms(Signal(*shared(times, heights.slope(times, SPAN))).slope(times, SPAN))


def hilliness(t: Table, rates: Table, speed: Signal, force: Signal) -> float:
    """σ of the slope ahead by the accelerometer, if the gyro confirms its changes."""
    times = speed.ticks()
    pitching, turning = (Signal(t, axis).mean(times, SPAN) for axis in rates.T[1:])
    acceleration = speed.slope(times, SPAN) + 1j * speed.mean(times, SPAN) * turning
    up = (force.mean(times, SPAN) - acceleration) / GRAVITY
    # A vector that is fixed in the map turns in the body at −ω × u.
    expected = Signal(*shared(times, turning * up.imag - pitching)).mean(times, SPAN)
    slope = Signal(*shared(times, up.real))
    confirmed = correlation(slope.slope(times, SPAN), expected).real > AGREE
    return float(slope.values.std()) if confirmed else 0.0
