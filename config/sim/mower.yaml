# The robot of config/mower.yaml, as changes to planar.yaml in this folder.
motion: {start: [3.0, -2.0, 2.0], top_speed: 0.8}
sensors:
  gnss: {xyz: [0.3, 0.0, 0.4], sigma: 0.015, drift: 0.005, status: 2}  # RTK fixed
  uwb: null
