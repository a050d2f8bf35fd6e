"""State estimation for ROS 2 robots, and a plain linear Kalman filter."""
