"""/diagnostics, the reasons for silence, and overload."""

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, NavSatFix
from support.ros_bench import SENSORS, STEP, records, stamp_ns, stamped

from kalman_estimator.ros import budget
from kalman_estimator.ros.budget import fair_shares
from kalman_estimator.ros.reader import DEPTH

OK, WARN, ERROR = range(3)
GYRO = {"type": "imu", "topic": "imu"}


def test_each_sensor_and_the_filter_have_a_status(bench):
    bench.estimator(publish_tf="both")
    drive = records(8.0, {"start_speed": 1.5}, gnss={"sigma": 0.05, "drift": 0, "latency": 0.2})
    fixes = [message for _, topic, _, message in drive if topic == "gnss/fix"]
    fixes[10].status.status, fixes[30].latitude = -1, fixes[30].latitude + 0.01
    bench.play(drive)
    statuses = bench.diagnostics()
    assert [(each.name, each.level) for each in statuses.values()] == [
        (f"kalman_estimator: {part}", OK) for part in ("filter", "sensors.gnss", "sensors.wheels")
    ]
    assert statuses["filter"].values["heading_known"] == "True"
    gnss, wheels = statuses["sensors.gnss"].values, statuses["sensors.wheels"].values
    assert (float(gnss["rate"]), float(gnss["delay"])) == pytest.approx((5, 0.2), abs=0.01)
    assert (gnss["refused.no_fix"], gnss["received"]) == ("1", str(len(fixes)))
    assert int(gnss["refused.outlier"]) >= 1
    assert int(gnss["fused"]) + int(gnss["refused"]) == len(fixes)
    assert float(gnss["position.nis"]) > 0 < float(gnss["position.white_sigma"])
    assert abs(float(wheels["speed.scale"])) < 0.1 > float(wheels["speed.scale_sigma"]) > 0

    for _ in range(60):
        bench.step()
    statuses = bench.diagnostics()
    assert [each.level for each in statuses.values()] == [ERROR] * 3
    assert float(statuses["filter"].values["dead_reckoning"]) > 6
    assert "[ERROR]" in bench.log() and "gnss: silent for 6 s" in bench.log()


def silence(bench):
    """The one line of the log that explains it, however often the node looks."""
    status = bench.diagnostics()["filter"]
    bench.watch()
    (line,) = [each for each in bench.log().splitlines() if "Nothing is published" in each]
    return status, line


def test_silence_because_nobody_publishes_names_a_topic_that_might_be_meant(bench):
    bench.estimator({"namespace": "rover"}, use_sim_time=False)
    bench.publisher(NavSatFix, "/ublox/fix")
    status, line = silence(bench)
    assert "nobody publishes /rover/gnss/fix (but there is /ublox/fix)" in line
    assert status.level == WARN and "nobody publishes" in status.message


def test_a_remapped_topic_is_read_and_named_as_remapped(bench):
    remap = ["--ros-args", "-r", "gnss/fix:=ublox/fix", "-r", "wheel/odometry:=odom"]
    bench.estimator({"cli_args": remap})
    bench.publisher(NavSatFix, "ublox/fix")
    bench.step()
    statuses = bench.diagnostics()
    assert "no message yet" in statuses["sensors.gnss"].message
    assert statuses["sensors.wheels"].message == "nobody publishes /odom"


def test_silence_because_of_a_wrong_type(bench):
    bench.publisher(Imu, "gnss/fix")
    bench.publisher(Twist, "cmd_vel")
    bench.estimator(use_sim_time=False, control={"topic": "cmd_vel", "type": "twist_stamped"})
    _, line = silence(bench)
    assert "/gnss/fix has type sensor_msgs/msg/Imu, not sensor_msgs/msg/NavSatFix" in line
    assert "Set 'control.type' to twist." in bench.log()


def test_silence_because_simulated_time_has_no_clock(bench):
    bench.estimator()
    status, line = silence(bench)
    assert "use_sim_time is true and no time has come on /clock" in line
    assert status.level == ERROR


def test_silence_because_the_clock_has_stopped(bench):
    bench.estimator()
    bench.play(records(0.5))
    bench.watch(), bench.watch()
    assert "because /clock has stopped" in silence(bench)[1]


def test_silence_because_there_is_no_fix_yet(bench):
    bench.estimator()
    drive = records(3.0, gnss={"status": -1})
    bench.play(drive)
    assert "gnss: not being used, as the receiver has no fix" in silence(bench)[1]


def test_stamps_on_simulated_time_without_use_sim_time_are_explained(bench):
    bench.estimator(use_sim_time=False)
    bench.play(records(0.3))
    bench.watch()
    assert "/clock is published, but use_sim_time is false" in bench.log()


def flood(bench, count, settle_each=True):
    """Gyro messages that fill the step before now. Only the last tenth say that it turns."""
    publisher, message = bench.publisher(Imu, "imu"), Imu()
    for index in range(count):
        message.angular_velocity.z = 0.5 * (index >= 0.9 * count)
        stamp = bench.now - STEP + (index + 1) * STEP // count
        publisher.publish(serialize_message(stamped(message, stamp)))
        if settle_each and index % 100 == 99:
            bench.settle()
    bench.settle()


def test_under_overload_it_sheds_the_oldest_of_the_fastest_topic_says_so_and_recovers(
    bench, monkeypatch
):
    monkeypatch.setattr(budget, "LONGEST_BURST", 0.0)  # a small budget stands in for a slow CPU
    monkeypatch.setattr(budget, "SHARE", 0.1)
    bench.estimator(sensors={**SENSORS, "gyro": GYRO}, textbook=True, publish_tf="none")
    filtered = bench.listen(Odometry, "odometry/filtered")
    drive = records(2.0, {"parked": [[0, 9]]}, wheels={"claimed_sigma_yaw_rate": 10})
    bench.play(drive[:20])
    flood(bench, 1000)
    bench.play(drive[20:22])
    assert stamp_ns(filtered[-1]) == bench.now
    assert filtered[-1].twist.twist.angular.z == pytest.approx(0.5, abs=0.01)
    statuses = bench.diagnostics()
    gyro = statuses["sensors.gyro"]
    assert gyro.level == WARN and "shed" in gyro.message
    assert int(gyro.values["refused.shed"]) + int(gyro.values["fused"]) == 1000
    assert statuses["sensors.wheels"].values["refused"] == "0"
    assert bench.log().count("gyro: dropped a message because the node cannot keep up") == 1

    flood(bench, 2)
    bench.step()
    after = bench.diagnostics()["sensors.gyro"]
    assert (after.level, after.values["refused.shed"]) == (OK, gyro.values["refused.shed"])
    assert "gyro: the node keeps up again" in bench.log()


def test_what_dds_drops_because_the_executor_is_busy_is_counted_too(bench):
    bench.estimator(sensors={**SENSORS, "gyro": GYRO})
    bench.step()
    flood(bench, 1)
    bench.step()
    flood(bench, DEPTH + 150, settle_each=False)
    bench.step()
    values = bench.diagnostics()["sensors.gyro"].values
    assert int(values["received"]) == 1 + DEPTH + 150
    assert int(values["refused.shed"]) >= 150


def test_shares_of_a_short_budget():
    assert fair_shares({"a": 900, "b": 8, "c": 300}, 108) == {"b": 8, "c": 50, "a": 50}
    assert fair_shares({"a": 900, "b": 2}, -40) == {"b": 2, "a": budget.LEAST_KEPT}
