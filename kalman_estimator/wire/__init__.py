"""ROS 2 messages without ROS: plain classes with their fields, and quick CDR codecs."""
