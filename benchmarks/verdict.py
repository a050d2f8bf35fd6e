"""Checks whom the verdict blames, in every simulated situation and without the truth.

python benchmarks/verdict.py [--seeds 0 1] [--verbose] [SITUATION ...]
"""

from __future__ import annotations

import argparse
from collections import Counter

import more_faults  # noqa: F401 (it adds to SITUATIONS)
from figures import replay
from situations import SITUATIONS, prepare

from kalman_estimator.notices import OK
from kalman_estimator.offline.report.timeline import Timeline
from kalman_estimator.offline.report.verdict import Finding, blamed, verdict
from kalman_estimator.offline.report.verdict.exclusions import is_beyond_chance
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.scoring.evaluation import Study

SILENT = {"tunnel": "gnss"}  # the filter has no fault to find there, but the verdict has a gap


def outcome(findings: list[Finding], faulty: str | None) -> str:
    if {*blamed(findings)} - {faulty}:
        return "WRONG"
    if blamed(findings) or not faulty:
        return "blamed" if faulty else "clean"
    return "noted" if any(each.sensor == faulty for each in findings) else "missed"


def wronged_by_the_filter(result: Result, faulty: str | None) -> list[str]:
    """The sound sensors that it left out for long."""
    timeline = Timeline(result)
    return [
        health.name
        for index, health in enumerate(result.end.sensors)
        if health.name != faulty
        and any(is_beyond_chance(each.spans, result.duration) for each in timeline.faults(index))
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("situations", nargs="*", metavar="SITUATION", help="default: all")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1])
    parser.add_argument("--verbose", action="store_true", help="print every warning")
    arguments = parser.parse_args()
    if unknown := {*arguments.situations} - {*SITUATIONS}:
        parser.error(f"there is no situation {min(unknown)}. Choose from {', '.join(SITUATIONS)}")
    counts: Counter[str] = Counter()
    for name in arguments.situations or SITUATIONS:
        for seed in arguments.seeds:
            parameters, records, info = prepare(name, seed)
            result, faulty = replay(parameters, records), SILENT.get(name, info.faulty)
            findings = verdict(Study(name, result))
            counts[found := outcome(findings, faulty)] += 1
            wronged = " and ".join(wronged_by_the_filter(result, faulty))
            remark = f"the filter left out {wronged}" if wronged else ""
            print(f"{name:28}{seed:3}  {faulty or '-':15}{found:8}{remark}".rstrip(), flush=True)
            for each in findings if arguments.verbose or found == "WRONG" else ():
                if each.level != OK:
                    print(f"    {each.text}")
    print(", ".join(f"{count} {found}" for found, count in counts.most_common()))
    return int(counts["WRONG"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
