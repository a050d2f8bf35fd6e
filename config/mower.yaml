# An RTK mower with Nav2. See docs/recipes.md.
/**:
  ros__parameters:
    datum: [52.505, 13.374, 76.0]  # a place in your garden, so that saved goals keep their meaning
    publish_tf: both               # or map, if the base publishes odom→base_link
    state_file: ~/.local/state/kalman_estimator/mower.json  # keeps the heading across restarts

    # The antenna's and the IMU's mountings come from /tf_static, unless `xyz` or `rpy` gives them.
    sensors:
      gnss: {type: gnss, topic: gnss/fix}
      wheels: {type: wheel_odometry, topic: wheel/odometry}
      gyro: {type: imu, topic: imu}
