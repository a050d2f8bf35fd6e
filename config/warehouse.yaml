# A warehouse robot that ranges to UWB beacons. See docs/recipes.md.
/**:
  ros__parameters:
    publish_tf: both  # or map, if the base publishes odom→base_link
    sensors:
      wheels: {type: wheel_odometry, topic: wheel/odometry}
      gyro: {type: imu, topic: imu}
      uwb:
        type: beacon_range
        topic: range          # each Range's frame_id names its beacon
        xyz: [0.2, 0.0, 1.2]  # the tag in base_link; its height matters
        beacons:              # x, y and z in the map
          north_west: [-15.0, 10.0, 5.0]
          north: [0.0, 10.0, 5.0]
          north_east: [15.0, 10.0, 5.0]
          south_west: [-15.0, -10.0, 5.0]
          south: [0.0, -10.0, 5.0]
          south_east: [15.0, -10.0, 5.0]
