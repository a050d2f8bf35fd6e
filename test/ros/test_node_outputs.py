"""What the node publishes and serves, given messages over DDS."""

import math
import sys

import numpy as np
import pymap3d
import pytest
from geometry_msgs.msg import Point, PointStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from sensor_msgs.msg import NavSatFix, Range
from std_srvs.srv import Trigger
from support.ros_bench import DATUM, STEP, WHEELS, planar, records, stamp_ns, stamped

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import LOCAL_X, LOCATED, SIZE
from kalman_estimator.ros.endpoints import latched
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.sim import START_NS, estimator_parameters, load_scenario, simulate


def fix_at(bench, east, north, altitude=DATUM[2], variances=(1.0, 1.0)):
    latitude, longitude, _ = pymap3d.enu2geodetic(east, north, altitude - DATUM[2], *DATUM)
    fix = NavSatFix(latitude=float(latitude), longitude=float(longitude), altitude=altitude)
    fix.position_covariance[[0, 4]] = variances
    return stamped(fix, bench.now)


def parked_wheels(bench):
    wheels = Odometry()
    wheels.twist.covariance[[0, 35]] = 1e-4
    return stamped(wheels, bench.now, "odom")


def in_ros_order(block):
    covariance = np.diag([1e6] * 6)
    covariance[np.ix_([0, 1, 5], [0, 1, 5])] = block
    return covariance.ravel()


@pytest.mark.parametrize("model", ["planar", "track"])
def test_the_node_gives_the_cores_numbers_for_the_same_messages(bench, model):
    slow = {"wheels": {"rate": 20}, "gnss": {"latency": 0.3}}
    slow |= {"gyro": {"rate": 20}} if model == "planar" else {}
    scenario = load_scenario({"sensors": slow}, model=model)
    parameters = {**estimator_parameters(scenario), "publish_tf": "both"}
    bench.estimator(**parameters)
    filtered = bench.listen(Odometry, "odometry/filtered")
    local = bench.listen(Odometry, "odometry/local")
    played = bench.play(simulate(scenario, 5.0))

    fusion, rows = Fusion(load_config(parameters)), {}
    feeds = {feed.topic: feed for feed in fusion.feeds}
    for now in range(START_NS, bench.now + 1, STEP):
        if (row := fusion.tick(now)) is not None:
            rows[now] = row
        for arrival, topic, message in played:
            if arrival == now and topic in feeds:
                fusion.receive(feeds[topic], message, arrival)

    assert [stamp_ns(each) for each in local] == list(rows)
    assert [stamp_ns(each) for each in filtered] == [t for t in rows if rows[t][LOCATED]]
    assert len(filtered) > 40
    for message in filtered:
        row, twist = rows[stamp_ns(message)], message.twist.twist
        covariance = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)
        assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
        state = [*planar(message.pose.pose), twist.linear.x, twist.linear.y, twist.angular.z]
        assert state == pytest.approx(row[:SIZE].tolist(), abs=1e-12)
        assert np.array_equal(message.pose.covariance, in_ros_order(covariance[:3, :3]))
        assert np.array_equal(message.twist.covariance, in_ros_order(covariance[3:, 3:]))
    for message in local:
        row = rows[stamp_ns(message)]
        assert planar(message.pose.pose) == pytest.approx(
            row[LOCAL_X : LOCAL_X + 3].tolist(), abs=1e-12
        )
    assert local[-1].header.frame_id == "odom"
    assert local[-1].twist == filtered[-1].twist
    assert local[-1].pose.covariance[0] > local[10].pose.covariance[0] > 0
    assert (filtered[-1].pose.covariance[5] != 0) == (model == "planar")  # x with yaw


def test_a_parked_robot_has_local_output_from_the_wheels_and_map_output_from_the_first_fix(bench):
    bench.estimator(datum=DATUM)
    filtered = bench.listen(Odometry, "odometry/filtered")
    local = bench.listen(Odometry, "odometry/local")
    bench.step()
    bench.send("wheel/odometry", parked_wheels(bench))
    bench.step()
    assert (len(local), len(filtered)) == (1, 0)
    bench.send("gnss/fix", fix_at(bench, 30, -40))
    bench.step()
    assert (len(local), len(filtered)) == (2, 1)
    assert planar(filtered[0].pose.pose)[:2] == pytest.approx((30, -40), abs=0.01)
    assert filtered[0].pose.covariance[35] > 3  # the heading is unknown, and it says so
    assert planar(local[1].pose.pose) == pytest.approx((0, 0, 0))


