"""The estimator alone, for inclusion in a robot's stack."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from kalman_estimator.errors import InputError
from launch import Action, LaunchContext, LaunchDescription

SWITCH = ["", "true", "false", "True", "False"]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The estimator's configuration file"),
            DeclareLaunchArgument(
                "namespace", default_value="", description="The node's namespace"
            ),
            override("use_sim_time", "Follow /clock", SWITCH),
            override("autostart", "Start without a lifecycle manager", SWITCH),
            override(
                "publish_tf", "The transforms to broadcast", ["", "map", "odom", "both", "none"]
            ),
            OpaqueFunction(function=estimator),
        ]
    )


def override(name: str, meaning: str, choices: list[str]) -> DeclareLaunchArgument:
    description = f"{meaning}; if empty, the configuration file decides."
    return DeclareLaunchArgument(name, default_value="", description=description, choices=choices)


def estimator(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    # Being absolute also keeps ROS from reading a name such as 1e3 as a number.
    config = Path(arguments["config"]).expanduser().absolute()
    if not config.is_file():
        raise InputError(f"There is no file {config}. Give a configuration as config:=FILE.")

    parameters = {"config_file": ParameterValue(str(config), value_type=str)}
    for switch in ("use_sim_time", "autostart"):
        if arguments[switch]:
            parameters[switch] = arguments[switch].lower() == "true"
    if arguments["publish_tf"]:
        parameters["publish_tf"] = arguments["publish_tf"]
    return [
        Node(
            package="kalman_estimator",
            executable="estimator_node",
            name="kalman_estimator",
            namespace=arguments["namespace"] or None,
            parameters=[parameters],
            output="screen",
        )
    ]
