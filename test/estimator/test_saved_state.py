"""A restart from a state file: at once where nothing has changed, and no slower where it has."""

import functools
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.drives import run
from support.faults import robot

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import HEADING_KNOWN, YAW
from kalman_estimator.estimator.saved_state import restore, snapshot
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

WAIT = 5  # s in the dock
RECEIVERS = {"rtk": {"sigma": 0.02, "xyz": [0.3, 0, 0]}, "plain": {}}
# Version 1 of the format, which every later release must open.
RELEASED = """{"format": "kalman_estimator state", "version": 1,
 "robot": {"model": "planar", "drive": "differential",
   "sensors": {"gnss": ["gnss", "fix"], "wheels": ["wheel_odometry", "odom"]}},
 "datum": [50.0, 10.0, 100.0], "map_yaw": 0.0,
 "pose": {"x": 3.0, "y": -2.0, "yaw": 1.0, "position_sigma": 0.02, "yaw_sigma": 0.01},
 "calibration": {"sideslip": [0.001, 0.004], "pivot": [0.02, 0.01], "wheels delay": [0.25, 0.01],
   "wheels speed scale": [0.04, 0.001], "wheels speed offset": [0.001, 0.001],
   "wheels yaw_rate scale": [-0.1, 0.01], "wheels yaw_rate offset": [0.001, 0.001]}}"""
SMALL = {
    "sensors": {
        "gnss": {"type": "gnss", "topic": "fix"},
        "wheels": {"type": "wheel_odometry", "topic": "odom"},
    }
}


def mow(receiver, duration, motion, seed, saved=None, scale_error=0.05, **more):
    wheels = {"scale_error": scale_error}
    changes = robot(gnss=RECEIVERS[receiver], wheels=wheels, motion=motion, **more)
    scenario = load_scenario(changes, seed=seed)
    parameters = estimator_parameters(scenario)
    prepare = (lambda fusion: restore(fusion, saved)) if saved else None
    return run(parameters, list(simulate(scenario, duration)), prepare=prepare)


@functools.cache
def docked(receiver):
    """The text of the state file, and the true pose."""
    first = mow(receiver, 45, {"parked": [[40, 99]]}, seed=0)
    return json.dumps(snapshot(first.fusion)), first.truth[-1, :3]


def restarted(receiver, change, seed, warm=True):
    saved, pose = docked(receiver)
    motion = {"start": (pose + change).tolist(), "parked": [[0, WAIT]]}
    return mow(receiver, WAIT + 15, motion, seed, saved if warm else None)


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_in_its_dock_it_knows_its_heading_and_calibration_at_once(receiver):
    warm = restarted(receiver, 0.0, seed=1)
    waiting = warm.during(0, WAIT)
    assert warm.rows[waiting, HEADING_KNOWN].all()
    assert np.abs(warm.errors[waiting, YAW]).max() < math.radians(3)
    assert warm.rmse(0) < restarted(receiver, 0.0, seed=1, warm=False).rmse(0)
    early = mow(receiver, 1, {"parked": [[0, 9]]}, 1, docked(receiver)[0])
    scale, sigma = early.sensors["wheels"].quantities["speed"].calibration["scale"]
    assert 0.02 < scale < 0.05 + 3 * sigma


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("change", [(15, -8, 2.0), (0, 0, 2.5), (0.5, 0, -0.8)])
def test_a_robot_that_was_moved_while_off_recovers_as_from_a_cold_start(receiver, change):
    def settled(drive):
        wrong = (np.abs(drive.errors[:, YAW]) > math.radians(15)) | (drive.distances > 2.0)
        return drive.t[wrong].max(initial=0.0)

    warm, cold = ([restarted(receiver, change, seed, w) for seed in (1, 2)] for w in (True, False))
    # Where the fixes cannot show that it was moved, the saved heading must first be outweighed.
    grace = 0.5 if receiver == "rtk" or change[0] > 10 else 3.0
    assert np.mean([settled(each) for each in warm]) < np.mean([settled(e) for e in cold]) + grace
    assert all(each.distances[each.during(1, WAIT)].max() < 2.5 for each in warm)


