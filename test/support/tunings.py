"""Small simulated bags, and `tune` as a command."""

from support.replays import write_config

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import read_config
from kalman_estimator.offline.bags.writer import write_bag
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

# The fewest readings that pin a σ down to a few percent.
CART = {
    "model": "track",
    "truth": {"rate": 2},
    "sensors": {"gnss": None, "wheels": {"rate": 10}, "sonar": {"rate": 10, "sigma": 0.05}},
}


def drive(path, scenario, duration, seed=0):
    """Writes the bag, and returns parameters that name its sensors."""
    scenario = load_scenario(scenario, seed=seed)
    write_bag(path, (each for each in simulate(scenario, duration) if each[1] != "cmd_accel"))
    values = estimator_parameters(scenario) | {"frequency": 2}
    del values["control"]
    return values


def tune_command(*words):
    return main(["tune", *map(str, words)])


def tuned(bag, values, *flags):
    config, out = write_config(bag.with_name("old.yaml"), values), bag.with_name("new.yaml")
    assert tune_command(bag, "--config", config, "--out", out, *flags) == 0
    return read_config(out)
