"""TF in each mode of `publish_tf`. Transforms are composed here as matrices, not by our code."""

import math
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger
from support.ros_bench import DATUM, STEP, WHEELS, planar, records, stamp_ns, stamped

from kalman_estimator.sim import START_NS

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

CIRCLE = {"start_speed": 1.5, "legs": [{"duration": 20, "speed": 1.5, "yaw_rate": 0.6}]}
EXACT = {"sigma": 1e-4, "sigma_yaw_rate": 1e-4, "scale_error": 0}
# With nothing to calibrate, our dead reckoning and the exact wheels' own pose agree.
KNOWN_START = {"datum": DATUM, "initial_pose": [0, 0, 0], "textbook": True}


def matrix(pose):
    x, y, yaw = pose if isinstance(pose, tuple) else planar(pose)
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, x], [sin, cos, y], [0, 0, 1]])


def tf(parent, child, pose=None, time_ns=START_NS):
    pose = np.eye(3) if pose is None else pose
    link = stamped(TransformStamped(child_frame_id=child), time_ns, parent)
    shift, turn = link.transform.translation, link.transform.rotation
    shift.x, shift.y = pose[:2, 2].tolist()
    half = math.atan2(pose[1, 0], pose[0, 0]) / 2
    turn.z, turn.w = math.sin(half), math.cos(half)
    return TFMessage(transforms=[link])


def links(messages, parent, child):
    """Matrices by stamp."""
    return {
        stamp_ns(each): matrix(each.transform)
        for message in messages
        for each in message.transforms
        if (each.header.frame_id, each.child_frame_id) == (parent, child)
    }


def poses(messages):
    return {stamp_ns(each): matrix(each.pose.pose) for each in messages}


def wheel_poses(drive):
    return poses([message for _, topic, _, message in drive if topic == "wheel/odometry"])


@pytest.fixture
def heard(bench):
    bench.listen(TFMessage, "/tf")
    bench.listen(Odometry, "odometry/filtered")
    bench.listen(Odometry, "odometry/local")
    return bench.heard


@pytest.mark.parametrize("child", ["base_link", "base_footprint"])
def test_map_to_odom_fits_the_bases_own_transform_though_that_comes_late(bench, heard, child):
    bench.estimator(transform_tolerance=0.25, **KNOWN_START)
    to_base = matrix((0.3, 0.1, 0.2)) if child == "base_footprint" else np.eye(3)
    bench.send("/tf_static", tf("base_footprint", "base_link", to_base))
    drive = records(3.0, CIRCLE, wheels=EXACT)
    # This base's odom is far from that of its wheel messages, and its transforms are 0.3 s late.
    base = {t: matrix((100, -50, 2.0)) @ pose for t, pose in wheel_poses(drive).items()}
    for now in sorted(base):
        bench.play([record for record in drive if now - STEP < record[0] <= now])
        if (then := now - 3 * STEP) in base:
            bench.send("/tf", tf("odom", child, base[then] @ np.linalg.inv(to_base), then))

    to_odom = links(heard["/tf"], "map", "odom")
    filtered, local = poses(heard["odometry/filtered"]), poses(heard["odometry/local"])
    assert list(to_odom) == [t + 250_000_000 for t in filtered]
    for t in sorted(base)[15:]:
        assert to_odom[t + 250_000_000] @ base[t] == pytest.approx(filtered[t], abs=0.02)
        assert local[t] == pytest.approx(base[t], abs=0.02)
    assert len(links(heard["/tf"], "odom", "base_link")) == (child == "base_link") * (len(base) - 3)
    assert "publishes" not in bench.diagnostics()["filter"].message + bench.log()


