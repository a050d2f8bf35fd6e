# A drone with a GNSS receiver and a six-axis IMU. See docs/recipes.md.
/**:
  ros__parameters:
    model: inertial                # driven by the IMU, so it takes no `control`
    drive: free                    # it may move in any direction
    frequency: 50.0                # Hz
    datum: [52.505, 13.374, 76.0]  # the map's origin
    publish_tf: both               # it has no wheels to publish odom→base_link

    # Noise and biases are learned. Mountings come from /tf_static, unless `xyz` or `rpy` gives them.
    sensors:
      gnss: {type: gnss, topic: gnss/fix, xyz: [0.0, 0.0, 0.15]}
      velocity: {type: gnss_velocity, topic: gnss/velocity, xyz: [0.0, 0.0, 0.15]}
      imu: {type: imu, topic: imu, xyz: [0.03, 0.0, 0.02]}
