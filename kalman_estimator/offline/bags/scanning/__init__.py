"""Walks through a bag's file from its first byte, trusting no index.

`rosbags` reads sound files by their index. Scanners are for the rest: files that are damaged or
have no index, and files whose order is the only record of when a message really came.
"""