def test_the_released_format_opens_whole():
    fusion = Fusion(load_config(SMALL))
    assert restore(fusion, RELEASED) == ["calibration", "datum", "pose"]
    saved, again = json.loads(RELEASED), snapshot(fusion)
    assert list(again["datum"]) == saved["datum"]
    assert [again["pose"][key] for key in ("x", "y", "yaw")] == pytest.approx([3.0, -2.0, 1.0])
    values = [{key: each[0] for key, each in it["calibration"].items()} for it in (saved, again)]
    assert values[1] == pytest.approx(values[0])


@pytest.mark.parametrize(
    "change", [{"datum": [51, 10, 0]}, {"map_yaw": 1.0}, {"initial_pose": [0, 0, 0]}]
)
def test_the_configuration_outranks_the_saved_pose(change):
    assert "pose" not in restore(Fusion(load_config(SMALL | change)), RELEASED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "damaged"),
        (RELEASED[:200], "damaged"),
        (b"\xff\xfe\x00", "damaged"),
        ("[" * 100_000, "damaged"),
        ("[]", "no state file"),
        (RELEASED.replace('"version": 1', '"version": 2'), "version"),
        (RELEASED.replace('"odom"', '"other"'), "other sensors"),
        (RELEASED.replace("3.0", "NaN"), "damaged"),
        (RELEASED.replace("50.0", "500.0"), "damaged"),
        (RELEASED.replace("[0.25, 0.01]", '"late"'), "damaged"),
        (RELEASED.replace('"pose"', '"nose"'), "damaged"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_named_and_changes_nothing(text, cause):
    fusion = Fusion(load_config(SMALL))
    with pytest.raises(InputError, match=cause):
        restore(fusion, text)
    assert snapshot(fusion) == snapshot(Fusion(load_config(SMALL)))


def test_a_mounting_that_comes_late_does_not_cost_the_saved_state():
    def late_mounting(records):
        static, *rest = sorted(records, key=lambda record: record[1] != "/tf_static")
        return [*rest[:40], (rest[40][0], *static[1:]), *rest[40:]]

    saved, pose = docked("rtk")
    scenario = load_scenario(
        robot(gnss=RECEIVERS["rtk"], motion={"start": pose.tolist(), "parked": [[0, 9]]})
    )
    parameters = estimator_parameters(scenario)
    for key in ("xyz", "rpy"):
        del parameters["sensors"]["gnss"][key]
    records = late_mounting(list(simulate(scenario, 3)))
    drive = run(parameters, records, prepare=lambda fusion: restore(fusion, saved))
    assert drive.fusion.resets == 1 and abs(drive.errors[-1, YAW]) < math.radians(3)


def test_a_mounting_that_comes_after_it_has_left_does_not_put_it_back_in_the_dock():
    saved, pose = docked("rtk")
    drive = mow("rtk", 10, {"start": pose.tolist()}, 1, saved)
    fusion = drive.fusion
    fusion.sources[0].remounted = lambda: True
    fusion.receive_static(SimpleNamespace(transforms=[]))
    assert fusion.resets == 1 and not fusion.engine.state.located


@pytest.mark.parametrize("turn", [0.3, 3.0])
def test_a_heading_sensor_outranks_the_saved_heading(turn):
    heading, parked = {"type": "heading"}, {"parked": [[0, 99]], "start": [0, 0, 0.5]}
    saved = json.dumps(snapshot(mow("rtk", 4, parked, 0, two=heading).fusion))
    drive = mow("rtk", 4, parked | {"start": [0, 0, 0.5 + turn]}, 1, saved, two=heading)
    assert np.abs(drive.errors[drive.during(1), YAW]).max() < math.radians(1)
    assert not drive.sensors["two"].faults


def test_wheels_that_were_repaired_are_learned_again():
    first = mow("plain", 50, {"parked": [[45, 99]]}, 0, scale_error=0.3)
    motion = {"start": first.truth[-1, :3].tolist()}
    drive = mow("plain", 30, motion, 1, json.dumps(snapshot(first.fusion)), scale_error=0.0)
    assert abs(drive.sensors["wheels"].quantities["speed"].calibration["scale"][0]) < 0.06
    assert drive.coverage() >= 0.85
