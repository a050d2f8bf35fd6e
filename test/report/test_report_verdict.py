"""The verdict names the faults that the simulator put in, and no others."""

import re

import numpy as np
import pytest
from support.replays import parameters, replayed

from kalman_estimator.notices import OK, WARN
from kalman_estimator.offline.report.verdict import blamed, verdict
from kalman_estimator.offline.report.verdict.exclusions import is_beyond_chance
from kalman_estimator.offline.results.tables import LEVER
from kalman_estimator.offline.scoring.errors import Rules
from kalman_estimator.offline.scoring.evaluation import Study, doubts, evaluate
from kalman_estimator.sim import load_scenario, simulate

TRUTH = "/ground_truth"
PLANAR = {
    "gnss": {"sigma": 0.02, "drift": 0.0, "outlier_share": 0.0, "rate": 2},
    "wheels": {"rate": 10},
    "gyro": {"rate": 10},
}
SOUND = {
    "gnss": {"drift": 0.0, "outlier_share": 0.0},
    "wheels": {"rate": 10, "scale_error": 0.0},
    "sonar": {"outlier_share": 0.0},
}


def study(truth=True, told=None, datum=True, **flaws):
    """`flaws` change the simulated sensors, and `told` what the estimator is told about them."""
    robot = {"sensors": {name: SOUND[name] | flaws.get(name, {}) for name in SOUND}}
    values = parameters(robot, "track", **({} if datum else {"datum": None}))
    for name, settings in (told or {}).items():
        values["sensors"][name] |= settings
    result = replayed(simulate(load_scenario(robot, "track"), 60), values)
    if not truth:
        return Study("drive", result)
    evaluation = evaluate(result, TRUTH, result.references[TRUTH], Rules())
    return Study("drive", result, evaluation, warnings=doubts(result, evaluation))


def figures(findings, pattern):
    """The numbers at each # of the one finding that matches."""
    pattern = pattern.replace("#", r"([\d.]+)")
    (match,) = filter(None, (re.search(pattern, each.text) for each in findings))
    return [float(each) for each in match.groups()]


def test_a_sound_robot_is_accused_of_nothing():
    sound = study()
    findings = verdict(sound)
    assert [each.level for each in findings] == [OK] * 3
    rmse, sonar = figures(findings[:1], "errs by # m RMS, against # m for sonar alone")
    assert rmse == pytest.approx(sound.evaluation.estimate.position.rmse, rel=0.05)
    assert sonar == pytest.approx(0.1, rel=0.15)
    assert findings[-1].text.startswith("Nothing else stands out")


@pytest.mark.parametrize(("error", "word"), [(0.03, "high"), (-0.03, "low")])
def test_a_wheel_scale_error_is_found_without_truth(error, word):
    findings = verdict(study(truth=False, wheels={"scale_error": error}))
    assert "No truth" in findings[0].text
    assert figures(findings, f"wheels read #% {word}") == pytest.approx([3], abs=0.7)


def test_a_boastful_receiver_is_caught_with_and_without_truth():
    boastful = study(gnss={"sigma": 3.0}, told={"gnss": {"sigma": 0.8}})
    found = figures(verdict(boastful), "gnss claims # m but errs by about # m")
    assert found == pytest.approx([0.8, 3], rel=0.15)
    blind = verdict(boastful._replace(evaluation=None))
    found = figures(blind, "gnss claims a σ of # m in position, but .* scatter by about # m")
    assert found == pytest.approx([0.8, 3], rel=0.3)
    assert not any("errs by" in each.text or "Nothing else" in each.text for each in blind)


def test_outliers_are_counted_and_not_taken_for_a_false_claim():
    findings = verdict(study(sonar={"outlier_share": 0.04}))
    refused, received = figures(findings, "sonar: # of # messages were refused")
    assert refused / received == pytest.approx(0.04, abs=0.015)
    assert not any("sonar claims" in each.text for each in findings)


def test_a_covariance_that_misses_the_truth_is_called_overconfident():
    findings = verdict(study(told={"sonar": {"wall": 0.5}}))
    assert figures(findings, "overconfident: .* holds the truth #%")[0] < 50


def test_a_truth_with_another_origin_convicts_nobody():
    findings = verdict(study(datum=False))
    assert findings[0].level == WARN and "origin may differ" in findings[0].text
    assert not any("errs by" in each.text or "overconfident" in each.text for each in findings)


def test_a_sensor_that_fell_silent_comes_first():
    findings = verdict(study(gnss={"outages": [[40, 60]]}))
    assert figures(findings[:1], "gnss, at the end: silent for # s") == pytest.approx([20], abs=1)


def planar(**flaws):
    """40 s of weaving with RTK, and no truth."""
    sensors = {name: keys | flaws.get(name, {}) for name, keys in PLANAR.items()}
    robot = {"motion": {"stop_share": 0}, "sensors": sensors | {"uwb": None}}
    return Study("drive", replayed(simulate(load_scenario(robot), 40), parameters(robot)))


