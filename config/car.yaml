# A car with a GNSS receiver and a six-axis IMU, and no wheel odometry. See docs/recipes.md.
/**:
  ros__parameters:
    model: inertial
    drive: differential            # it moves neither sideways nor off the road
    publish_tf: both               # nothing else publishes odom→base_link
    datum: [52.505, 13.374, 76.0]  # the map's origin; delete it to use the first good fix

    # Mountings come from /tf_static, unless `xyz` or `rpy` gives them.
    sensors:
      gnss: {type: gnss, topic: gnss/fix}
      velocity: {type: gnss_velocity, topic: gnss/velocity}  # if the receiver publishes it
      imu: {type: imu, topic: imu}
