"""The filter with its configuration, history and health. Knows nothing of ROS."""
