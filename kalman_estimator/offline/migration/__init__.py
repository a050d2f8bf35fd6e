"""Turns robot_localization's parameters into a configuration. `migration.migrate` is the way in."""
