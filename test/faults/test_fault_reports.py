"""A fault is named with its sensor, its start and its end, and no other sensor is blamed."""

from itertools import pairwise

import pytest
import situations
from support import drives
from support.faults import robot, spoiled
from support.replays import parameters, replayed

from kalman_estimator.offline.report.verdict import verdict
from kalman_estimator.offline.results.metrics import metrics_of
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.sim import START_NS, load_scenario, simulate

RTK = {"sigma": 0.02}
LEGS = [(1.5, 0.4), (0.7, -0.4)] * 6
WEAVE = {"legs": [{"duration": 4, "speed": speed, "yaw_rate": turn} for speed, turn in LEGS]}
DEAD = {"decoupled": [{"start": 18, "end": 26}]}
STEP = {"start": 18, "end": 26, "sigma": 0.02, "offset": [3, 0, 0]}
FAULTS = {
    "slip": ("wheels", {"wheels": {"slips": [[18, 26]]}}),
    "dead wheels": ("wheels", {"wheels": DEAD}),
    "stuck gyro": ("gyro", {"gyro": {"frozen": [[18, 26]]}}),
    "frozen receiver": ("gnss", {"gnss": {**RTK, "frozen": [[18, 26]]}}),
    "false fix": ("gnss", {"gnss": {**RTK, "phases": [STEP]}}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_start_and_end(fault):
    faulty, changes = FAULTS[fault]
    run = spoiled(None, 40, {"control": None}, **{"gnss": RTK, "motion": WEAVE, **changes})
    assert {name for name, health in run.sensors.items() if health.faults} == {faulty}
    faults = run.sensors[faulty].faults
    # A stuck gyro is right until the turn changes.
    assert (min(each.start for each in faults) - START_NS) / 1e9 == pytest.approx(19, abs=1.5)
    assert (max(each.end for each in faults) - START_NS) / 1e9 == pytest.approx(25.5, abs=2)
    assert run.said(f"{faulty}: back to normal")
    assert run.sensors[faulty].summary == "in use"
    assert run.rmse() < 0.1


@pytest.mark.parametrize("seed", [80, 81])
def test_a_fault_that_was_not_over_after_all_stays_one_fault(seed):
    # A gyro of the wrong sign is right on every straight.
    parameters, records, _ = situations.prepare("gyro_wrong_sign", seed)
    run = drives.run(parameters, records)
    faults = run.sensors["gyro"].faults
    assert faults[-1].is_on and run.said("gyro: back to normal")
    assert all(earlier.end < later.start for earlier, later in pairwise(faults))
    told = ["back to normal" in text for text in run.said("gyro: ")]
    assert not any(earlier and later for earlier, later in pairwise(told))


def test_a_fault_that_returns_soon_is_told_once_the_log_may_repeat_it():
    stuck = {"frozen": [[18, 26], [34, 99]]}
    run = spoiled(None, 55, gnss=RTK, motion={"legs": WEAVE["legs"] * 2}, gyro=stuck)
    told = ["back to normal" in text for text in run.said("gyro: ")]
    assert told == [False, True, False]


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_robot_has_no_fault(seed):
    run = spoiled(None, 40, seed=seed, gnss=RTK)
    assert not any(each.faults for each in (run.overall, *run.sensors.values()))
    assert run.overall.wheel_slip < 0.1


def test_a_supervisor_sees_wheel_slip_while_it_lasts():
    run = spoiled(None, 20, gnss=RTK, motion=WEAVE, wheels={"slips": [[18, 26]]})
    assert run.overall.wheel_slip > 0.95
    assert "slip" in run.sensors["wheels"].summary


def test_the_report_and_the_metrics_give_its_times():
    scenario = robot(gnss=RTK, motion=WEAVE, wheels={"slips": [[18, 26]]})
    study = Study("drive", replayed(simulate(load_scenario(scenario), 35), parameters(scenario)))
    (fault,) = metrics_of(study)["sensors"]["wheels"]["faults"]
    assert (fault["kind"], fault["quantity"], fault["ongoing"]) == ("slip", "speed", False)
    assert [fault[key] - START_NS / 1e9 for key in ("start", "end")] == pytest.approx(
        [18, 26], abs=2
    )
    assert any(each.text.startswith("wheels, from 18 s to 2") for each in verdict(study))


def test_two_sources_that_count_from_different_origins_are_named():
    sound, apart = (
        drives.drive({"model": "track"}, 20, {"sensors": {"sonar": {"wall": wall}}}, seed=1)
        for wall in (0.0, 6.0)
    )
    assert len(apart.said("from the other sources")) == 1 and not sound.said("other sources")
