"""The files that a replay writes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from kalman_estimator.estimator.configuration import config_text
from kalman_estimator.offline.bags.decoding import TF_MESSAGE
from kalman_estimator.offline.bags.writer import write_bag
from kalman_estimator.offline.replay.timeline import Record
from kalman_estimator.offline.report.page import write_report
from kalman_estimator.offline.results.folder import METRICS, check_folder, publish, turn_at
from kalman_estimator.offline.results.geojson import GEOJSON, why_no_geojson, write_geojson
from kalman_estimator.offline.results.metrics import Json, metrics_of
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.results.tum import tum_lines
from kalman_estimator.offline.scoring.attitude import quaternions_of, rotation_covariance
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.offline.scoring.trajectory import COLUMNS, flattened, laps, text_lines
from kalman_estimator.wire import messages as msg

CONFIG, REPORT = "config.yaml", "report.html"
RECORDS_AT_ONCE = 1000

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
    truth = score.truth[score.scored]
    is_spatial = study.result.config.model == "inertial"
    write_lines(path, tum_lines(truth if is_spatial else flattened(truth)))


def write_estimate_bag(study: Study, path: Path) -> None:
    write_bag(path, estimate_records(study.result))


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
    with turn_at(folder, create=False):
        check_folder(folder, [*planned_files(extras), METRICS], inputs, spared(folder, config_file))


def write_results(
    study: Study, folder: Path, extras: Collection[str] = (), config_file: Path | None = None
) -> Json:
    """Replaces the folder's earlier results, and returns what metrics.json holds."""
    keep = spared(folder, config_file)
    files = {name: write for name, write in planned_files(extras).items() if name not in keep}
    if not (study.evaluation and study.evaluation.estimate):
        files.pop("truth.tum", None)
    if GEOJSON in files and (reason := why_no_geojson(study.result)):
        del files[GEOJSON]
        study = study._replace(warnings=[*study.warnings, reason])
    metrics = metrics_of(study)
    writers = {name: partial(write, study) for name, write in files.items()}
    with turn_at(folder):
        check_folder(
            folder, [*planned_files(extras), METRICS], [config_file] if config_file else [], keep
        )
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


def estimate_records(result: Result) -> Iterator[Record]:
    """Odometry, and the transform that viewers need. Laps are received one after another."""
    config = result.config
    received, frame = 0, config.odom_frame if result.mapless else config.map_frame
    for _, lap in laps(result.estimate):
        shift = max(received + 1 - int(lap["time"][0]), 0) if received else 0
        for start in range(0, len(lap), RECORDS_AT_ONCE):
            for time, pose, twist in poses_and_twists(lap[start : start + RECORDS_AT_ONCE]):
                header, received = msg.header(time, frame), time + shift
                odometry = msg.Odometry(header, config.base_frame, pose, twist)
                place = msg.Transform(pose.pose.position, pose.pose.orientation)
                transform = msg.TransformStamped(header, config.base_frame, place)
                yield received, "/odometry/filtered", "nav_msgs/msg/Odometry", odometry
                yield received, "/tf", TF_MESSAGE, msg.TFMessage([transform])


def poses_and_twists(
    poses: Table,
) -> Iterator[tuple[int, msg.PoseWithCovariance, msg.TwistWithCovariance]]:
    P = np.zeros((len(poses), 6, 6))
    P[:, 0, 0], P[:, 0, 1], P[:, 1, 1] = poses["var_x"], poses["cov_xy"], poses["var_y"]
    P[:, 3, 3], P[:, 3, 4], P[:, 4, 4] = rotation_covariance(poses)
    P[:, 2, 2], P[:, 5, 5] = poses["var_z"], poses["var_yaw"]
    P[:, 1, 0], P[:, 4, 3] = P[:, 0, 1], P[:, 3, 4]
    rows = poses[["time", "x", "y", "z", "vx", "vy", "vz", "roll_rate", "pitch_rate", "yaw_rate"]]
    turns = np.transpose(quaternions_of(poses)).tolist()
    for (time, *values), turn, covariance in zip(rows.tolist(), turns, P, strict=True):
        place, velocity, rates = (msg.Vector3(*values[first : first + 3]) for first in (0, 3, 6))
        yield (
            time,
            msg.PoseWithCovariance(msg.Pose(place, msg.Quaternion(*turn)), covariance.ravel()),
            msg.TwistWithCovariance(msg.Twist(velocity, rates), np.zeros(36)),
        )
