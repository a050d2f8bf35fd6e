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
)
from launch.events.process import ProcessExited

from kalman_estimator.errors import InputError
from kalman_estimator.yaml_file import read_yaml
from launch import Action, LaunchContext, LaunchDescription

OUTPUTS = ["odometry/filtered", "odometry/local", "gnss/filtered", "gnss/datum"]
CLOCK_HZ = 200  # the estimator's timer cannot tick faster than the clock
DISCOVERY_SECONDS = 3


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play"),
            DeclareLaunchArgument("config", description="The estimator's configuration file"),
            DeclareLaunchArgument(
                "namespace", default_value="", description="The robot's namespace in the bag"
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
    )


def replay(context: LaunchContext) -> list[Action]:
    command = player_command(context.launch_configurations)
    # The recorded /tf is set aside whole, as it may hold map→odom, so the estimator gives both.
    estimator = IncludeLaunchDescription(
        str(Path(__file__).with_name("estimator.launch.py")),
        launch_arguments={
            "config": context.launch_configurations["config"],
            "use_sim_time": "true",
            "autostart": "true",
            "publish_tf": "both",
        }.items(),
    )
    return [GroupAction([estimator]), ExecuteProcess(cmd=command, output="screen", on_exit=finish)]


def player_command(arguments: dict[str, str]) -> list[str]:
    bag = Path(arguments["bag"]).expanduser().absolute()
    if bag.name == "metadata.yaml":
        bag = bag.parent
    if not (bag.is_file() or (bag / "metadata.yaml").is_file()):
        raise InputError(f"There is no bag at {bag}. Give a bag's folder or file as bag:=PATH.")

    outputs = [Path("/", arguments["namespace"], topic) for topic in OUTPUTS]
    return [
        *["ros2", "bag", "play", str(bag), "--disable-keyboard-controls"],
        *["--rate", str(rate(arguments["rate"])), "--delay", str(DISCOVERY_SECONDS)],
        *(players_clock(bag) if arguments["clock"] == "player" else []),
        "--remap",
        *[f"{topic}:=/recorded{topic}" for topic in [*outputs, "/diagnostics", "/tf"]],
    ]


def players_clock(bag: Path) -> list[str]:
    """Leaves a recorded /clock out. A remapping would move the player's own clock too."""
    clock = ["--clock", str(CLOCK_HZ)]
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
