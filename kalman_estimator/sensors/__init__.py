"""Turns messages into readings. Fields are read by name, so rclpy and rosbags both serve."""
