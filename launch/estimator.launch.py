"""The estimator alone, for inclusion in a robot's stack."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from kalman_estimator.errors import InputError
from launch import Action, LaunchContext, LaunchDescription

ARGUMENTS = {
    "namespace": "The node's namespace",
    "namespace_tf": "true puts tf and tf_static in the namespace, as Nav2 does",
    "use_sim_time": "Follow /clock; if empty, the configuration file decides",
    "autostart": "Start without a lifecycle manager; if empty, the configuration file decides",
    "use_state_file": "false leaves the configuration's state_file alone, as a replay must",
}
SWITCHES = {"": None, "true": True, "1": True, "false": False, "0": False}
OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]


def generate_launch_description() -> LaunchDescription:
    actions = [
        *[
            DeclareLaunchArgument(name, default_value="", description=description)
            for name, description in ARGUMENTS.items()
        ],
        DeclareLaunchArgument(
            "publish_tf",
            default_value="",
            description="The transforms to broadcast; if empty, the configuration file decides.",
            choices=["", "map", "odom", "both", "none"],
        ),
        OpaqueFunction(function=estimator),
    ]
    config = DeclareLaunchArgument("config", description="The estimator's configuration file")
    # Outside a group, our defaults would stay set for whatever is included next.
    return LaunchDescription([config, GroupAction(actions)])


def estimator(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    # Being absolute also keeps ROS from reading a name such as 1e3 as a number.
    config = Path(arguments["config"]).expanduser().absolute()
    if not config.is_file():
        raise InputError(f"There is no file {config}. Give a configuration as config:=FILE.")

    parameters = {
        "config_file": ParameterValue(str(config), value_type=str),
        "use_sim_time": switch(arguments, "use_sim_time"),
        "autostart": autostart(arguments),
        "publish_tf": arguments["publish_tf"] or None,
    }
    if switch(arguments, "use_state_file") is False:
        parameters["state_file"] = ParameterValue("", value_type=str)
    return [
        Node(
            package="kalman_estimator",
            executable="estimator_node",
            name="kalman_estimator",
            namespace=namespace(arguments),
            parameters=[{name: value for name, value in parameters.items() if value is not None}],
            remappings=OWN_TF if switch(arguments, "namespace_tf") else None,
            output="screen",
        )
    ]


def switch(arguments: dict[str, str], name: str) -> bool | None:
    try:
        return SWITCHES[arguments[name].lower()]
    except KeyError:
        raise InputError(f"{name} is '{arguments[name]}'. Give true or false.") from None


def autostart(arguments: dict[str, str]) -> bool | None:
    """Beside Nav2's `params_file`, true is Nav2's too, and means that its managers start nodes."""
    wanted = switch(arguments, "autostart")
    return None if wanted and "params_file" in arguments else wanted


def namespace(arguments: dict[str, str]) -> str | None:
    """A stack like Nav2's has often pushed the namespace that its argument names."""
    pushed = arguments.get("ros_namespace", "")
    wanted = arguments["namespace"]
    return None if not wanted or pushed.endswith(f"/{wanted}") else wanted
