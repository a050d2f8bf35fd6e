"""Small simulated bags, and `tune` as a command."""

from support.replays import write_config

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import read_config
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.offline.bags.writer import write_bag
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

# The fewest readings that pin a σ down to a few percent.
CART = {
    "model": "track",
    "truth": {"rate": 2},
    "sensors": {"gnss": None, "wheels": {"rate": 10}, "sonar": {"rate": 10, "sigma": 0.05}},
}
RTK = {"sigma": 0.02, "drift": 0.01, "status": 2, "outlier_share": 0}


def rover(motion=None, **sensors):
    """RTK, wheels and an IMU, with these changes."""
    usual = {"uwb": None, "gnss": dict(RTK), "wheels": {"rate": 10}, "gyro": {"rate": 20}}
    merge(usual, sensors)
    return {"motion": motion or {}, "truth": {"rate": 2}, "sensors": usual}


def drive(path, scenario, duration, seed=0, tf_static=False):
    """Writes the bag, and returns parameters that name its sensors but not their mountings."""
    scenario = load_scenario(scenario, seed=seed)
    unwanted = ("/cmd_accel", *["/tf_static"] * (not tf_static))
    write_bag(path, (each for each in simulate(scenario, duration) if each[1] not in unwanted))
    values = estimator_parameters(scenario) | {"frequency": 2}
    values.pop("control", None)
    for sensor in values["sensors"].values():
        for key in ("xyz", "rpy"):
            sensor.pop(key, None)
    return values


def tune_command(*words):
    return main(["tune", *map(str, words)])


def tuned(bag, values, *flags):
    config, out = write_config(bag.with_name("old.yaml"), values), bag.with_name("new.yaml")
    assert tune_command(bag, "--config", config, "--out", out, *flags) == 0
    return read_config(out)


def rows_of(capsys):
    """The lines that were printed, by the setting that they begin with."""
    lines = capsys.readouterr().out.splitlines()
    return {line.partition("  ")[0]: line for line in lines}
