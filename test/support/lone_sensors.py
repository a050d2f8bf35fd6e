"""One sensor on its own, to be given messages by hand."""

from transforms3d.euler import euler2quat

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.wire import messages as msg


def feed_of(kind, config=None, **keys):
    config = config or {}
    sensors = {"it": {"type": kind, "topic": "it", **keys}, **config.get("sensors", {})}
    fusion = Fusion(load_config(config | {"sensors": sensors}))
    return next(feed for feed in fusion.feeds if feed.topic == "it")


def quaternion(roll, pitch, yaw):
    w, x, y, z = euler2quat(roll, pitch, yaw).tolist()
    return msg.Quaternion(x, y, z, w)
