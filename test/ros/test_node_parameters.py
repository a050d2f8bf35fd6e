"""Parameters, set through the services that `ros2 param` uses."""

import functools
from dataclasses import replace

import pytest
import yaml
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from support.ros_bench import GNSS, overrides, records

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config, read_config
from kalman_estimator.estimator.parameter_file import read_parameters
from kalman_estimator.ros.parameters import Parameters, is_ours
from kalman_estimator.ros.params_file import with_words_quoted

FILE = """
/**:
  ros__parameters:
    frequency: 30
    datum: [52.505, 13, 76]
    process_noise: {acceleration: 1e-3}
    sensors:
      gnss: {type: gnss, topic: gnss/fix, xyz: [1, 0.5, 0]}
      amcl: {type: pose, topic: pose, axes: [x, y]}
      uwb: {type: beacon_range, topic: range, beacons: {10.0.0.7: [0, 1, 2.5]}}
/right/kalman_estimator:
  ros__parameters: {frequency: 7}
"""


def put(bench, name, value):
    request = [Parameter(name, value=value).to_parameter_msg()]
    return bench.call(SetParameters, "kalman_estimator/set_parameters", parameters=request).results[
        0
    ]


def shown(node):
    declared = node.get_parameters_by_prefix("")
    return {name: each.value for name, each in declared.items() if is_ours(name)}


def reconfigure(node):
    node.trigger_deactivate(), node.trigger_cleanup(), node.trigger_configure()
    node.trigger_activate()


@pytest.fixture
def path(tmp_path):
    (tmp_path / "robot.yaml").write_text(FILE)
    return tmp_path / "robot.yaml"


def test_parameters_override_the_file_which_overrides_the_defaults(bench, path):
    node = bench.estimator(config_file=str(path), sensors={"gnss": {"sigma": 2}}, history=3)
    expected = {
        "frequency": 30.0,
        "history": 3.0,
        "datum": [52.505, 13.0, 76.0],
        "process_noise.acceleration": 0.001,
        "sensors.gnss.sigma": 2.0,
        "sensors.gnss.xyz": [1.0, 0.5, 0.0],
        "sensors.amcl.axes": ["x", "y"],
        "sensors.amcl.sigma": None,
        "sensors.uwb.beacons.10.0.0.7": [0.0, 1.0, 2.5],
        "map_frame": "map",
    }
    assert repr({name: shown(node)[name] for name in expected}) == repr(expected)


@pytest.mark.parametrize(("namespace", "frequency"), [("left", 30), ("right", 7)])
def test_a_files_sections_go_by_the_nodes_full_name(bench, path, namespace, frequency):
    node = bench.estimator({"namespace": namespace}, config_file=str(path), sensors=None)
    assert shown(node)["frequency"] == frequency


@pytest.mark.parametrize("route", ["-p config_file:={}", "--params-file {}"])
def test_the_nav2_file_leaves_the_node_to_a_manager_by_either_route(bench, pytestconfig, route):
    path = pytestconfig.rootpath / "config/nav2.yaml"
    arguments = ["--ros-args", *(word.format(path) for word in route.split())]
    node = bench.estimator({"namespace": "rover", "cli_args": arguments}, sensors=None)
    assert not bench.log()
    node.trigger_configure()
    assert "Configured model planar with gnss, wheels, gyro." in bench.log()
    manager = read_parameters(path, "/rover/lifecycle_manager_estimator")
    assert manager["node_names"] == [node.get_name()]


def test_an_edited_file_counts_at_the_next_configure_but_what_was_set_still_wins(bench, path):
    node = bench.estimator(config_file=str(path), sensors=None)
    assert put(bench, "process_noise.acceleration", 2).successful
    path.write_text(FILE.replace("30", "40").replace("1e-3", "9").replace("amcl", "lidar"))
    assert put(bench, "sensors.amcl.sigma", 1).successful  # the file is not read meanwhile
    assert put(bench, "sensors.amcl.sigma", None).successful
    reconfigure(node)
    assert (shown(node)["frequency"], shown(node)["process_noise.acceleration"]) == (40, 2)
    assert "sensors.lidar.type" in shown(node) and "sensors.amcl.type" not in shown(node)


