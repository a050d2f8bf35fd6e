"""A seeded noisy robot. It shares no model with the filter, so a mistake in one cannot cancel."""

from kalman_estimator.sim.scenario import estimator_parameters, load_scenario
from kalman_estimator.sim.settings import Scenario
from kalman_estimator.sim.stream import START_NS, Record, simulate

__all__ = ["START_NS", "Record", "Scenario", "estimator_parameters", "load_scenario", "simulate"]
