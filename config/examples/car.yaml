# A car at a steady speed, its position read once a second.
states: [p, v]          # m, m/s
measurements: [z]       # m
F: [[1, 1], [0, 1]]     # p gains v × 1 s
H: [[1, 0]]             # the sensor sees p alone
Q: [[0.01, 0], [0, 0.01]]
R: [[0.25]]             # σ = 0.5 m
x0: [0, 0]
P0: [[1, 0], [0, 4]]
