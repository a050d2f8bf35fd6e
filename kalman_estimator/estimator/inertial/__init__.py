"""The parts of a step, and of the output, that `model: inertial` does in its own way."""
