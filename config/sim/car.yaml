# The car of config/car.yaml, as changes to inertial.yaml in this folder.
model: inertial
motion: {start: [0.0, 0.0, 2.0], top_speed: 14.0, acceleration: 2.0, turn_rate: 0.3}
terrain: {slope: 0.04, wavelength: 400.0}
sensors:
  gnss: {xyz: [1.0, 0.0, 1.5]}
  velocity: {xyz: [1.0, 0.0, 1.5]}
  imu: {xyz: [0.5, 0.0, 0.4], vibration: 0.02, gyro_vibration: 0.001}
  wheels: null
