# Only the position is read, every 0.4 s. The velocity starts 2 m/s wrong, and is learned.
states: [p, v]          # m, m/s
measurements: [z]       # m
F: [[1, 0.4], [0, 1]]
H: [[1, 0]]
Q: [[0.0016, 0.008], [0.008, 0.04]]  # q_random_acceleration(0.4, variance=0.5**2)
R: [[1.44]]             # σ = 1.2 m
x0: [0, 0]
P0: [[10, 0], [0, 10]]
