"""The simulated robot and the estimator, and RViz on request."""

from pathlib import Path

from ament_index_python import PackageNotFoundError, get_package_prefix
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.conditions import IfCondition
from launch_ros.actions import Node, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from kalman_estimator.errors import InputError
from kalman_estimator.sim.scenario import default_name, load_scenario
from launch import Action, LaunchContext, LaunchDescription

SHARE = Path(__file__).absolute().parent.parent
ARGUMENTS = {
    "model": "planar, track or inertial; if empty, the scenario's, or else planar",
    "vehicle": "ground, or drone, whose model is inertial; if empty, the scenario's, or ground",
    "config": "The estimator's configuration file; if empty, config/MODEL.yaml or drone.yaml",
    "scenario": "The simulator's scenario file; if empty, the model's default scenario",
    "seed": "Seed of the simulated noise; if empty, the scenario's",
    "namespace": "Namespace of the nodes and their topics, tf and tf_static included",
}


def generate_launch_description() -> LaunchDescription:
    actions = [
        *[
            DeclareLaunchArgument(name, default_value="", description=description)
            for name, description in ARGUMENTS.items()
        ],
        DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz"),
        OpaqueFunction(function=simulation),
    ]
    return LaunchDescription([GroupAction(actions)])


def simulation(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    namespace = arguments["namespace"] or None
    file = arguments["scenario"] and str(Path(arguments["scenario"]).expanduser().absolute())
    # Loading it here reports a bad scenario, model or seed before any process starts.
    model, vehicle = arguments["model"] or None, arguments["vehicle"] or None
    scenario = load_scenario(file or None, model, seed(arguments["seed"]), vehicle)

    parameters = {"model": scenario.model, "vehicle": scenario.vehicle, "seed": scenario.seed}
    if file:
        parameters["config_file"] = ParameterValue(file, value_type=str)
    simulator = Node(
        package="kalman_estimator",
        executable="simulator_node",
        name="simulator",
        namespace=namespace,
        parameters=[parameters],
        output="screen",
        on_exit=Shutdown(reason="the simulator has stopped"),
    )
    config = arguments["config"] or str(SHARE / "config" / f"{default_name(scenario)}.yaml")
    estimator = IncludeLaunchDescription(
        str(SHARE / "launch" / "estimator.launch.py"),
        launch_arguments=[("config", config), ("use_state_file", "false")],
    )
    # Two simulated robots have the same frame names, so each needs a TF tree of its own.
    own_tf = [SetRemap("/tf", "tf"), SetRemap("/tf_static", "tf_static")]
    nodes = [estimator, simulator]
    if IfCondition(arguments["rviz"]).evaluate(context):
        nodes.append(rviz(namespace))
    return [GroupAction([*own_tf, *nodes])]


def seed(text: str) -> int | None:
    try:
        return int(text) if text else None
    except ValueError:
        raise InputError(f"seed is '{text}'. Give a whole number, such as seed:=1.") from None


def rviz(namespace: str | None) -> Node:
    try:
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        raise InputError("RViz is not installed. Install rviz2, or leave out rviz:=true.") from None
    layout = str(SHARE / "config" / "estimator.rviz")
    return Node(package="rviz2", executable="rviz2", namespace=namespace, arguments=["-d", layout])
