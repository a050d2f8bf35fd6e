# The robot of config/warehouse.yaml, as changes to planar.yaml in this folder.
motion: {start: [3.0, -2.0, 2.0]}
sensors:
  gnss: null
  uwb:
    xyz: [0.2, 0.0, 1.2]
    beacons:
      north_west: [-15.0, 10.0, 5.0]
      north: [0.0, 10.0, 5.0]
      north_east: [15.0, 10.0, 5.0]
      south_west: [-15.0, -10.0, 5.0]
      south: [0.0, -10.0, 5.0]
      south_east: [15.0, -10.0, 5.0]