def test_descriptors_come_from_the_schema(bench):
    bench.estimator()
    names = ["process_noise.acceleration", "publish_tf"]
    service = "kalman_estimator/describe_parameters"
    noise, mode = bench.call(DescribeParameters, service, names=names).descriptors
    assert "m/s² per √Hz" in noise.description
    assert noise.additional_constraints == "At least 0. At most 1000. Changes live."
    assert mode.additional_constraints.startswith(
        "One of map, odom, both, none. Changes only while"
    )


def test_a_live_key_changes_the_filter_at_once_and_deleting_it_changes_it_back(bench):
    node = bench.estimator(textbook=True, sensors={"gnss": GNSS})
    filtered = bench.listen(Odometry, "odometry/filtered")
    drive = records(6.0)
    variances = []
    for third, sigma in enumerate([0.05, 30, None]):
        assert put(bench, "sensors.gnss.sigma", sigma).successful
        bench.play(drive[third * len(drive) // 3 : (third + 1) * len(drive) // 3])
        variances.append(filtered[-1].pose.covariance[0])
    assert variances[0] < 0.05 and variances[1] > 0.5
    assert variances[0] < variances[2] < variances[1]
    bench.watch()
    assert "sensors.gnss.sigma" in shown(node)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("sensors.gnss.sigma", -1, "'sensors.gnss.sigma' must be at least"),
        ("sensors.gnss.sigma", float("nan"), "must be a number"),
        ("process_noise.acceleration", "fast", "must be a number, such as 0.5, not 'fast'"),
        ("process_noise.aceleration", 1.0, "Did you mean 'acceleration'?"),
        ("proces_noise.acceleration", 1.0, "Did you mean 'process_noise'?"),
        ("publish_tf", "None", "'publish_tf' cannot be empty"),
        ("datum", [1, 2], "'datum' must be a list of 3 values"),
        ("datum", [b"a"] * 3, "'datum[0]' must be a number"),
        ("config_file", 7, None),
    ],
)
@pytest.mark.parametrize("configured", [True, False])
def test_an_invalid_value_is_refused_with_the_reason(bench, configured, name, value, reason):
    node = bench.estimator(autostart=configured)
    before = shown(node)
    result = put(bench, name, value)
    assert not result.successful
    assert (reason or "'config_file'") in result.reason
    assert shown(node) == before


@pytest.mark.parametrize(
    ("name", "value"), [("frequency", 10), ("sensors.gnss.topic", "fix"), ("datum", [1, 2, 3])]
)
def test_other_keys_change_only_while_unconfigured(bench, name, value):
    node = bench.estimator()
    assert f"'{name}' cannot change while the node is configured" in put(bench, name, value).reason
    node.trigger_deactivate()
    assert not put(bench, name, value).successful
    node.trigger_cleanup()
    assert put(bench, name, value).successful
    node.trigger_configure()
    assert shown(node)[name] == value


def test_an_atomic_request_changes_nothing_if_one_part_is_refused(bench):
    node = bench.estimator()
    changes = overrides({"process_noise.acceleration": 3, "frequency": 1})
    service = "kalman_estimator/set_parameters_atomically"
    request = [each.to_parameter_msg() for each in changes]
    assert not bench.call(SetParametersAtomically, service, parameters=request).result.successful
    reconfigure(node)
    default = load_config({"sensors": {"gnss": GNSS}}).process_noise.acceleration
    assert shown(node)["process_noise.acceleration"] == default


def test_a_node_can_be_configured_from_nothing_one_key_at_a_time(bench):
    node = bench.estimator(sensors=None, frequncy=5)
    assert "'sensors' is missing for node '/kalman_estimator'" in bench.log()
    for name, value in {
        "frequncy": None,
        "sensors.a.topic": "fix",
        "sensors.a.type": "gnss",
    }.items():
        assert put(bench, name, value).successful
    node.trigger_configure()
    assert "Configured model planar with a." in bench.log()


def test_a_dump_can_be_loaded_back_into_the_running_node(bench, path):
    node = bench.estimator(config_file=str(path), sensors=None)
    before = shown(node)
    dumped = {name: "None" if value is None else value for name, value in before.items()}
    assert all(each.successful for each in node.set_parameters(list(overrides(dumped))))
    reconfigure(node)
    assert shown(node) == before


