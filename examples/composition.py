"""Two simulated robots, each with its estimator, in one process and one executor."""

from pathlib import Path

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from kalman_estimator.ros import EstimatorNode, SimulatorNode

CONFIG = Path(__file__).parent.parent / "config"
# Both robots call their frames odom and base_link, so each needs a TF tree of its own.
OWN_TF = ["--ros-args", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]

rclpy.init()
executor = SingleThreadedExecutor()
listener = rclpy.create_node("listener")
executor.add_node(listener)
estimates = {"rover": [], "shuttle": []}

for robot, model in {"rover": "planar", "shuttle": "track"}.items():
    options = {"namespace": robot, "cli_args": OWN_TF}
    scenario = [Parameter("model", value=model)]
    settings = [
        Parameter("config_file", value=str(CONFIG / f"{model}.yaml")),
        Parameter("frequency", value=10),
    ]
    executor.add_node(SimulatorNode(parameter_overrides=scenario, **options))
    executor.add_node(EstimatorNode("localiser", parameter_overrides=settings, **options))
    listener.create_subscription(
        Odometry, f"{robot}/odometry/filtered", estimates[robot].append, 10
    )

while min(map(len, estimates.values())) < 10:
    executor.spin_once()
for robot, messages in estimates.items():
    position = messages[-1].pose.pose.position
    print(f"{robot} is at x {position.x:.2f}, y {position.y:.2f}")

for node in executor.get_nodes():
    node.destroy_node()
rclpy.shutdown()
