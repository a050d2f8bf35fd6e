"""The node with a sensor of each type that needs no wheels, on real DDS."""

from support.ros_bench import DATUM

from kalman_estimator.ros.endpoints import interface
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

KINDS = ("twist", "gnss_velocity", "odometry", "heading")


def test_each_is_subscribed_to_fused_and_reported(bench):
    sensors = {"uwb": None, "gyro": None, "wheels": None}
    sensors |= {kind: {"type": kind, "rate": 5} for kind in KINDS}
    scenario = load_scenario({"sensors": sensors, "motion": {"start": [0, 0, 2.0]}})
    records = [record for record in simulate(scenario, 3) if record[1] != "cmd_accel"]
    for _, topic, kind, _ in records:
        if topic != "/tf_static":
            bench.publisher(interface(kind), topic)
    bench.estimator(sensors=estimator_parameters(scenario)["sensors"], datum=DATUM)
    bench.watch()
    bench.play(records)
    statuses = bench.diagnostics()
    for kind in KINDS:
        assert statuses[f"sensors.{kind}"].message.startswith("in use")
        assert int(statuses[f"sensors.{kind}"].values["fused"]) >= 10
