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
    turn_time: float = setting(3.0, "Time constant of a yaw rate that nothing measures.", "s")
    position_walk: float = setting(0.02, "Random walk of the position with distance.", "m/√m")
    yaw_walk: float = setting(0.001, "Random walk of the yaw with distance.", "rad/√m")
    turn_walk: float = setting(0.005, "Random walk of the yaw in turns.", "rad/√rad")
    sideslip: float = setting(
        0.005, "σ of the slip angle, for each unit of lateral acceleration.", "rad per m/s²"
    )
    pivot: float = setting(0.05, "σ of the distance from the base to the point of turning.", "m")
    acceleration: float = setting(0.7, "σ of the acceleration during a sensor's delay.", "m/s²")
    acceleration_time: float = setting(2.0, "Time constant of that acceleration.", "s")
    reverse_time: float = setting(5.0, "How long a robot reverses with no sensor to show it.", "s")
    reverse_speed: float = setting(
        5.0, "Speed above which reversing is ever less likely, in 3-D.", "m/s"
    )
    hard_acceleration: float = setting(
        1.5, "σ of the hardest acceleration that is not a fault.", "m/s², rad/s²"
    )
    burst: float = setting(3.0, "σ of a sudden change of rate, over the robot's RMS change.")
    command_error: float = setting(0.3, "σ of a command's effect, as a share of the command.")
    standstill: float = setting(0.5, "How long wheels must stand for a ZUPT.", "s")

    # Motion in three dimensions
    height: float = setting(1.0, "σ of the base's first height, until one is measured.", "m")
    terrain: float = setting(30.0, "σ of the first height above a configured GNSS datum.", "m")
    climb: float = setting(2.0, "σ of a vertical speed that nothing measures.", "m/s")
    pivot_reach: float = setting(
        0.5, "σ of the distance from the base to the constraint's pivot.", "m"
    )
    misalignment: float = setting(
        0.025, "σ of the angle from the base's x axis to its travel.", "rad"
    )
    constraint_walk: float = setting(0.01, "Random walk in the constrained directions.", "m/√s")
    turn_slip: float = setting(0.03, "Random walk of the position from slip in turns.", "m/√rad")
    hidden_speed: float = setting(0.3, "σ of a steady speed that an IMU can take for rest.", "m/s")
    rest_speed: float = setting(0.005, "σ of the speed of a body that stands.", "m/s")
    settling: float = setting(3.0, "Longest time from a quiet IMU to the start of rest.", "s")
    speed_time: float = setting(30.0, "Time constant of a speed that nothing measures.", "s")
    unread_rate: float = setting(0.3, "σ of a gyro axis that gives no reading.", "rad/s")
    unread_force: float = setting(
        10.0, "σ of the specific force in a message that lacks it.", "m/s²"
    )
    steady_rate: float = setting(5e-4, "σ of the angular rates of a body that stands.", "rad/s")
    steady_acceleration: float = setting(
        0.017, "σ of the acceleration of a body that stands.", "m/s²"
    )
    accelerometer_bias: float = setting(0.15, "σ of an accelerometer's bias.", "m/s²")
    gyro_noise: float = setting(2e-4, "Angle random walk, added to the measured noise.", "rad/√s")
    accelerometer_noise: float = setting(
        5e-3, "Velocity random walk, added to the measured noise.", "m/s/√s"
    )
    inertial_walk: float = setting(
        0.004, "Random walk of the position that the IMU misses.", "m/√m"
    )
    brief_acceleration: float = setting(0.3, "σ of the acceleration in a bump.", "m/s²")
    speed_walk: float = setting(0.02, "Random walk of the speed as it changes.", "m/s/√(m/s)")

    # Calibration
    calibration_time: float = setting(1e5, "Time constant of scales, offsets and delays.", "s")
    miscalibration: float = setting(10.0, "Factor on the σ of a calibration that is far off.")
    restart_change: float = setting(0.3, "σ of a calibration's change over a restart, as a share.")
    speed_scale: float = setting(0.015, "σ of the wheels' scale error in speed.")
    speed_offset: float = setting(0.002, "σ of the wheels' offset in speed.", "m/s")
    wheel_turn_scale: float = setting(0.1, "σ of the wheels' scale error in yaw rate.")
    wheel_turn_offset: float = setting(0.002, "σ of the wheels' offset in yaw rate.", "rad/s")
    velocity_scale: float = setting(0.01, "σ of the scale error of a `twist` or an `odometry`.")
    velocity_offset: float = setting(
        0.003, "σ of the speed offset of a `twist` or an `odometry`.", "m/s"
    )
    odometry_turn_offset: float = setting(
        5e-4, "σ of the yaw drift of an `odometry` or a `relative_yaw`.", "rad/s"
    )
    gyro_scale: float = setting(0.005, "σ of a gyro's scale error.")
    gyro_bias: float = setting(0.005, "σ of a gyro's bias.", "rad/s")
    rate_mismatch: float = setting(0.1, "σ of the relative difference of two sensors of one rate.")
    wheel_delay: float = setting(0.2, "σ of the wheels' delay.", "s")
    gyro_delay: float = setting(0.05, "σ of a gyro's delay.", "s")
    delay: float = setting(0.1, "σ of any other sensor's delay.", "s")
    range_scale: float = setting(0.04, "σ of the ranges' common scale error.")
    range_offset: float = setting(0.15, "σ of the ranges' common offset.", "m")
    beacon_offset: float = setting(0.12, "σ of each beacon's own offset.", "m")
    unlearned_share: float = setting(
        0.25, "Factor on `range_scale` and `beacon_offset`, with no speed sensor."
    )
    beacon_time: float = setting(
        30.0, "Driving time in which a beacon's offset changes by its own size.", "s"
    )
    heading_offset: float = setting(0.05, "σ of the offset of an IMU's yaw.", "rad")
    slope: float = setting(0.15, "σ of the ground's slope, if no IMU measures it.", "rad")

    # Noise
    degrees: float = setting(6.0, "Degrees of freedom of the Student-t noise.")
    range_degrees: float = setting(4.0, "Degrees of freedom for ranges, which echoes lengthen.")
    outlier_share: float = setting(0.02, "Share of readings that are outliers.")
    noise_memory: float = setting(100.0, "Readings over which white noise stays the same.")
    noise_change: float = setting(0.01, "Probability that a sensor's noise changes level.")
    manoeuvre: float = setting(0.05, "Probability that the process noise changes level.")
    stopping: float = setting(0.02, "Probability that a robot with no wheels comes to rest.")
    smoothing_time: float = setting(2.0, "Time constant of the rate of a second-order drift.", "s")
    excess_time: float = setting(5.0, "How long noise stays at an implausible level.", "s")
    calm_time: float = setting(
        100.0, "Time over which a source's usual noise and bias are judged.", "s"
    )
    smoothest: float = setting(0.03, "Least white noise of a position, over the reported σ.")
    drift_speedup: float = setting(
        4.0, "Factor by which each higher level shortens a drift's time constant."
    )
    bias_pace: float = setting(0.03, "Process noise of a source's bias, over that of its drift.")
    hidden_bias: float = setting(1.0, "σ of a source's bias, over that of its drift.")
    new_solution: float = setting(3.0, "Factor in the reported σ that marks a new kind of fix.")

    # Faults
    wheel_fault: float = setting(2e-3, "Probability that the wheels slip or fail.")
    gyro_fault: float = setting(5e-4, "Probability that a gyro fails.")
    velocity_fault: float = setting(1e-3, "Probability that any other velocity sensor fails.")
    wrong_sign: float = setting(2e-3, "Probability that a speed comes to have the wrong sign.")
    source_fault: float = setting(1e-3, "Probability that a source jumps to an offset.")
    sliding: float = setting(1e-3, "Probability that the robot is moved sideways.")
    recalibration: float = setting(2e-3, "Probability that a calibration is far off.")
    relocation: float = setting(3e-7, "Probability that the estimate is simply wrong.")
    relocalisation: float = setting(0.1, "Probability that a jump of AMCL's is a correction.")
    turned_while_off: float = setting(8e-3, "Probability that a saved heading is wrong.")
    recovery: float = setting(0.1, "Probability that a fault ends.")
    fault_time: float = setting(2.0, "How long a fault lasts with no evidence for it.", "s")
    skid_time: float = setting(4.0, "How long the wheels skid with no evidence for it.", "s")
    sign_time: float = setting(30.0, "How long a speed has the wrong sign with no evidence.", "s")
    agreement_time: float = setting(
        0.5, "How long a faulty sensor agrees with the others by chance.", "s"
    )
