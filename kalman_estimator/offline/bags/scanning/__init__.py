"""Walks through a bag's file from its first byte, trusting no index.

Sound files are read by their index, in order of receive time. Scanners are for the rest: files that
a power loss cut short, and files whose order is the only record of a clock that went back.
"""