def test_stamps_increase_through_a_pause_and_start_again_with_a_looped_bag(bench):
    bench.estimator(frequency=1000)
    filtered = bench.listen(Odometry, "odometry/filtered")
    drive = records(2.0)
    bench.play(drive)
    for _ in range(5):
        bench.set_clock(bench.now)
        bench.watch()
    bench.set_clock(bench.now - STEP)  # a correction, not a new run
    bench.set_clock(bench.now + STEP // 2)
    first = [(stamp_ns(each), planar(each.pose.pose)) for each in filtered]
    assert np.diff([stamp for stamp, _ in first]).min() > 0

    filtered.clear()
    bench.set_clock(START_NS)
    bench.play(drive)
    bench.watch()
    assert [stamp_ns(each) for each in filtered] == [stamp for stamp, _ in first]
    assert planar(filtered[-1].pose.pose) == pytest.approx(first[-1][1], abs=1e-6)
    assert bench.log().count("the clock jumped back") == 1


def test_a_timer_left_an_hour_ahead_by_a_step_of_the_system_clock_ticks_again(bench):
    *_, timer = bench.estimator(use_sim_time=False).timers
    filtered = bench.listen(Odometry, "odometry/filtered")
    period, timer.timer_period_ns = timer.timer_period_ns, 3600 * 10**9
    timer.reset()
    timer.timer_period_ns = period
    bench.send("gnss/fix", fix_at(bench, 0, 0))
    assert not filtered
    bench.watch()
    bench.spin_until(lambda: filtered)


def test_what_comes_before_simulated_time_has_begun_never_reaches_the_filter(bench):
    bench.estimator()
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.send("gnss/fix", fix_at(bench, 500, 0))
    bench.send("initialpose", PoseWithCovarianceStamped())
    bench.step()
    bench.step()
    assert not filtered
    assert bench.diagnostics()["sensors.gnss"].values["received"] == "0"
    assert "Ignored initialpose. Simulated time has not begun" in bench.log()


def test_initialpose_sets_the_pose_and_reset_forgets_it(bench):
    bench.estimator(datum=DATUM)
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.step()
    pose = PoseWithCovarianceStamped()
    pose.pose.pose.position.x, pose.pose.pose.position.y = 3.0, 4.0
    pose.pose.pose.orientation.z, pose.pose.pose.orientation.w = math.sin(0.5), math.cos(0.5)
    bench.send("initialpose", stamped(pose, 0, "odom"))
    bench.step()
    assert not filtered
    assert "The pose is in 'odom'. Give it in 'map'." in bench.log()
    bench.send("initialpose", stamped(pose, 0, "map"))
    bench.step()
    assert planar(filtered.pop().pose.pose) == pytest.approx((3, 4, 1))

    bench.send("gnss/fix", fix_at(bench, 3, 4))  # still waiting for the tick, and also forgotten
    assert bench.call(Trigger, "kalman_estimator/reset").success
    bench.step()
    assert not filtered
    bench.send("gnss/fix", fix_at(bench, -200, 0))
    bench.step()
    assert planar(filtered[0].pose.pose)[:2] == pytest.approx((-200, 0), abs=0.01)


def test_the_filtered_fix_is_east_north_up_however_the_map_is_turned(bench):
    bench.estimator(datum=DATUM, map_yaw=math.pi / 2, textbook=True)
    filtered = bench.listen(Odometry, "odometry/filtered")
    fixes = bench.listen(NavSatFix, "gnss/filtered")
    bench.step()
    measured = fix_at(bench, 300, 400, altitude=90.0, variances=(900.0, 100.0))
    bench.send("gnss/fix", measured)
    bench.step()
    assert planar(filtered[0].pose.pose)[:2] == pytest.approx((400, -300), abs=0.01)
    (fix,) = fixes
    assert fix.latitude == pytest.approx(measured.latitude, abs=1e-9)
    assert fix.longitude == pytest.approx(measured.longitude, abs=1e-9)
    assert (fix.altitude, fix.status.status, fix.header.frame_id) == (90.0, 0, "base_link")
    east, north = fix.position_covariance[[0, 4]]
    assert east > 2 * north
    assert (east, north) == pytest.approx(filtered[0].pose.covariance[[7, 0]])


def test_an_automatic_datum_is_logged_latched_and_kept_through_a_reset(bench):
    bench.estimator()
    bench.step()
    first = fix_at(bench, 10, 10)
    bench.send("gnss/fix", first)
    bench.step()
    bench.call(Trigger, "kalman_estimator/reset")
    bench.send("gnss/fix", fix_at(bench, 90, 10))
    bench.step()
    datums = bench.listen(NavSatFix, "gnss/datum", latched())
    bench.spin_until(lambda: datums)
    assert (datums[0].latitude, datums[0].longitude) == (first.latitude, first.longitude)
    assert f"datum: [{first.latitude:.9f}, {first.longitude:.9f}, 76.000]" in bench.log()


def test_from_ll_and_to_ll_exist_once_there_is_a_datum_and_agree_with_the_fixes(bench):
    services = pytest.importorskip("robot_localization.srv")
    from geographic_msgs.msg import GeoPoint

    node = bench.estimator(map_yaw=math.pi / 2)
    bench.step()
    assert not [each for each in node.services if each.srv_type is services.FromLL]
    bench.send("gnss/fix", fix_at(bench, 0, 0))
    bench.step()
    goal = fix_at(bench, 3000, 4000)
    place = GeoPoint(latitude=goal.latitude, longitude=goal.longitude)  # as Nav2: no altitude
    point = bench.call(services.FromLL, "fromLL", ll_point=place).map_point
    assert (point.x, point.y, point.z) == pytest.approx((4000, -3000, 0), abs=0.005)
    back = bench.call(services.ToLL, "toLL", map_point=point).ll_point
    assert (back.latitude, back.longitude) == pytest.approx((goal.latitude, goal.longitude), 1e-10)

    point = bench.call(services.FromLL, "fromLL", ll_point=GeoPoint(latitude=91.0)).map_point
    back = bench.call(services.ToLL, "toLL", map_point=Point(x=math.inf)).ll_point
    assert math.isnan(point.x) and math.isnan(back.latitude)
    assert bench.log().count("answered NaN") == 2


def test_optional_outputs_are_built_only_for_subscribers(bench):
    bench.estimator()
    built, builders = set(), {Engine.local_covariance.__code__, MapFrame.to_fix.__code__}
    bench.play(records(0.3))

    def built_in_a_tick():
        sys.setprofile(lambda frame, *_: built.add(frame.f_code))
        bench.step()
        sys.setprofile(None)
        return built & builders

    assert not built_in_a_tick()
    bench.listen(Odometry, "odometry/local")
    bench.listen(NavSatFix, "gnss/filtered")
    assert built_in_a_tick() == builders


@pytest.mark.parametrize("qos", [10, qos_profile_sensor_data], ids=["reliable", "best effort"])
def test_it_hears_publishers_of_either_reliability(bench, qos):
    bench.publisher(NavSatFix, "gnss/fix", qos)
    bench.estimator()
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.play(records(0.3))
    assert filtered


@pytest.mark.parametrize("kind", [PoseWithCovarianceStamped, PoseStamped, PointStamped, Odometry])
def test_a_pose_sensors_type_is_found_when_its_publisher_appears(bench, kind):
    bench.estimator(sensors={"amcl": {"type": "pose", "topic": "pose"}})
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.step()
    bench.publisher(kind, "pose")
    bench.watch()
    message = part = stamped(kind(), bench.now, "map")
    while not isinstance(part, Point):
        part = next(getattr(part, at) for at in ("point", "position", "pose") if hasattr(part, at))
    part.x, part.y = 5.0, 6.0
    bench.send("pose", message)
    bench.step()
    assert planar(filtered[0].pose.pose)[:2] == pytest.approx((5, 6))


def test_beacons_may_have_a_topic_each(bench):
    beacons = {"a": [0, 0, 0], "b": [8, 0, 0], "c": [0, 6, 0], "d": [8, 6, 0]}
    uwb = {"type": "beacon_range", "topic": "uwb/{beacon}", "beacons": beacons}
    bench.estimator(sensors={"uwb": uwb, "wheels": WHEELS})
    filtered = bench.listen(Odometry, "odometry/filtered")
    for _ in range(5):
        bench.step()
        for name, place in beacons.items():
            bench.send(f"uwb/{name}", stamped(Range(range=math.dist(place, (3, 4, 0))), bench.now))
    assert planar(filtered[-1].pose.pose)[:2] == pytest.approx((3, 4), abs=0.05)


def test_bytes_that_cannot_be_decoded_are_dropped_and_counted(bench):
    bench.estimator()
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.step()
    bench.publisher(NavSatFix, "gnss/fix").publish(serialize_message(fix_at(bench, 0, 0))[:40])
    bench.settle()
    bench.play(records(0.3))
    assert filtered
    assert bench.diagnostics()["sensors.gnss"].values["refused"] == "1"
    assert "cannot be decoded" in bench.log()