def test_without_the_bases_transform_the_wheels_pose_stands_in_with_a_warning(bench, heard):
    bench.estimator(transform_tolerance=0, **KNOWN_START)
    drive = records(2.0, CIRCLE, wheels=EXACT)
    for _, topic, _, message in drive:
        if topic == "wheel/odometry":
            message.pose.pose.position.x += 40.0
    bench.play(drive)
    to_odom, wheels = links(heard["/tf"], "map", "odom"), wheel_poses(drive)
    filtered, local = poses(heard["odometry/filtered"]), poses(heard["odometry/local"])
    for t in sorted(wheels)[10:]:
        assert to_odom[t] @ wheels[t] == pytest.approx(filtered[t], abs=0.01)
    assert min(pose[0, 2] for pose in local.values()) > 39  # from the very first
    bench.watch()
    assert "the wheels' pose stands in" in bench.diagnostics()["filter"].message
    assert bench.log().count("Nobody publishes odom→base_link") == 1


def test_wheels_that_fill_no_pose_do_not_pin_the_local_pose_to_the_origin(bench, heard):
    bench.estimator(**KNOWN_START)
    drive = records(2.0, CIRCLE, wheels=EXACT)
    true = wheel_poses(drive)
    for _, topic, _, message in drive:
        if topic == "wheel/odometry":
            message.pose.pose = Odometry().pose.pose
    bench.play(drive)
    last = max(true)
    assert poses(heard["odometry/local"])[last] == pytest.approx(true[last], abs=0.1)  # of 3 m


def test_when_the_base_sends_nan_and_then_stops_the_local_pose_carries_on(bench, heard):
    bench.estimator(**KNOWN_START)
    drive = records(3.5, CIRCLE, wheels=EXACT)
    shift, cut = matrix((7, 7, 1.0)), START_NS + 10 * STEP
    bench.play([record for record in drive if record[0] <= cut])
    bench.send("/tf", tf("odom", "base_link", shift @ wheel_poses(drive)[cut], cut))
    bench.step()
    bench.send("/tf", tf("odom", "base_link", np.full((3, 3), math.nan), bench.now))
    bench.play([record for record in drive if record[0] > cut])
    last, pose = wheel_poses(drive).popitem()
    assert poses(heard["odometry/local"])[last] == pytest.approx(shift @ pose, abs=0.05)
    assert "stopped publishing odom→base_link" in bench.diagnostics()["filter"].message


def test_with_both_the_chain_gives_the_estimate_and_only_map_to_odom_jumps(bench, heard):
    bench.estimator(publish_tf="both", transform_tolerance=0.2, datum=DATUM)
    bench.play(records(3.0, CIRCLE, gnss={"outages": [[0, 1]], "offset": [60, 0, 0]}))
    to_odom, to_base = links(heard["/tf"], "map", "odom"), links(heard["/tf"], "odom", "base_link")
    filtered, local = poses(heard["odometry/filtered"]), poses(heard["odometry/local"])
    assert list(to_base) == list(local)
    assert min(to_base) < START_NS + 5 * STEP < min(to_odom)
    for t, pose in filtered.items():
        assert to_odom[t + 2 * STEP] @ to_base[t] == pytest.approx(pose)
        assert to_base[t] == pytest.approx(local[t])
    assert pose[0, 2] > 55
    track = np.array([each[:2, 2] for each in local.values()])
    assert np.linalg.norm(np.diff(track, axis=0), axis=1).max() < 0.2
    assert "Someone else" not in bench.diagnostics()["filter"].message


def test_with_odom_and_no_position_the_estimate_is_the_transform_and_never_jumps(bench, heard):
    bench.estimator(publish_tf="odom", sensors={"wheels": WHEELS})
    drive = records(2.0, CIRCLE, wheels=EXACT)
    bench.play(drive[:15])
    # These two are AMCL's business.
    bench.send("/tf", tf("map", "odom", matrix((30, 0, 1.0)), bench.now))
    guess = stamped(PoseWithCovarianceStamped(), bench.now, "map")
    guess.pose.pose.position.x = 30.0
    bench.send("initialpose", guess)
    assert bench.call(Trigger, "kalman_estimator/reset").success
    bench.play(drive[15:])

    to_base, filtered = links(heard["/tf"], "odom", "base_link"), poses(heard["odometry/filtered"])
    assert {each.header.frame_id for each in heard["odometry/filtered"]} == {"odom"}
    assert len(links(heard["/tf"], "map", "odom")) == 1
    assert list(to_base) == list(filtered)
    for t, pose in wheel_poses(drive).items():
        if t in filtered:
            assert to_base[t] == pytest.approx(filtered[t])
            assert to_base[t] == pytest.approx(pose, abs=0.2)  # of 3 m
    assert max(filtered) == bench.now
    assert "Someone else" not in bench.diagnostics()["filter"].message
    assert "The pose is set" not in bench.log()


