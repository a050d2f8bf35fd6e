"""Prints docs/configuration.md, whose tables come from the schema. A test keeps the two equal."""

import dataclasses
import typing

from kalman_estimator import schema
from kalman_estimator.config import Config, SensorSettings
from kalman_estimator.estimator import configuration, history, setup
from kalman_estimator.sensors import beacon_range
from kalman_estimator.sensors.channels.distance import MOST_IN_VIEW
from kalman_estimator.sensors.registry import SENSOR_TYPES
from kalman_estimator.yaml_file import MAX_BYTES

INTRODUCTION = """\
# Configuration

<!-- Made by: ./run exec python docs/generate_configuration.py > docs/configuration.md -->

One ROS 2 parameter file serves the node and the tools. Only `sensors` is required, and
`kalman-estimator init BAG --out robot.yaml` writes it for you. [Recipes](recipes.md) has examples.

```yaml
/**:
  ros__parameters:
    sensors:
      gnss: {type: gnss, topic: gnss/fix}
      wheels: {type: wheel_odometry, topic: wheel/odometry}
      gyro: {type: imu, topic: imu}
```

The section may be `/**` or the node's name. The tools and `config_file` also take the keys with
no section around them. An unknown key or an invalid value is an error. A relative topic follows the
node's namespace. GNSS together with beacons or a `pose` position needs a `datum`. Keys marked
*live* can [change while the node runs](topics.md#parameters).

The tools know no namespace, so they refuse a file with sections for both `/a/kalman_estimator` and
`/b/kalman_estimator`: give them a copy with only one. A node takes the section that is its own.
"""
NOISE = """\
A sensor's noise starts from its `sigma`, or else the message's covariance times `sigma_scale`².
If that covariance is zero, negative, NaN, implausibly small or not symmetric, the node warns once.
It then uses the last good one, or else the fallback σ that is given for each type below. A huge
variance is [a marker](drivers.md#markers) for "not measured".
"""
LIMITS = {
    "Sensors": configuration.MOST_SENSORS,
    "Beacons of one sensor": beacon_range.MOST_BEACONS,
    "The same, with a topic each": beacon_range.MOST_TOPICS,
    "States, which grow by 1 to 27 with each sensor": setup.MOST_STATES,
    "Bytes in a configuration file": MAX_BYTES,
}


def describe(key: schema.Key) -> str:
    rules, notes = key.rules, []
    if typing.get_origin(key.kind) is typing.Literal:
        notes.append(f"One of {', '.join(f'`{each}`' for each in typing.get_args(key.kind))}.")
    bounds = {"above": rules.above, "at least": rules.at_least, "at most": rules.at_most}
    if words := [f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None]:
        notes.append(f"{', '.join(words).capitalize()}.")
    return " ".join([rules.help, *notes, *["*Live.*"] * rules.live])


def shown(default: object) -> str:
    if default is schema.REQUIRED:
        return "required"
    text = f"[{', '.join(default)}]" if isinstance(default, tuple) else str(default)
    return "" if default is None else f"`{text.lower()}`"


def rows(settings: type, prefix: str = "", known: dict[str, schema.Key] | None = None) -> list[str]:
    found = []
    for name, key in schema.keys(settings).items():
        if dataclasses.is_dataclass(key.kind):
            found += rows(key.kind, f"{name}.")
        elif (known or {}).get(name) != key:
            cells = [f"`{prefix}{name}`", shown(key.default), key.rules.unit, describe(key)]
            found.append(f"| {' | '.join(cells)} |")
    return found


def table(lines: list[str]) -> str:
    return "\n".join(
        ["| Key | Default | Unit | Meaning |", "| --- | --- | --- | --- |", *lines, ""]
    )


def page() -> str:
    parts = [INTRODUCTION, "## The estimator\n", table(rows(Config))]
    parts += ["## Every sensor\n", table(rows(SensorSettings)), NOISE]
    for name, sensor in SENSOR_TYPES.items():
        messages = " or ".join(f"`{each.rsplit('/', 1)[1]}`" for each in sensor.message_types)
        models = ", ".join(f"`{each}`" for each in sensor.models)
        parts += [f"### `{name}`\n", f"{sensor.__doc__}\n\nReads {messages}. For {models}.\n"]
        own = rows(sensor.settings_type, known=schema.keys(SensorSettings))
        parts.append(table(own) if own else "It has no keys of its own.\n")
    limits = "".join(f"| {what} | {most:,} |\n" for what, most in LIMITS.items())
    parts += ["## Limits\n", f"| Refused beyond | At most |\n| --- | --- |\n{limits}"]
    parts.append(
        f"The history holds at most {history.CAPACITY:,} positions, ranges and headings. The last "
        f"{MOST_IN_VIEW} beacons that a sensor\nheard have states of their own.\n"
    )
    return "\n".join(parts)


if __name__ == "__main__":
    print(page(), end="")
