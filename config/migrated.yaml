# Written by kalman-estimator migrate from config/robot_localization.yaml.
/**:
  ros__parameters:
    model: planar
    drive: differential
    map_frame: map
    odom_frame: odom
    base_frame: base_link
    publish_tf: both
    frequency: 30.0
    datum: [52.505, 13.374, 0.0]
    # Guess: the fused vy only says that there is no sideways motion. If the robot can move
    # sideways, as on mecanum wheels, set 'drive: omni'.
    # The datum's third value is now an altitude, and not a yaw.

    sensors:
      # Was odom0 of ekf_odom and odom0 of ekf_map, with vx, vy, yaw_rate.
      wheels:
        type: wheel_odometry
        topic: wheel/odometry
      # Was imu0 of ekf_odom and imu0 of ekf_map, with yaw_rate.
      gyro:
        type: imu
        topic: imu
      # Was odom1 of ekf_map, with x, y.
      # Guess: this is the receiver's NavSatFix, which replaces navsat_transform's output,
      # odometry/gps. See what the launch file remaps gps/fix to.
      gnss:
        type: gnss
        topic: gps/fix

# In the launch file:
#   Remove ekf_odom, ekf_map, navsat_transform. Instead, include kalman_estimator's
#     estimator.launch.py with config:=config/migrated.yaml, in the same namespace.
#   Where it remapped an input or set a parameter, write that topic or value in this file. Keep any
#     remapping of /tf and /tf_static.
#   The pose in map is on odometry/filtered, and the one in odom on odometry/local. Remap to the
#     names that other nodes read, such as Nav2's odom_topic.
#   As before, the base's driver must not broadcast odom→base_link.
#   As before, nothing else may broadcast map→odom.
#   Send what went to set_pose to initialpose.
#   gps/filtered is now gnss/filtered, and odometry/gps is gone. fromLL and toLL stay, while
#     robot_localization is installed.
