"""The files that a replay writes."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.configuration import config_text
from kalman_estimator.offline.bags.decoding import TF_MESSAGE
from kalman_estimator.offline.bags.writer import write_bag
from kalman_estimator.offline.replay.timeline import Record
from kalman_estimator.offline.report.page import write_report
from kalman_estimator.offline.results.folder import METRICS, check_folder, publish
from kalman_estimator.offline.results.geojson import GEOJSON, NO_DATUM, write_geojson
from kalman_estimator.offline.results.metrics import Json, metrics_of
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.results.tum import tum_lines
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.offline.scoring.trajectory import COLUMNS, laps, text_lines
from kalman_estimator.sensors.channels.channel import UNMEASURED
from kalman_estimator.wire import messages as msg

CONFIG, REPORT = "config.yaml", "report.html"

Writer = Callable[[Study, Path], None]


def write_estimate(study: Study, path: Path) -> None:
    write_csv(study.result.estimate, path)


def write_smoothed(study: Study, path: Path) -> None:
    assert study.smoothed is not None
    write_csv(study.smoothed, path)


def write_config(study: Study, path: Path) -> None:
    path.write_text(config_text(study.result.config), encoding="utf-8")


def write_estimate_tum(study: Study, path: Path) -> None:
    write_lines(path, tum_lines(study.result.estimate))


def write_truth_tum(study: Study, path: Path) -> None:
    """The poses that were scored, so that other tools can confirm the score."""
    assert study.evaluation and study.evaluation.estimate
    score = study.evaluation.estimate
    write_lines(path, tum_lines(score.truth[score.scored]))


def write_estimate_bag(study: Study, path: Path) -> None:
    write_bag(path, estimate_records(study.result.estimate, study.result.config))


def planned_files(extras: Collection[str]) -> dict[str, Writer]:
    """Every file but metrics.json, with its writer. A new kind of result needs only a line here."""
    files: dict[str, Writer] = {"estimate.csv": write_estimate, CONFIG: write_config}
    files[REPORT] = write_report
    if "smooth" in extras:
        files |= {"smoothed.csv": write_smoothed}
    if "tum" in extras:
        files |= {"estimate.tum": write_estimate_tum, "truth.tum": write_truth_tum}
    if "bag" in extras:
        files |= {"estimate_bag": write_estimate_bag}
    if "geojson" in extras:
        files |= {GEOJSON: write_geojson}
    return files


def check_out(
    folder: Path,
    extras: Collection[str] = (),
    inputs: Collection[Path] = (),
    config_file: Path | None = None,
) -> None:
    """Raises InputError if `write_results` could not do its work without harm."""
    inputs = [*inputs, config_file] if config_file else inputs
    check_folder(folder, [*planned_files(extras), METRICS], inputs, spared(folder, config_file))


def write_results(
    study: Study, folder: Path, extras: Collection[str] = (), config_file: Path | None = None
) -> Json:
    """Replaces the folder's earlier results, and returns what metrics.json holds."""
    check_out(folder, extras, (), config_file)
    keep = spared(folder, config_file)
    files = {name: write for name, write in planned_files(extras).items() if name not in keep}
    if not (study.evaluation and study.evaluation.estimate):
        files.pop("truth.tum", None)
    if study.result.config.datum is None and GEOJSON in files:
        del files[GEOJSON]
        study = study._replace(warnings=[*study.warnings, NO_DATUM])
    metrics = metrics_of(study)
    writers = {name: partial(write, study) for name, write in files.items()}
    publish(folder, writers, METRICS, metrics, keep)
    return metrics


def spared(folder: Path, config_file: Path | None) -> set[str]:
    """A config.yaml that is this run's --config stays as its owner wrote it."""
    is_input = config_file is not None and config_file.resolve() == (folder / CONFIG).resolve()
    return {CONFIG} if is_input else set()


def write_csv(poses: Table, path: Path) -> None:
    lines = text_lines(poses, ",%.12g" * len(COLUMNS), lambda part: [part[c] for c in COLUMNS])
    write_lines(path, [",".join(("t", *COLUMNS)) + "\n"], lines)


def write_lines(path: Path, *parts: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8") as file:
        for lines in parts:
            file.writelines(lines)


def estimate_records(poses: Table, config: Config) -> Iterator[Record]:
    """Odometry, and the transform that viewers need. Laps are received one after another."""
    received = 0
    for _, lap in laps(poses):
        shift = max(received + 1 - int(lap["time"][0]), 0) if received else 0
        for row in lap:
            time, _, x, y, z, yaw, vx, vy, yaw_rate, var_x, cov_xy, var_y, var_yaw, *_ = row.item()
            header, received = msg.header(time, config.map_frame), time + shift
            turn = msg.Quaternion(0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
            place = msg.Vector3(x, y, z)
            covariance = np.diag([var_x, var_y, *[UNMEASURED] * 3, var_yaw])
            covariance[0, 1] = covariance[1, 0] = cov_xy
            twist = msg.Twist(msg.Vector3(vx, vy, 0.0), msg.Vector3(0.0, 0.0, yaw_rate))
            odometry = msg.Odometry(
                header,
                config.base_frame,
                msg.PoseWithCovariance(msg.Pose(place, turn), covariance.ravel()),
                msg.TwistWithCovariance(twist, np.zeros(36)),
            )
            transform = msg.TransformStamped(header, config.base_frame, msg.Transform(place, turn))
            yield received, "/odometry/filtered", "nav_msgs/msg/Odometry", odometry
            yield received, "/tf", TF_MESSAGE, msg.TFMessage([transform])