def test_with_odom_and_fixes_the_estimate_is_in_the_map_and_the_transform_is_not(bench, heard):
    bench.estimator(publish_tf="odom", datum=DATUM)
    bench.play(records(1.0, CIRCLE, gnss={"offset": [60, 0, 0]}))
    last = heard["odometry/filtered"][-1]
    assert last.header.frame_id == "map" and last.pose.pose.position.x > 55
    assert not links(heard["/tf"], "map", "odom")
    to_base = links(heard["/tf"], "odom", "base_link")[stamp_ns(last)]
    assert to_base == pytest.approx(poses(heard["odometry/local"])[stamp_ns(last)])
    assert to_base[0, 2] < 2


def test_with_none_it_leaves_tf_alone_but_still_gives_both_estimates(bench, heard):
    bench.estimator(publish_tf="none")
    bench.play(records(0.5))
    assert heard["odometry/filtered"] and heard["odometry/local"]
    assert bench.listener.count_publishers("/tf") == 0


@pytest.mark.parametrize(
    ("mode", "topic", "parent", "child", "fix"),
    [
        ("map", "/tf", "map", "odom", "set publish_tf: none"),
        ("map", "/tf_static", "/map", "/odom", "set publish_tf: none"),
        ("both", "/tf", "odom", "base_link", "set publish_tf: map"),
        ("both", "/tf", "map", "odom", "set publish_tf: odom"),
        ("odom", "/tf", "odom", "base_link", "set publish_tf: none"),
        ("both", "/tf_static", "base_footprint", "base_link", "Set base_frame: base_footprint"),
    ],
)
def test_it_warns_of_a_rival_even_one_with_its_own_stamps(bench, mode, topic, parent, child, fix):
    bench.estimator(publish_tf=mode, transform_tolerance=0)
    bench.play(records(0.5))
    assert "Someone else" not in bench.diagnostics()["filter"].message
    bench.send(topic, tf(parent, child, time_ns=bench.now))
    bench.step()
    status = bench.diagnostics()["filter"]
    assert status.level == 1
    assert f"Someone else publishes {parent.strip('/')}→{child.strip('/')}" in status.message
    assert fix in bench.log()


def test_a_mounting_that_comes_late_and_through_a_chain_moves_the_base(bench, heard):
    bench.estimator(initial_sigma={"yaw": 0.001, "position": 10}, **KNOWN_START)
    antenna = {"xyz": [1.5, 0, 0], "sigma": 0.02, "drift": 0, "outlier_share": 0}
    drive = records(2.0, {"parked": [[0, 9]]}, gnss=antenna)
    bench.play(drive[:20])
    assert heard["odometry/filtered"][-1].pose.pose.position.x == pytest.approx(1.5, abs=0.1)
    bench.send("/tf_static", tf("base_link", "mast", matrix((1.5, 1.0, math.pi / 2))))
    bench.send("/tf_static", tf("mast", "gnss_link", matrix((-1.0, 0, 0))))
    bench.play(drive[20:])
    assert planar(heard["odometry/filtered"][-1].pose.pose) == pytest.approx((0, 0, 0), abs=0.1)


def test_without_tf2_msgs_it_warns_once_and_gives_odometry(bench, heard, monkeypatch):
    monkeypatch.setitem(sys.modules, "tf2_msgs.msg", None)  # as if it were not installed
    node = bench.estimator()
    node.trigger_deactivate(), node.trigger_cleanup(), node.trigger_configure()
    node.trigger_activate()
    bench.play(records(0.5))
    bench.watch()
    assert heard["odometry/filtered"] and heard["odometry/local"] and not heard["/tf"]
    assert bench.log().count("TF is off") == 1
    assert "odom→" not in bench.log()
