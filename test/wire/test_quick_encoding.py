"""The node's own encoders write what a library would."""

import itertools

import numpy as np
from rosbags.typesys import Stores, get_typestore

from kalman_estimator.wire import messages as msg
from kalman_estimator.wire.quick_encoding import Link, encode_odometry, encode_transforms

STORE = get_typestore(Stores.ROS2_JAZZY)
FRAMES = list(itertools.product(["é", *("f" * length for length in range(9))], repeat=2))
TIME, POSE = 1_700_000_000_123_456_789, np.arange(1.0, 8.0).tolist()
PLACE, TURN = msg.Vector3(*POSE[:3]), msg.Quaternion(*POSE[3:])


def test_odometry():
    of_pose, of_twist = np.random.default_rng(0).random((2, 36))
    twist = msg.Twist(msg.Vector3(*POSE[1:4]), msg.Vector3(*POSE[4:]))
    for frame, child in FRAMES:
        message = msg.Odometry(
            msg.header(TIME, frame),
            child,
            msg.PoseWithCovariance(msg.Pose(PLACE, TURN), of_pose),
            msg.TwistWithCovariance(twist, of_twist),
        )
        ours = encode_odometry(Link(frame, child), TIME, POSE, of_pose, POSE[1:], of_twist)
        assert ours == STORE.serialize_cdr(message, "nav_msgs/msg/Odometry")


def test_transforms():
    for frame, child in FRAMES:
        links = [(frame, child, TIME), (child, "base_link", TIME + 1)]
        message = msg.TFMessage(
            [
                msg.TransformStamped(msg.header(time, parent), name, msg.Transform(PLACE, TURN))
                for parent, name, time in links
            ]
        )
        ours = encode_transforms([(Link(*names), time, POSE) for *names, time in links])
        assert ours == STORE.serialize_cdr(message, "tf2_msgs/msg/TFMessage")
