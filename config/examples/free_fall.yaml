# A dropped ball, its height read every 0.1 s. Gravity is a constant control.
states: [p, v]          # m, m/s, upwards
measurements: [z]       # m
F: [[1, 0.1], [0, 1]]
B: [[0.005], [0.1]]     # dt²/2, dt
u: [-9.81]
H: [[1, 0]]
Q: [[2.5e-6, 5e-5], [5e-5, 1e-3]]  # q_random_acceleration(0.1, variance=0.1)
R: [[0.5]]
x0: [10, 0]
P0: [[1, 0], [0, 1]]
