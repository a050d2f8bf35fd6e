"""Puts one robot's filter together: its model, its channels, and the states that they declare."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.control import ControlInput
from kalman_estimator.estimator.inertial.series import ImuSeries
from kalman_estimator.estimator.series import Series
from kalman_estimator.estimator.tilt import Tilts
from kalman_estimator.filters.blocks import Layout, Process
from kalman_estimator.models.constant_velocity import ConstantVelocity
from kalman_estimator.models.inertial import Inertial
from kalman_estimator.models.kinematic import Kinematic
from kalman_estimator.models.model import FORWARD, UP, Model
from kalman_estimator.models.planar import Planar
from kalman_estimator.models.track import Track
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.absolute import AbsoluteChannel
from kalman_estimator.sensors.channels.channel import PLACING, Channel, Kind
from kalman_estimator.sensors.channels.inertial import InertialChannel
from kalman_estimator.sensors.channels.rate import RateChannel

MOST_STATES = 400
LONGEST_DELAY = 1.5  # s

C = TypeVar("C", bound=Channel)


class Setup:
    """All that stays the same from step to step, and the recent inputs that steps look up."""

    def __init__(self, config: Config, priors: Priors, channels: Sequence[Channel]) -> None:
        self.config, self.priors, self.channels = config, priors, list(channels)
        self.textbook = config.textbook
        self.layout = Layout()
        # A gyro is a better reference than wheels, and the reference of an axis comes first.
        self.rates = dict(sorted(self._of_type(RateChannel).items(), key=lambda it: it[1].rolls))
        self.absolutes = self._of_type(AbsoluteChannel)
        self.sources = [index for index in self.absolutes if self.kind(index) in PLACING]
        # Whether any sensor could show which way the robot faces in the map.
        self.finds_heading = any(self.kind(index) != Kind.HEIGHT for index in self.absolutes)
        self.references: dict[int, int] = {}  # by axis
        for index, channel in self.rates.items():
            channel.reference = self.rates[self.references.setdefault(channel.axis, index)]
            channel.reference.followers += [channel] * (not channel.is_reference)

        self.imu_channel = next(iter(self._of_type(InertialChannel).values()), None)
        self.model = self._choose_model()
        self.inertial = self.model if isinstance(self.model, Inertial) else None
        self.reckons = bool(self.rates or self.inertial)  # whether readings follow its motion
        self._declare_delays()
        for each in dict.fromkeys([*self.rates.values(), *self.channels]):
            each.declare(self.model)
        self.command_lag = self.layout.level("command lag", 0.01)
        if (size := len(self.layout.names)) > MOST_STATES:
            raise InputError(
                f"These sensors need {size} states, and the limit is {MOST_STATES}. "
                "List beacons under one sensor, or remove a sensor."
            )
        self.clear()

    @property
    def kinematic(self) -> Kinematic:
        """The model, where it is known not to be inertial."""
        assert isinstance(self.model, Kinematic)
        return self.model

    def clear(self) -> None:
        self.imu = ImuSeries(self.imu_channel.adapts) if self.imu_channel else None
        self.series = {
            index: Series(
                self.priors.noise_memory * channel.adapts,
                self.priors.burst * channel.adapts,
                self.priors.hard_acceleration,
            )
            for index, channel in self.rates.items()
            if not self.textbook
        }
        self.commands = ControlInput(
            self.config.control, self.priors.command_error * (not self.textbook)
        )
        self.tilts = {
            index: Tilts() for index in range(len(self.channels)) if self.kind(index) == Kind.TILT
        }
        self.retune(self.config)

    def retune(self, config: Config) -> None:
        self.config = config
        self.model.retune(config)
        for index, series in self.series.items():
            hard = self.priors.hard_acceleration**2 * 0.1
            axis = self.rates[index].axis
            series.density = float(self.model.densities[FORWARD if axis == UP else axis]) + hard

    def kind(self, channel: int) -> Kind:
        return self.channels[channel].quantity.kind

    def _of_type(self, wanted: type[C]) -> dict[int, C]:
        return {index: each for index, each in enumerate(self.channels) if isinstance(each, wanted)}

    def _choose_model(self) -> Model:
        config, oriented = self.config, Kind.HEADING in map(self.kind, self.absolutes)
        if config.model == "track":
            return Track(self.layout, config, self.priors)
        if config.model == "inertial":
            inertial = Inertial(self.layout, config, self.priors, FORWARD in self.references)
            inertial.oriented = oriented
            return inertial
        # Without wheels, only a gyro can follow the direction in which the body must travel.
        if FORWARD in self.references or (self.rates and config.drive == "differential"):
            planar = Planar(self.layout, config, self.priors)
            planar.direction_ambiguous = not (oriented or self.textbook)
            planar.direction_ambiguous &= bool(self.priors.reverse_time)
            return planar
        model = ConstantVelocity(self.layout, config, self.priors)
        model.oriented = oriented
        return model

    def _declare_delays(self) -> None:
        """Only differences of delay can be seen, so one sensor may do without a state."""
        timed = [*self.sources, *self._of_type(InertialChannel), *self.rates, *self.absolutes]
        sensors = {self.channels[index].source: self.channels[index] for index in timed[::-1]}
        clock = self.channels[timed[0]].source if len(self.sources) < 2 else None
        for sensor, first in sensors.items():
            if sensor and sensor is not clock and not self.textbook:
                # Of several sources, the earliest then sets the filter's time.
                is_source = first.quantity.kind in PLACING
                limits = (0.0 if is_source else -LONGEST_DELAY, LONGEST_DELAY)
                process = Process(first.delay_sigma, self.priors.calibration_time, limits)
                state = self.layout.state(f"{sensor.name} delay", process)
                for channel in self.channels:
                    if channel.source is sensor:
                        channel.delay = state
