"""Walks through a bag's file from its first byte, trusting no index.

`rosbags` reads whole files, in order of receive time. These scanners are for the rest: files that
a power loss cut short, and files whose order is the only record of a clock that went back.
"""
