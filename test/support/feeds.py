"""What the sensors make of the simulated robot's messages, without running the filter."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from support.drives import without_none

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate


@dataclass
class Fed:
    fusion: Fusion
    readings: dict  # by channel, such as "wheels speed"
    notices: list

    def values(self, channel):
        return np.array([reading.value for reading in self.readings[channel]]).squeeze()

    def times(self, channel):
        return np.array([reading.time for reading in self.readings[channel]])

    def refused(self, sensor):
        return next(feed.refused for feed in self.fusion.feeds if feed.source.name == sensor)

    def said(self, words):
        return [notice.text for notice in self.notices if words in notice.text]


def fed(scenario, corrupt=None, duration=10.0, config=None, seed=0):
    scenario = load_scenario(scenario, seed=seed)
    parameters = estimator_parameters(scenario)
    merge(parameters, config or {})
    fusion, readings = Fusion(load_config(without_none(parameters))), defaultdict(list)
    records = list(simulate(scenario, duration))
    for arrival, topic, _, message in corrupt(records) if corrupt else records:
        fusion.follow_clock(arrival)
        if topic == "/tf_static":
            fusion.receive_static(message)
        for feed in fusion.feeds:
            for reading in feed.read(message, arrival) if feed.topic == topic else ():
                readings[fusion.engine.setup.channels[reading.channel].name].append(reading)
    return Fed(fusion, readings, fusion.notices.take())
