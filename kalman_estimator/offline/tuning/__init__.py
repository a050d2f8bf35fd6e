"""Fits noise settings and delays to bags. `tuner.tune` is the way in."""