def dump(node):
    """As `ros2 param dump` prints it: nested at every dot, by PyYAML."""
    values = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        *parents, last = name.split(".")
        group = functools.reduce(lambda outer, part: outer.setdefault(part, {}), parents, values)
        group[last] = parameter.value
    return yaml.dump({node.get_fully_qualified_name(): {"ros__parameters": values}})


@pytest.mark.parametrize("route", ["-p config_file:={}", "--params-file {}"])
def test_a_dump_is_a_configuration_by_either_route(bench, path, tmp_path, route):
    depth = {"/pose": {"subscription": {"depth": 3}}}
    first = bench.estimator(config_file=str(path), sensors=None, history=3, qos_overrides=depth)
    saved, before = tmp_path / "dump.yaml", shown(first)
    saved.write_text(dump(first))
    first.trigger_shutdown()
    arguments = ["--ros-args", *(word.format(saved) for word in route.split())]
    second = bench.estimator({"cli_args": with_words_quoted(arguments, tmp_path)}, sensors=None)
    assert shown(second) | {"config_file": str(path)} == before
    assert read_config(saved) == replace(read_config(path), history=3, frequency=30)


def test_a_parameter_with_no_value_is_as_good_as_unset(bench):
    """That is what Humble makes of `datum: []`."""
    bench.listener.declare_parameter("datum", Parameter.Type.DOUBLE_ARRAY)
    assert Parameters(bench.listener).read() == {}


def test_a_frames_leading_slash_is_dropped(bench):
    bench.estimator(map_frame="/world", base_frame="/rover/base")
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.play(records(0.3))
    assert (filtered[0].header.frame_id, filtered[0].child_frame_id) == ("world", "rover/base")
    for frame, words in {"/odom": "must differ", "/": "'map_frame' must be a name"}.items():
        with pytest.raises(InputError, match=words):
            load_config({"sensors": {"gnss": GNSS}, "map_frame": frame})


@pytest.mark.parametrize(("override", "wanted"), [(None, True), (False, False)])
def test_the_file_may_ask_for_simulated_time_unless_that_is_overridden(
    bench, path, override, wanted
):
    path.write_text("use_sim_time: true\nautostart: false")
    node = bench.estimator(config_file=str(path), use_sim_time=override)
    assert "Configured" not in bench.log()
    node.trigger_configure(), node.trigger_activate()
    assert node.get_clock().ros_time_is_active == wanted
    assert put(bench, "use_sim_time", not wanted).successful
    reconfigure(node)
    assert node.get_clock().ros_time_is_active != wanted


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ("kalman_estimator", "ignores the section '/kalman_estimator' of"),
        ("/rover/ekf_node", "because this node is '/rover/kalman_estimator'"),
        ("/rover/kalman_estimator", "Configured"),
    ],
)
def test_a_params_file_that_misses_the_node_is_explained(bench, path, sections, words):
    path.write_text(f"{sections}:\n  ros__parameters:\n    sensors: {{gnss: {GNSS}}}")
    arguments = ["--ros-args", "--params-file", str(path)]
    bench.estimator({"namespace": "rover", "cli_args": arguments}, sensors=None)
    (line,) = bench.log().splitlines()
    assert words in line


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("datum: [52.5, 13, 76]", "'datum' mixes whole numbers and decimals. Write [52.5, 13.0,"),
        ("sensors: {amcl: {axes: [x, y]}}", "takes y in 'sensors.amcl.axes' for a boolean"),
        ("datum: [[1], [2]]", "'datum' is a nested or mixed list"),
        ("control:\n    history: 2.0", "'control' is empty"),
        ("datum: []", "'datum' is empty"),
        ("datum: &a [1, 2, 3]\n    initial_pose: *a", "alias"),
    ],
)
def test_a_params_file_that_stops_ros_is_explained(bench, path, text, words):
    path.write_text(f"/**:\n  ros__parameters:\n    {text}\n")
    with pytest.raises(InputError) as refusal:
        bench.estimator({"cli_args": ["--ros-args", "--params-file", str(path)]})
    assert words in str(refusal.value)
    assert f"-p config_file:={path}" in str(refusal.value)
