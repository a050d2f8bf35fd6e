"""The lifecycle, asked for as a manager would: through its services."""

import gc
import os
import weakref

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu
from support.ros_bench import GNSS, planar, records, stamp_ns

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.ros import estimator_node


def change(bench, label="", number=0):
    transition = Transition(label=label, id=number)
    return bench.call(ChangeState, "kalman_estimator/change_state", transition=transition).success


def state(bench):
    return bench.call(GetState, "kalman_estimator/get_state").current_state.label


def entities(node):
    kinds = (node.publishers, node.subscriptions, node.services, node.timers, node.waitables)
    return [len(list(each)) for each in kinds]


def test_it_publishes_only_while_active_and_is_up_to_date_when_activated_again(bench):
    bench.estimator(autostart=False)
    filtered = bench.listen(Odometry, "odometry/filtered")
    drive = records(6.0, gnss={"sigma": 0.02, "drift": 0})
    parts = [drive[len(drive) * i // 4 : len(drive) * (i + 1) // 4] for i in range(4)]
    assert state(bench) == "unconfigured"
    bench.watch()
    assert "because the node is waiting to be configured" in bench.log()

    assert change(bench, "configure")
    bench.play(parts[0])
    bench.watch()
    assert not filtered
    assert "because the node is waiting to be activated" in bench.log()
    assert change(bench, "activate")
    bench.play(parts[1])
    assert change(bench, "deactivate")
    count = len(filtered)
    bench.play(parts[2] + parts[3])
    assert len(filtered) == count > 10

    assert change(bench, "activate")
    bench.step()
    truth = [message for _, topic, _, message in drive if topic == "ground_truth"][-1]
    assert stamp_ns(filtered[-1]) == bench.now
    assert planar(filtered[-1].pose.pose)[:2] == pytest.approx(planar(truth.pose.pose)[:2], abs=0.7)
    assert change(bench, "shutdown")
    assert (state(bench), bench.listener.count_publishers("odometry/filtered")) == ("finalized", 0)


@pytest.mark.parametrize(
    "request_", [{"label": "cleanup"}, {"label": "nonsense"}, {"number": 1}, {"number": 200}]
)
def test_an_invalid_request_is_refused_and_changes_nothing(bench, request_):
    bench.estimator()
    filtered = bench.listen(Odometry, "odometry/filtered")
    assert not change(bench, **request_)
    assert state(bench) == "active"
    bench.play(records(0.3))
    assert filtered


@pytest.mark.parametrize("request_", [{"label": "configure"}, {"number": 1}])
def test_a_manager_that_finds_it_started_is_told_about_autostart(bench, request_):
    bench.estimator()
    assert not change(bench, **request_)
    assert bench.log().count("set autostart: false") == 1
    assert change(bench, "deactivate") and change(bench, "cleanup") and change(bench, **request_)
    assert change(bench, "activate") and not change(bench, **request_)
    assert bench.log().count("set autostart: false") == 1


def test_each_activation_is_a_new_bond_though_simulated_time_stands_still(bench):
    status = pytest.importorskip("bond.msg", reason="bond comes with Nav2").Status
    bench.estimator({"namespace": "rover"}, autostart=False).trigger_configure()
    beats = bench.listen(status, "/rover/bond")
    for end in (bench.node.trigger_deactivate, bench.node.trigger_shutdown):
        wanted = len(beats) + 3
        bench.node.trigger_activate()
        bench.spin_until(lambda wanted=wanted: len(beats) >= wanted)
        end()
        bench.spin_until(lambda: not beats[-1].active)
    assert {each.id for each in beats} == {"kalman_estimator"}
    assert len({each.instance_id for each in beats}) == 2
    assert sum(not each.active for each in beats) == 2


def test_a_hundred_cycles_leak_nothing(bench):
    node = bench.estimator(autostart=False)
    drive = records(0.1)

    def cycle():
        node.trigger_configure(), node.trigger_activate()
        bench.play(drive)
        node.trigger_deactivate(), node.trigger_cleanup()

    def holdings():
        bench.settle()
        gc.collect()
        return len(gc.get_objects()), entities(node), len(os.listdir("/proc/self/fd"))

    bare = entities(node)
    for _ in range(3):
        cycle()
    objects, *others = holdings()
    for _ in range(100):
        cycle()
    assert holdings()[0] < objects + 100  # less than one for each cycle
    assert list(holdings()[1:]) == others
    assert entities(node) == bare
    assert not bench.listener.count_subscribers("gnss/fix")
    assert bench.log().count("Configured model") == 103


def test_a_destroyed_node_leaves_the_graph_at_once(bench):
    node = bench.estimator()
    bench.executor.remove_node(node)
    node.destroy_node(), node.destroy_node()
    with pytest.raises(InputError):
        bench.estimator({"cli_args": ["--ros-args", "-p", "datum:=[]"]})
    assert bench.listener.get_node_names() == ["listener"]


def test_cleanup_lets_go_of_the_filter(bench, monkeypatch):
    made = weakref.WeakSet()

    def make(config):
        made.add(fusion := Fusion(config))
        return fusion

    monkeypatch.setattr(estimator_node, "Fusion", make)
    bench.estimator()
    bench.play(records(0.3))
    assert len(made) == 1
    assert change(bench, "deactivate") and change(bench, "cleanup")
    bench.settle()
    gc.collect()
    assert not made


def test_a_failed_configure_is_mended_by_setting_a_parameter(bench):
    node = bench.estimator(frequency=-5)
    assert state(bench) == "unconfigured"
    assert "Cannot configure: 'frequency' must be at least 0.01 Hz, not -5." in bench.log()
    bench.watch()
    assert "because configuring failed" in bench.log()
    assert not change(bench, "configure")
    assert node.set_parameters([Parameter("frequency", value=5)])[0].successful
    assert change(bench, "configure") and change(bench, "activate")
    assert "Traceback" not in bench.log()


def test_a_failed_configure_is_mended_by_editing_the_file(bench, tmp_path):
    path = tmp_path / "robot.yaml"
    bench.estimator(sensors=None, config_file=str(path))
    assert f"Cannot read {path}" in bench.log()
    path.write_text("sensors: {gnss: {type: gnss, topic: gnss/fix, sigmma: 2}}")
    assert not change(bench, "configure")
    assert "Unknown key 'sensors.gnss.sigmma'. Did you mean 'sigma'?" in bench.log()
    path.write_text("sensors: {gnss: {type: gnss, topic: gnss/fix, sigma: 2}}")
    assert change(bench, "configure") and change(bench, "activate")
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.play(records(0.3))
    assert filtered


@pytest.mark.parametrize(
    ("sensor", "words"),
    [
        ({"type": "imu", "topic": "my imu"}, "'sensors.z.topic' gives 'my imu', which is no valid"),
        ({"type": "pose", "topic": "odometry/filtered"}, "the node's own output"),
        ({"type": "imu", "topic": "gnss/fix"}, "already uses with a type other than"),
        ({"type": "pose", "topic": "amcl"}, "'datum' is needed"),
    ],
)
def test_a_configure_that_fails_half_way_releases_what_it_made(bench, sensor, words):
    datum = None if "datum" in words else [52, 13, 0]
    node = bench.estimator(autostart=False, datum=datum, sensors={"gnss": GNSS, "z": sensor})
    before = entities(node)
    assert not change(bench, "configure")
    assert words in bench.log()
    assert (state(bench), entities(node)) == ("unconfigured", before)


def test_a_wrong_type_in_the_same_process_does_not_stop_the_other_sensors(bench):
    bench.publisher(Imu, "wheel/odometry")
    bench.estimator()
    assert state(bench) == "active"
