# The robot of config/migrated.yaml, as changes to planar.yaml in this folder.
motion: {start: [3.0, -2.0, 2.0]}
sensors:
  gnss: {topic: gps/fix}
  uwb: null
