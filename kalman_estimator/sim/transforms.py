"""What the robot says on /tf and /tf_static."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
from transforms3d.quaternions import quat2mat

from kalman_estimator.sim.rotations import angles_of, matrices, quaternions
from kalman_estimator.sim.sensor_settings import Sensor
from kalman_estimator.sim.settings import Scenario
from kalman_estimator.wire import messages as msg

TF, TF_STATIC, TF_MESSAGE = "/tf", "/tf_static", "tf2_msgs/msg/TFMessage"


def mountings(scenario: Scenario, stamp_ns: int) -> list[msg.TransformStamped]:
    """base_link to each sensor's frame."""
    by_frame = {str(sensor.frame): sensor for sensor in scenario.sensors.values()}
    by_frame.pop(msg.BASE_FRAME, None)
    return [
        msg.TransformStamped(
            msg.header(stamp_ns, msg.BASE_FRAME),
            frame,
            msg.Transform(
                msg.Vector3(*sensor.xyz), msg.Quaternion(*quaternions(sensor.rpy).tolist())
            ),
        )
        for frame, sensor in by_frame.items()
    ]


def base_in_odom(odometry: msg.Odometry, wheels: Sensor) -> msg.TransformStamped:
    """odom to base_link, from the pose that the wheels report for their own frame."""
    position, orientation = odometry.pose.pose.position, odometry.pose.pose.orientation
    if wheels.mounted:
        rotation = quat2mat(np.roll(astuple(orientation), 1)) @ matrices(wheels.rpy).T
        position = msg.Vector3(*(np.array(astuple(position)) - rotation @ wheels.xyz).tolist())
        orientation = msg.Quaternion(*quaternions(angles_of(rotation)[0]).tolist())
    transform = msg.Transform(position, orientation)
    return msg.TransformStamped(odometry.header, msg.BASE_FRAME, transform)
