"""Quality of service: ROS's `qos_overrides`, and AMCL's latched pose."""

import math

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_srvs.srv import Trigger
from support.ros_bench import WHEELS, planar, records, stamped

from kalman_estimator.ros.endpoints import latched, tolerant
from kalman_estimator.sim import START_NS

AMCL = {"amcl": {"type": "pose", "topic": "amcl_pose"}, "wheels": WHEELS}
PARKED = {"parked": [[0, 60]]}


def amcl_pose(x, time_ns):
    message = stamped(PoseWithCovarianceStamped(), time_ns, "map")
    message.pose.pose.position.x = x
    message.pose.pose.orientation.z, message.pose.pose.orientation.w = math.sin(1), math.cos(1)
    message.pose.covariance[[0, 7, 35]] = 0.01
    return message


@pytest.fixture
def amcl(bench):
    """It spoke last ten minutes before the node starts."""
    publisher = bench.publisher(PoseWithCovarianceStamped, "amcl_pose", latched())
    publisher.publish(amcl_pose(7.0, START_NS - 600 * 10**9))
    return publisher


def fetch_latched(bench):
    """DDS sends it from a thread of its own."""
    bench.step()
    bench.spin_until(lambda: bench.diagnostics()["sensors.amcl"].values["received"] == "1")


def stand(bench, drive):
    """With a look round each second."""
    for start in range(0, len(drive), 30):
        bench.play([each for each in drive[start : start + 30] if each[1] != "gnss/fix"])
        bench.watch()


def test_a_pose_latched_before_the_node_and_its_clock_began_places_a_parked_robot(bench, amcl):
    bench.estimator(sensors=AMCL, publish_tf="both")
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.watch()
    fetch_latched(bench)
    drive = records(8.0, PARKED)
    stand(bench, drive[: len(drive) // 2])
    assert planar(filtered[-1].pose.pose) == pytest.approx((7, 0, 2), abs=0.01)
    assert [bench.diagnostics()[name].level for name in ("filter", "sensors.amcl")] == [0, 0]

    assert bench.call(Trigger, "kalman_estimator/reset").success
    filtered.clear()
    stand(bench, drive[len(drive) // 2 :])
    assert planar(filtered[-1].pose.pose) == pytest.approx((7, 0, 2), abs=0.01)
    assert "[ERROR]" not in bench.log()


def test_beside_a_latched_publisher_every_message_of_any_publisher_counts_once(bench, amcl):
    bench.estimator(sensors=AMCL)
    fetch_latched(bench)
    create = bench.listener.create_publisher
    others = [create(PoseWithCovarianceStamped, "amcl_pose", qos) for qos in (5, tolerant(5))]
    for publisher in [amcl, *others] * 2:
        bench.step()
        publisher.publish(amcl_pose(7.0 + bench.now % 997 * 1e-5, bench.now))
        bench.settle()
    values = bench.diagnostics()["sensors.amcl"].values
    assert values["received"] == "7" and "refused.repeated" not in values


def test_overrides_change_the_qos_that_others_see_from_the_next_configure(bench, tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text("qos_overrides./rover/odometry/filtered.publisher.durability: transient_local")
    reliable = {"/rover/gnss/fix": {"subscription": {"reliability": "reliable", "depth": 5}}}
    node = bench.estimator({"namespace": "rover"}, config_file=str(path), qos_overrides=reliable)

    def reliability(topic):
        (subscription,) = bench.listener.get_subscriptions_info_by_topic(topic)
        return subscription.qos_profile.reliability

    (output,) = bench.listener.get_publishers_info_by_topic("/rover/odometry/filtered")
    assert output.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    assert reliability("/rover/gnss/fix") == ReliabilityPolicy.RELIABLE
    assert reliability("/rover/wheel/odometry") == ReliabilityPolicy.BEST_EFFORT
    assert "no effect" not in bench.log()

    name = "qos_overrides./rover/wheel/odometry.subscription.reliability"
    assert "cannot change" in node.set_parameters([Parameter(name, value="reliable")])[0].reason
    node.trigger_deactivate(), node.trigger_cleanup()
    assert "Did you mean" in node.set_parameters([Parameter(name, value="relaible")])[0].reason
    assert node.set_parameters([Parameter(name, value="reliable")])[0].successful
    node.trigger_configure()
    assert reliability("/rover/wheel/odometry") == ReliabilityPolicy.RELIABLE


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("/gnss/fx.subscription.depth", 5, "has no effect. Did you mean '/gnss/fix'?"),
        ("gnss/fix.subscription.depth", 5, "must name a topic in full"),
        ("/gnss/fix.subscriber.depth", 5, "Did you mean 'subscription'?"),
        ("/gnss/fix.subscription.depth", -1, "must be at least 0"),
    ],
)
def test_a_mistaken_override_is_named(bench, name, value, words):
    bench.estimator(qos_overrides={name: value})
    assert words in bench.log() and "Traceback" not in bench.log()
