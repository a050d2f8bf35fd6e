"""From robot_localization's files to a draft of a configuration, and its text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.migration import settings
from kalman_estimator.offline.migration.files import read_nodes
from kalman_estimator.offline.migration.geodetic import place_map
from kalman_estimator.offline.migration.inputs import read_inputs
from kalman_estimator.offline.migration.launching import launch_changes
from kalman_estimator.offline.migration.leftovers import list_leftovers
from kalman_estimator.offline.migration.model import choose_model
from kalman_estimator.offline.migration.roles import assign_roles
from kalman_estimator.offline.migration.sensors import Sensors
from kalman_estimator.offline.migration.stack import Stack, find_stack
from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.text import STEP, comment, draft_text


class Migration(NamedTuple):
    draft: Draft
    launch_changes: list[str]

    def report(self) -> Iterator[str]:
        """All that the user should hear. The file says the same in its comments."""
        draft = self.draft
        used = ", ".join(
            f"{each.values['topic']} as {name}" for name, each in draft.enabled.items()
        )
        yield f"note: Using {used}."
        yield from (f"left out: {what}: {why}." for what, why in sorted(draft.left_out.items()))
        for text, is_warning in sorted(draft.remarks, key=lambda each: each.is_warning):
            yield f"{'warning' if is_warning else 'note'}: {text}"
        yield from (f"launch file: {change}" for change in self.launch_changes)

    def text(self) -> str:
        lines = ["", "# In the launch file:"]
        for change in self.launch_changes:
            lines += comment(change, "", STEP)
        return draft_text(self.draft) + "\n".join(lines) + "\n"


def migrate(paths: Sequence[Path], out: Path, wanted: Sequence[str] = ()) -> Migration:
    """`wanted` names the nodes or the namespace to take, where the files hold several robots."""
    draft = Draft(command="migrate", source=" and ".join(map(str, paths)))
    stack = find_stack([node for path in paths for node in read_nodes(path)], wanted, draft.source)
    inputs = read_inputs(stack, draft)
    model = choose_model(stack, inputs, draft)
    roles = assign_roles(inputs, stack, model)
    sensors = Sensors(roles, model, stack.navsat, draft)

    settings.choose_drive(roles, model, draft)
    settings.name_frames(stack, draft)
    settings.choose_transforms(stack, draft)
    settings.carry_timing(stack, draft)
    if sensors.has_fixes:
        place_map(stack.navsat, draft)
    sensors.add_all()
    if model.imu:
        draft.let_drive(model.imu.topic)
    settings.choose_start(stack, sensors.has_fixes, draft)
    settings.add_control(stack, draft)
    check(draft)

    if stack.navsat and not sensors.has_fixes:
        leave_navsat(stack, draft)
    for guess in dict.fromkeys(guess for node in stack.nodes for guess in node.guesses):
        draft.remark("", f"Guess: {guess}")
    list_leftovers(stack, draft)
    return Migration(draft, list(launch_changes(stack, draft, out)))


def leave_navsat(stack: Stack, draft: Draft) -> None:
    draft.left_out["navsat_transform"] = "no filter seems to fuse its output"
    if stack.navsat not in stack.filters:
        stack.navsat = None
    draft.add("gnss", "gnss", "gps/fix", enabled=False)
    draft.remark("gps/fix", "GNSS is commented out, as the old filters seem not to have used it.")


def check(draft: Draft) -> None:
    """Builds the filter as the node will, so that no file is written that it would refuse."""
    if not draft.enabled:
        reasons = "".join(f" {topic}: {why}." for topic, why in draft.left_out.items())
        raise InputError(f"{draft.source} has no input that can be used.{reasons}")
    try:
        Fusion(load_config(draft.values()))
    except InputError as error:
        raise InputError(f"{draft.source} gives no valid configuration: {error}") from None
