# The default drone scenario. Copy it and keep `vehicle` and what you change: a key left out keeps
# the value shown here, and `NAME: null` removes a sensor. docs/simulator.md lists every key.
model: inertial
vehicle: drone
seed: 0
datum: [52.505, 13.374, 76.0]  # latitude, longitude, altitude of the map's origin

motion:
  start: [0.0, 0.0, 0.0]  # x, y, yaw
  top_speed: 5.0          # m/s, level
  acceleration: 4.0       # m/s²
  turn_rate: 0.8          # rad/s
  stop_share: 0.25        # of the goals, at which it hovers

flight:
  takeoff: 2.0            # s
  heights: [3.0, 15.0]    # m
  climb_rate: 2.0         # m/s
  drag: 0.3               # m/s² for each m/s, which it leans against

sensors:
  gnss:
    type: gnss
    topic: gnss/fix
    rate: 5.0
    xyz: [0.0, 0.0, 0.15]  # the antenna, in base_link
    sigma: 0.9             # m of white noise; twice this in height
    drift: 0.4             # m of slow error; twice this in height
    latency: 0.05          # s from stamp to arrival
    outlier_share: 0.005
    outages: []            # such as [[30, 60]]

  velocity:
    type: gnss_velocity
    topic: gnss/velocity
    rate: 5.0
    xyz: [0.0, 0.0, 0.15]
    sigma: 0.05            # m/s
    latency: 0.05
    outages: []            # repeat those of gnss to lose the whole receiver

  imu:
    type: imu
    topic: imu
    rate: 200.0
    xyz: [0.03, 0.0, 0.02]
    sigma: 0.005              # rad/s
    sigma_acceleration: 0.05  # m/s²
    gyro_bias: [0.001, -0.002, 0.003]
    acceleration_bias: [0.05, -0.08, 0.1]
    vibration: 0.5            # m/s² in a hover
    gyro_vibration: 0.02      # rad/s in a hover
