"""Everything that the filter assumes about robots, before it has seen this one.

A probability is that of the event beginning within about a second. Where zero is allowed, it turns
the mechanism off. `benchmarks/accuracy.py` halves and doubles each value.
"""

from __future__ import annotations

from dataclasses import dataclass

from kalman_estimator.schema import setting


@dataclass(frozen=True, kw_only=True)
class Priors:
    # Motion
    yaw_rate: float = setting(3.0, "σ of the yaw rate at the start.", "rad/s")
    turn_time: float = setting(3.0, "How long a turn lasts, while nothing measures it.", "s")
    position_walk: float = setting(0.02, "Random walk of dead reckoning.", "m/√m")
    yaw_walk: float = setting(0.001, "Random walk of the yaw with distance.", "rad/√m")
    turn_walk: float = setting(0.005, "Random walk of the yaw in turns.", "rad/√rad")
    sideslip: float = setting(0.005, "σ of the slip angle in a bend.", "rad per m/s²")
    pivot: float = setting(0.05, "σ of how far ahead of the base the robot turns.", "m")
    acceleration: float = setting(0.7, "σ of an acceleration that late wheels hide.", "m/s²")
    acceleration_time: float = setting(2.0, "How long that lasts.", "s")
    reverse_time: float = setting(5.0, "How long a robot reverses, if no wheels tell.", "s")
    reverse_speed: float = setting(5.0, "Above which that gets ever shorter, in 3-D.", "m/s")
    hard_acceleration: float = setting(
        1.5, "σ of a change of rate that is no fault.", "m/s², rad/s²"
    )
    burst: float = setting(3.0, "The same, over the RMS change that this robot has shown.")
    command_error: float = setting(0.3, "σ of a command's effect, as a share of it.")
    standstill: float = setting(0.5, "How long wheels must stand for a ZUPT.", "s")

    # Motion in three dimensions
    height: float = setting(1.0, "σ of the base's height at the start, if nothing tells.", "m")
    terrain: float = setting(30.0, "The same, from the altitude of a configured datum.", "m")
    climb: float = setting(2.0, "σ of a vertical speed that nothing measures.", "m/s")
    pivot_reach: float = setting(0.5, "σ of how far from the base the constraint holds.", "m")
    misalignment: float = setting(0.025, "σ of the angle between the base and its travel.", "rad")
    constraint_walk: float = setting(0.01, "Random walk across the constraint with time.", "m/√s")
    turn_slip: float = setting(0.03, "Random walk of wheels and constraint in turns.", "m/√rad")
    hidden_speed: float = setting(0.3, "σ of a speed that a quiet IMU may hide.", "m/s")
    rest_speed: float = setting(0.005, "σ of the speed of a body that stands.", "m/s")
    settling: float = setting(3.0, "How soon after its IMU falls quiet a body comes to rest.", "s")
    speed_time: float = setting(30.0, "How long a speed lasts, while nothing measures it.", "s")
    unread_rate: float = setting(0.3, "σ of a gyro axis that gives no reading.", "rad/s")
    unread_force: float = setting(10.0, "The same for an accelerometer, in each reading.", "m/s²")
    steady_rate: float = setting(5e-4, "σ of the rates of a body that stands.", "rad/s")
    steady_acceleration: float = setting(0.017, "The same for its acceleration.", "m/s²")
    accelerometer_bias: float = setting(0.15, "σ of an accelerometer's bias.", "m/s²")
    gyro_noise: float = setting(2e-4, "A gyro's noise beyond its scatter.", "rad/√s")
    accelerometer_noise: float = setting(5e-3, "An accelerometer's, likewise.", "m/s/√s")
    inertial_walk: float = setting(
        0.004, "Random walk of the position that the IMU misses.", "m/√m"
    )
    brief_acceleration: float = setting(0.3, "σ of an acceleration that is over at once.", "m/s²")
    speed_walk: float = setting(0.02, "Random walk of the speed as it changes.", "m/s/√(m/s)")

    # Calibration
    calibration_time: float = setting(1e5, "Time constant of scales, offsets and delays.", "s")
    miscalibration: float = setting(10.0, "How much wider those are when one is far off.")
    restart_change: float = setting(0.3, "By what share of its σ one changes over a restart.")
    speed_scale: float = setting(0.015, "σ of the wheels' scale error in speed.")
    speed_offset: float = setting(0.002, "σ of their offset.", "m/s")
    wheel_turn_scale: float = setting(0.1, "σ of their scale error in yaw rate.")
    wheel_turn_offset: float = setting(0.002, "σ of their offset in yaw rate.", "rad/s")
    velocity_scale: float = setting(0.01, "σ of the scale error of a twist or an odometry.")
    velocity_offset: float = setting(0.003, "σ of its offset.", "m/s")
    odometry_turn_offset: float = setting(5e-4, "σ of its, or a relative yaw's, drift.", "rad/s")
    gyro_scale: float = setting(0.005, "σ of a gyro's scale error.")
    gyro_bias: float = setting(0.005, "σ of its bias.", "rad/s")
    rate_mismatch: float = setting(0.1, "σ by which two sensors of a rate differ, as a share.")
    wheel_delay: float = setting(0.2, "σ of the wheels' delay.", "s")
    gyro_delay: float = setting(0.05, "σ of a gyro's delay.", "s")
    delay: float = setting(0.1, "σ of any other sensor's delay.", "s")
    range_scale: float = setting(0.04, "σ of the ranges' common scale error.")
    range_offset: float = setting(0.15, "σ of their common offset.", "m")
    beacon_offset: float = setting(0.12, "σ of each beacon's own offset.", "m")
    unlearned_share: float = setting(0.25, "Share of the scale's and that σ, with no speed sensor.")
    beacon_time: float = setting(30.0, "How long driving takes to change that by its size.", "s")
    heading_offset: float = setting(0.05, "σ of the offset of an IMU's yaw.", "rad")
    slope: float = setting(0.15, "σ of the ground's slope, if no IMU tells.", "rad")

    # Noise
    degrees: float = setting(6.0, "Degrees of freedom of the Student-t noise.")
    range_degrees: float = setting(4.0, "The same for ranges, which echoes lengthen.")
    outlier_share: float = setting(0.02, "Share of readings that are outliers.")
    noise_memory: float = setting(100.0, "Readings over which white noise stays the same.")
    noise_change: float = setting(0.01, "Probability that a sensor's noise changes level.")
    manoeuvre: float = setting(0.05, "Probability that the process noise changes level.")
    stopping: float = setting(0.02, "Probability that a robot with no wheels comes to rest.")
    smoothing_time: float = setting(
        2.0, "How long a smoothing receiver's drift keeps its rate.", "s"
    )
    excess_time: float = setting(5.0, "How long noise stays at an implausible level.", "s")
    calm_time: float = setting(100.0, "How long a source's bad spell is held against it.", "s")
    smoothest: float = setting(0.03, "The least white noise, over the reported σ.")
    drift_speedup: float = setting(4.0, "How much shorter a drift's time is at each higher level.")
    bias_pace: float = setting(0.03, "How fast a source's bias changes, against its drift.")
    hidden_bias: float = setting(1.0, "σ of a source's bias, as a multiple of its drift.")
    new_solution: float = setting(3.0, "Ratio of reported σ that marks a new kind of fix.")

    # Faults
    wheel_fault: float = setting(2e-3, "Probability that the wheels go wrong.")
    gyro_fault: float = setting(5e-4, "Probability that a gyro goes wrong.")
    velocity_fault: float = setting(1e-3, "Probability that any other velocity goes wrong.")
    source_fault: float = setting(1e-3, "Probability that a source jumps to an offset.")
    sliding: float = setting(1e-3, "Probability that the robot is moved sideways.")
    recalibration: float = setting(2e-3, "Probability that a calibration is far off.")
    relocation: float = setting(3e-7, "Probability that the estimate is simply wrong.")
    relocalisation: float = setting(0.1, "Probability that a jump of AMCL's is a correction.")
    turned_while_off: float = setting(8e-3, "Probability that a saved heading is wrong.")
    recovery: float = setting(0.1, "Probability that a fault ends.")
    fault_time: float = setting(2.0, "How long a fault lasts with no evidence for it.", "s")
    skid_time: float = setting(4.0, "The same for the wheels' yaw rate, beside a gyro.", "s")
    agreement_time: float = setting(0.5, "How long a faulty sensor agrees by chance.", "s")
