# Not for this package's node: two of robot_localization's EKFs and its navsat_transform, as an
# input for `kalman-estimator migrate`. The result is migrated.yaml. See docs/recipes.md.
ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: odom
    odom0: wheel/odometry
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
    imu0: imu
    imu0_config: [false, false, false, false, false, false,
                  false, false, false, false, false, true,
                  false, false, false]

ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: map
    odom0: wheel/odometry
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
    odom1: odometry/gps
    odom1_config: [true, true, false, false, false, false,
                   false, false, false, false, false, false,
                   false, false, false]
    imu0: imu
    imu0_config: [false, false, false, false, false, false,
                  false, false, false, false, false, true,
                  false, false, false]

navsat_transform:
  ros__parameters:
    wait_for_datum: true
    datum: [52.505, 13.374, 0.0]
