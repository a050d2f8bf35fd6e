"""What pushes a model through one interval."""

from typing import NamedTuple


class Drive(NamedTuple):
    """The control input u, in the body, and the spectral densities of the process noise."""

    forward: float  # m/s²
    sideways: float
    turn: float  # rad/s²
    forward_density: float  # (m/s²)²/Hz
    sideways_density: float
    turn_density: float
    position_density: float  # m²/s: creep of the tyres, which no speed shows
    yaw_density: float  # rad²/s
