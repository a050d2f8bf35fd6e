"""Replays many bags, each into a folder of its own, and sums them up in one table."""

from __future__ import annotations

import dataclasses
import html
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import quote

from kalman_estimator.errors import InputError
from kalman_estimator.offline.bags.files import bag_root
from kalman_estimator.offline.progress import say
from kalman_estimator.offline.replay.job import Job, replay_bag
from kalman_estimator.offline.results.files import REPORT
from kalman_estimator.offline.results.folder import (
    FLEET_SUMMARY,
    METRICS,
    check_folder,
    publish,
    turn_at,
    withdraw,
)
from kalman_estimator.offline.results.metrics import FORMAT_VERSION, Json
from kalman_estimator.offline.results.summary import error_columns, number, table
from kalman_estimator.offline.workers import Failure, Workers

PAGE_NAME = "summary.html"
TITLES = ("bag", "result", "seconds", "refused", "warnings")
PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Replay of {count} bags</title>
<style>
:root {{ color-scheme: light dark; font: 15px system-ui, sans-serif; }}
body {{ margin: 2rem; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 0.4rem 0.8rem; border-bottom: 1px solid #8884; text-align: right; }}
th:nth-child(-n+2), td:nth-child(-n+2), td[colspan] {{ text-align: left; }}
.failed td:nth-child(2), .error td:nth-child(2) {{ color: #d33; font-weight: bold; }}
</style>
<h1>Replay of {count} bags</h1>
<p>Errors are in metres against each bag's truth. “Claimed” is the RMSE that the covariance
predicts, and “in 95%” the share of the truth inside its ellipse.</p>
<table>
<tr>{titles}</tr>
{rows}
</table>
</html>
"""


def replay_fleet(
    job: Job, bags: Sequence[Path], workers: Workers, work: Callable[[Job], Json] = replay_bag
) -> Json:
    """Does `work` on `job` for each of `bags`. Returns what summary.json holds."""
    names = folder_names(bags)
    files = [each for each in (job.config_file, job.truth) if isinstance(each, Path)]
    inputs = [*map(bag_root, bags), *files]
    with turn_at(job.out):
        check_folder(job.out, [PAGE_NAME, FLEET_SUMMARY], inputs, folders=names)
        # No earlier summary may vouch for new folders, and no earlier folder pass for a new one.
        withdraw(job.out, coming_folders=names)
        summary = {
            "format_version": FORMAT_VERSION,
            "bags": replay_each(job, bags, names, workers, work),
            "folders": names,
        }
        page = {PAGE_NAME: lambda path: path.write_text(fleet_page(summary), "utf-8", "replace")}
        publish(job.out, page, FLEET_SUMMARY, summary)
    return summary


def replay_each(
    job: Job, bags: Sequence[Path], names: list[str], workers: Workers, work: Callable[[Job], Json]
) -> list[Json]:
    jobs = [
        dataclasses.replace(job, bag=bag, out=job.out / name).for_elsewhere()
        for bag, name in zip(bags, names, strict=True)
    ]
    entries: dict[int, Json] = {}
    for index, outcome in workers.each(work, jobs):
        entries[index] = entry = entry_for(bags[index], names[index], outcome)
        remark = f": {entry['message']}" if entry["message"] else ""
        say(f"[{len(entries)}/{len(jobs)}] {bags[index]}: {entry['result']}{remark}")
    return [entries[index] for index in range(len(jobs))]


def folder_names(bags: Sequence[Path]) -> list[str]:
    """The parts in which the paths differ: a/run/bag and b/run/bag give a and b."""
    roots = [Path(os.path.abspath(bag_root(bag))) for bag in bags]
    for index, root in enumerate(roots):
        if root in roots[:index]:
            raise InputError(f"{bags[index]} is given twice. Name each bag once.")
    parts = [[*root.parent.parts, re.sub(r"\.(mcap|db3|bag).*", "", root.name)] for root in roots]
    for end in (0, -1):
        while all(len(each) > 1 and each[end] == parts[0][end] for each in parts):
            for each in parts:
                each.pop(end)
    names: list[str] = []
    for each in parts:
        name = stem = "_".join(each).strip("./")[-100:] or "bag"
        while name in (*names, PAGE_NAME, FLEET_SUMMARY):
            name = f"{stem}_{len(names) + 1}" if name == stem else f"{name}_"
        names.append(name)
    return names


def entry_for(bag: Path, folder: str, outcome: Json | Failure) -> Json:
    if isinstance(outcome, Failure):
        details = dict.fromkeys(("report", "duration", "refused", "warnings", "score", "outage"))
        return {"bag": str(bag), "result": "error", "message": outcome.message, **details}
    failed = [name for name, check in outcome["checks"].items() if not check["passed"]]
    growth = outcome["outages"] and outcome["outages"]["growth"]
    return {
        "bag": str(bag),
        "result": "failed" if failed else "ok",
        "message": ", ".join(f"--{name.replace('_', '-')}" for name in failed) or None,
        "report": f"{folder}/{REPORT if REPORT in outcome['files'] else METRICS}",
        "duration": outcome["duration"],
        "refused": sum(sum(each["refused"].values()) for each in outcome["sensors"].values()),
        "warnings": sum(notice["level"] != "ok" for notice in outcome["notices"]),
        "score": outcome["errors"] and outcome["errors"]["estimate"],
        "outage": growth[-1] if growth else None,
    }


def fleet_rows(entries: Sequence[Json]) -> list[list[str]]:
    """The titles, then a row for each bag."""
    titles, *scores = error_columns([entry["score"] for entry in entries])
    rows = [[*TITLES, *titles]]
    for entry, score in zip(entries, scores, strict=True):
        counts = (number(entry[key], "{:.0f}") for key in ("duration", "refused", "warnings"))
        rows.append([entry["bag"], entry["result"], *counts, *score])
    if any(outages := [entry["outage"] for entry in entries]):
        column = ["after outage", *(number(each and each["mean"]) for each in outages)]
        rows = [[*row, cell] for row, cell in zip(rows, column, strict=True)]
    return rows


def fleet_table(summary: Json) -> str:
    return table(fleet_rows(summary["bags"]), "<<>")


def fleet_page(summary: Json) -> str:
    rows, (heads, *cells) = [], fleet_rows(summary["bags"])
    for entry, own in zip(summary["bags"], cells, strict=True):
        name, result, *values = map(html.escape, own)
        if entry["report"]:
            name = f'<a href="./{quote(os.fsencode(entry["report"]))}">{name}</a>'
            rest = "".join(f"<td>{value}</td>" for value in values)
        else:
            rest = f'<td colspan="{len(values)}">{html.escape(entry["message"])}</td>'
        rows.append(f'<tr class="{result}"><td>{name}</td><td>{result}</td>{rest}</tr>')
    titles = "".join(f"<th>{title}</th>" for title in heads)
    return PAGE.format(count=len(rows), titles=titles, rows="\n".join(rows))
