"""Calibrates a robot from its bags. `tuner.tune` is the way in."""
