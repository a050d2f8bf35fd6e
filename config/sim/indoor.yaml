# The robot of config/indoor.yaml, as changes to planar.yaml in this folder.
motion: {top_speed: 0.8}
sensors:
  gnss: null
  uwb: null
  amcl: {type: pose, topic: amcl_pose, frame: base_link, rate: 2.0, sigma: 0.05}
