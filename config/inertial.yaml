# The simulated robot on hills, in 3-D. Every key is in docs/configuration.md.
/**:
  ros__parameters:
    model: inertial                # driven by the IMU, so it takes no `control`
    drive: differential            # it moves neither sideways nor off the ground
    frequency: 50.0                # Hz
    datum: [52.505, 13.374, 76.0]  # the map's origin

    # Noise and biases are learned. Mountings come from /tf_static, unless `xyz` or `rpy` gives them.
    sensors:
      gnss: {type: gnss, topic: gnss/fix, xyz: [0.0, 0.0, 0.5]}
      velocity: {type: gnss_velocity, topic: gnss/velocity, xyz: [0.0, 0.0, 0.5]}
      wheels: {type: wheel_odometry, topic: wheel/odometry}
      imu: {type: imu, topic: imu, xyz: [0.2, -0.1, 0.15]}