@pytest.mark.parametrize(
    ("sensor", "flaw", "cause"),
    [
        ("gyro", {"gyro_scale_error": -2}, "wrong sign"),
        ("wheels", {"decoupled": [{"start": 15, "end": 35}]}, "reads zero"),
        ("wheels", {"slips": [[25, 28]]}, "slip"),
        ("gnss", {"frozen": [[15, 30]]}, "last reading again"),
        ("gnss", {"outages": [[12, 28]]}, "lost its signal"),
    ],
)
def test_a_fault_is_blamed_on_its_sensor_with_its_cause(sensor, flaw, cause):
    findings = verdict(planar(**{sensor: flaw}))
    assert blamed(findings) == [sensor]
    assert cause in findings[0].cause and "% of the run" in findings[0].seen
    assert all(each.cause and each.remedy for each in findings if each.level != OK)
    levels = [each.level for each in findings]
    assert levels == sorted(levels, reverse=True)


def test_the_line_that_it_gives_for_a_delay_mends_it():
    late = {"wheels": {"delay": 0.3}}
    (delay,) = figures(verdict(study(**late)), "set 'delay: #' under sensors.wheels")
    assert delay == pytest.approx(0.3, abs=0.06)
    assert not blamed(verdict(study(told={"wheels": {"delay": delay}}, **late)))


@pytest.mark.parametrize(("sigma", "word"), [(0.05, "above"), (1.0, "below")])
def test_a_nis_far_from_one_is_told_either_way(sigma, word):
    findings = verdict(study(truth=False, told={"sonar": {"sigma": sigma, "adapt": False}}))
    (found,) = (each for each in findings if each.seen.startswith("sonar: the NIS"))
    assert found.level == WARN and f"far {word} 1" in found.seen
    assert figures([found], "set 'sigma: #'") == pytest.approx([0.1], rel=0.3)


def test_an_estimate_that_is_worse_than_a_sensor_leads_the_verdict():
    findings = verdict(study(sonar={"sigma": 0.01, "outages": [[20, 45]]}))
    assert findings[0].level == WARN and "is worse than sonar" in findings[0].seen
    assert "between readings" in findings[0].cause


def test_a_truth_that_is_a_copy_of_a_sensor_is_no_cause_for_a_warning():
    result = study(truth=False).result
    fixes = result.positions["sonar"]
    truth = np.resize(result.references[TRUTH], len(fixes))
    truth["time"], truth["x"] = fixes["time"], fixes["value"] - fixes[LEVER[0]]
    findings = verdict(Study("drive", result, evaluate(result, TRUTH, truth, Rules())))
    (found,) = (each for each in findings if "is worse than sonar" in each.seen)
    assert found.level == OK and "made from sonar" in found.cause


def test_flicker_is_chance_but_a_long_or_frequent_fault_is_not():
    def flickers(count):
        return [(10.0 * each, 10.0 * each + 2) for each in range(count)]

    assert not is_beyond_chance([], 100)
    assert not is_beyond_chance(flickers(2), 100)
    assert not is_beyond_chance(flickers(12), 3600)
    assert is_beyond_chance(flickers(12), 120)
    assert is_beyond_chance([(50, 65)], 3600)


def reckoned(motion, align=False, **wheels):
    """The warnings about a robot that has only wheels and a gyro."""
    sensors = PLANAR | {"gnss": None, "uwb": None, "wheels": PLANAR["wheels"] | wheels}
    robot = {"motion": motion, "sensors": sensors}
    result = replayed(simulate(load_scenario(robot), 20), parameters(robot))
    evaluation = evaluate(result, TRUTH, result.references[TRUTH], Rules(align=align))
    return [each for each in verdict(Study("drive", result, evaluation)) if each.level != OK]


@pytest.mark.parametrize("start", [[3, -2, 0], [0, 0, 2]])
def test_dead_reckoning_is_not_judged_by_a_truth_that_begins_elsewhere(start):
    (finding,) = reckoned({"start": start})
    assert "a truth whose origin may differ" in finding.seen
    assert finding.remedy == "Pass --align."
    assert not reckoned({"start": start}, align=True)


def test_dead_reckoning_that_errs_blames_no_position():
    (finding,) = reckoned({}, scale_error=0.5)
    assert "overconfident" in finding.seen
    assert finding.cause.startswith("A speed or a yaw rate is miscalibrated")


def test_aligning_a_parked_robot_says_nothing_of_its_heading():
    findings = reckoned({"start": [0, 0, 2], "parked": [[0, 20]]}, align=True)
    assert not [each for each in findings if "heading errs" in each.seen]


def test_a_parked_robot_s_wheels_and_beacons_are_not_blamed():
    uwb = {"xyz": [0.4, 0, 0], "outlier_share": 0}
    motion = {"start": [3, -2, 2], "parked": [[0, 20]]}
    robot = {"motion": motion, "sensors": PLANAR | {"gnss": None, "uwb": uwb}}
    result = replayed(simulate(load_scenario(robot), 15), parameters(robot))
    (finding,) = [each for each in verdict(Study("drive", result)) if each.level != OK]
    assert "The heading is unknown" in finding.seen


def test_a_rangefinder_that_faces_the_other_way_is_told_so():
    findings = verdict(study(told={"sonar": {"facing": "forward"}}))
    assert any(each.sensor == "sonar" and "'facing'" in each.cause for each in findings)


def test_the_truth_shows_up_a_sensor_that_claims_nothing():
    quiet = {"claimed_sigma": 0}
    assert not blamed(verdict(study(sonar=quiet)))
    findings = verdict(study(sonar=quiet, told={"sonar": {"wall": 0.6}}))
    error, _ = figures(findings, "sonar errs by about # m, but the filter allows it only # m")
    assert error == pytest.approx(0.6, abs=0.05)
