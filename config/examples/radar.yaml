# A radar reads both the distance and, by Doppler shift, the speed, once a second.
states: [p, v]          # m, m/s
measurements: [distance, speed]
F: [[1, 1], [0, 1]]
H: [[1, 0], [0, 1]]
Q: [[0.0125, 0.025], [0.025, 0.05]]  # q_random_acceleration(1, variance=0.05)
R: [[2.25, 0], [0, 0.04]]  # σ = 1.5 m and 0.2 m/s
x0: [0, 0]
P0: [[100, 0], [0, 4]]
