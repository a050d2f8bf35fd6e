"""Reads and writes bags. `reader.open_bag` is the way in."""
