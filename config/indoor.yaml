# An indoor base beside AMCL or SLAM, which publishes map→odom. See docs/recipes.md.
/**:
  ros__parameters:
    publish_tf: odom  # only odom→base_link; turn the base's own broadcast of it off
    sensors:
      wheels: {type: wheel_odometry, topic: wheel/odometry}
      gyro: {type: imu, topic: imu}
