# The default inertial scenario, a robot on hills. Copy it and keep only what you change: a key left
# out keeps the value shown here, and `NAME: null` removes a sensor. docs/simulator.md lists every key.
model: inertial
seed: 0
datum: [52.505, 13.374, 76.0]  # latitude, longitude, altitude of the map's origin

motion:
  start: [0.0, 0.0, 0.0]  # x, y, yaw
  top_speed: 3.0          # m/s
  acceleration: 1.0       # m/s²
  turn_rate: 0.8          # rad/s
  parked: []              # such as [[60, 90]], in seconds

terrain:
  slope: 0.2              # rad at the steepest; 0 is flat
  uphill: 0.6             # rad, the direction in which it rises at the origin
  wavelength: 50.0        # m
  hills: true             # false gives straight ridges

sensors:
  gnss:
    type: gnss
    topic: gnss/fix
    rate: 5.0
    xyz: [0.0, 0.0, 0.5]  # the antenna, in base_link
    sigma: 0.9            # m of white noise; twice this in height
    drift: 0.4            # m of slow error; twice this in height
    latency: 0.05         # s from stamp to arrival
    outlier_share: 0.005
    altitude: true        # false sends NaN
    outages: []           # such as [[30, 90]]

  velocity:
    type: gnss_velocity
    topic: gnss/velocity
    rate: 5.0
    xyz: [0.0, 0.0, 0.5]
    sigma: 0.05           # m/s
    latency: 0.05
    vertical: true        # false has no upward part
    outages: []           # repeat those of gnss to lose the whole receiver

  wheels:
    type: wheel_odometry
    topic: wheel/odometry
    rate: 50.0
    scale_error: 0.02     # reads 2% high

  imu:
    type: imu
    topic: imu
    rate: 100.0
    xyz: [0.2, -0.1, 0.15]
    misalignment: [0.0, 0.0, 0.0]  # rad that /tf_static does not tell
    sigma: 0.005                   # rad/s
    sigma_acceleration: 0.05       # m/s²
    gyro_bias: [0.001, -0.002, 0.003]
    acceleration_bias: [0.05, -0.08, 0.1]
    vibration: 0.1                 # m/s² for each m/s
    gyro_vibration: 0.004          # rad/s for each m/s
    acceleration_in_g: false
    acceleration_scale_error: 0.0  # -2 has the wrong sign
    gravity: 9.80665               # 0 is a driver that removes gravity
