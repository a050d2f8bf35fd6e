"""Plays a bag into the estimator on simulated time, and ends with the bag."""

import os
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.events.process import ProcessExited

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.parameter_file import NODE_NAME, read_parameters
from kalman_estimator.yaml_file import read_yaml
from launch import Action, LaunchContext, LaunchDescription

OUTPUTS = ["odometry/filtered", "odometry/local", "gnss/filtered", "gnss/datum"]
CLOCK_HZ = 200.0  # of simulated time; the estimator's timer cannot tick faster than the clock
DISCOVERY_SECONDS = 2.0  # with the two service calls, longer than DDS needs to connect the topics


def generate_launch_description() -> LaunchDescription:
    required = [
        DeclareLaunchArgument("bag", description="The bag to play"),
        DeclareLaunchArgument("config", description="The estimator's configuration file"),
    ]
    actions = [
        DeclareLaunchArgument(
            "namespace", default_value="", description="The robot's namespace in the bag"
        ),
        DeclareLaunchArgument(
            "namespace_tf",
            default_value="false",
            description="true if the bag's tf and tf_static are in the namespace, as with Nav2",
        ),
        DeclareLaunchArgument("rate", default_value="1.0", description="Playback speed"),
        DeclareLaunchArgument(
            "clock",
            default_value="player",
            choices=["player", "recorded"],
            description="Time from the bag's receive times, or from its own /clock topic.",
        ),
        OpaqueFunction(function=replay),
    ]
    return LaunchDescription([*required, GroupAction(actions)])


def replay(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    namespace = Path("/", arguments["namespace"] or arguments.get("ros_namespace", ""))
    node = str(namespace / NODE_NAME)
    config = load_config(read_parameters(Path(arguments["config"]).expanduser(), node))
    clock_hz = max(CLOCK_HZ, 2 * config.frequency)
    command = player_command({**arguments, "namespace": str(namespace)}, clock_hz)
    # The recorded /tf is set aside whole, so the estimator gives odom→base as well.
    estimator = IncludeLaunchDescription(
        str(Path(__file__).with_name("estimator.launch.py")),
        launch_arguments={
            "config": arguments["config"],
            "namespace": str(namespace),
            "use_sim_time": "true",
            "autostart": "true",
            "use_state_file": "false",
            "publish_tf": "odom" if config.publish_tf == "odom" else "both",
        }.items(),
    )
    # The player waits paused, because with --delay its clock would run on and then jump back.
    resume = call("/rosbag2_player/resume", "rosbag2_interfaces/srv/Resume")
    soon = TimerAction(period=DISCOVERY_SECONDS, actions=[resume])
    return [
        GroupAction([estimator]),
        ExecuteProcess(cmd=command, output="screen", on_exit=finish),
        call(f"{node}/get_state", "lifecycle_msgs/srv/GetState", soon),
    ]


def call(service: str, kind: str, *then: Action) -> Action:
    """Waits for the service, calls it, and goes on."""

    def go_on(caller: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if caller.returncode != 0:
            raise InputError(f"Cannot call {service}. Check that ros2service is installed.")
        return list(then)

    return ExecuteProcess(cmd=["ros2", "service", "call", service, kind], on_exit=go_on)


def player_command(arguments: dict[str, str], clock_hz: float = CLOCK_HZ) -> list[str]:
    bag = Path(arguments["bag"]).expanduser().absolute()
    if bag.name == "metadata.yaml":
        bag = bag.parent
    if not (bag.is_file() or (bag / "metadata.yaml").is_file()):
        raise InputError(f"There is no bag at {bag}. Give a bag's folder or file as bag:=PATH.")

    speed = rate(arguments["rate"])
    outputs = [str(Path("/", arguments["namespace"], topic)) for topic in [*OUTPUTS, "tf"]]
    set_aside = dict.fromkeys([*outputs, "/diagnostics", "/tf"])
    return [
        *["ros2", "bag", "play", str(bag), "--disable-keyboard-controls"],
        *["--rate", str(speed), "--start-paused"],
        *(players_clock(bag, clock_hz * speed) if arguments["clock"] == "player" else []),
        "--remap",
        *[f"{topic}:=/recorded{topic}" for topic in set_aside],
    ]


def players_clock(bag: Path, wall_hz: float) -> list[str]:
    """Leaves a recorded /clock out. A remapping would move the player's own clock too."""
    clock = ["--clock", f"{wall_hz:g}"]
    if os.environ.get("ROS_DISTRO") != "humble":
        return [*clock, "--exclude-topics", "/clock"]
    # Humble's player can only be told what to include.
    if bag.is_file():
        raise InputError(f"On Humble, give the folder that holds {bag.name} and its metadata.yaml.")
    metadata = read_yaml(bag / "metadata.yaml")["rosbag2_bagfile_information"]
    topics = [entry["topic_metadata"]["name"] for entry in metadata["topics_with_message_count"]]
    return [*clock, "--topics", *[topic for topic in topics if topic != "/clock"]]


def rate(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise InputError(f"rate is '{text}'. Give a number above 0, such as rate:=2.")


def finish(player: ProcessExited, context: LaunchContext) -> Action:
    if player.returncode != 0 and not context.is_shutdown:
        raise InputError("ros2 bag play failed. Its own message is above.")
    return Shutdown(reason="the bag has ended")
