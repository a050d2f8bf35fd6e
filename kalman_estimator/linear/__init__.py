"""Any linear Kalman filter, with the files of the `filter` command. Knows nothing of ROS."""
