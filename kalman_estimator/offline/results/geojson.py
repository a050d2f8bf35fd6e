"""estimate.geojson: the path and the fixes on the globe, as RFC 7946 lays them out."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d

from kalman_estimator.config import Config
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.offline.scoring.trajectory import laps
from kalman_estimator.sensors.channels.channel import Kind

GEOJSON = "estimate.geojson"
NO_DATUM = (
    f"{GEOJSON} needs the map's place on the globe, and no fix gives it. "
    "Add datum: [latitude, longitude, altitude] of the map's origin to the configuration."
)
NO_MAP = (
    f"{GEOJSON} needs a pose in the map. With publish_tf: odom and no sensor that gives a "
    "position, the estimate is in odom, which has no place on the globe."
)
MOST_POINTS = 50_000  # of a feature; viewers slow down beyond it
DEGREE_DECIMALS, METRE_DECIMALS = 8, 3  # each about a millimetre
# Some viewers paste the file into a page, where a sensor's name must not become markup.
ESCAPES = {ord(each): f"\\u{ord(each):04x}" for each in "<>&"}

Feature = dict[str, Any]


def why_no_geojson(result: Result) -> str:
    """Empty if the estimate has a place on the globe."""
    if result.mapless:
        return NO_MAP
    return NO_DATUM if result.config.datum is None else ""


def write_geojson(study: Study, path: Path) -> None:
    collection = {"type": "FeatureCollection", "features": [*paths(study), *fixes(study)]}
    text = json.dumps(collection, separators=(",", ":"), allow_nan=False)
    path.write_text(text.translate(ESCAPES) + "\n", encoding="utf-8")


def paths(study: Study) -> Iterator[Feature]:
    """One for each lap, so that no line joins the end of one to the start of the next."""
    for name, poses in (("estimate", study.result.estimate), ("smoothed", study.smoothed)):
        for _, lap in laps(poses) if poses is not None else ():
            lap = sampled(lap, least=2)
            start, end = (lap["time"][[0, -1]] / 1e9).tolist()
            z = lap["z"] if study.result.config.model == "inertial" else None
            places = on_globe(lap["x"], lap["y"], z, study.result.config)
            yield feature("LineString", places, name=name, start=start, end=end)


def fixes(study: Study) -> Iterator[Feature]:
    result = study.result
    for channel in result.channels:
        if channel.quantity.kind == Kind.POSITION:
            given = result.positions[channel.sensor]
            refused = np.isin(given["time"], channel.outliers["time"])
            known = np.isfinite(given["variance"])
            if result.config.model != "track":
                known &= np.isfinite(given["variance_y"])
            for name, chosen in (("fixes", known & ~refused), ("refused fixes", known & refused)):
                if len(rows := sampled(given[chosen])):
                    z = rows["value_z"] if np.isfinite(rows["variance_z"]).all() else None
                    places = on_globe(rows["value"], rows["value_y"], z, result.config)
                    yield feature("MultiPoint", places, name=name, sensor=channel.sensor)


def feature(shape: str, places: list[list[float]], **properties: object) -> Feature:
    geometry = {"type": shape, "coordinates": places}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def sampled(rows: Table, least: int = 0) -> Table:
    """Evenly, with both ends."""
    count = max(min(len(rows), MOST_POINTS), least)
    return np.asarray(rows[np.linspace(0, len(rows) - 1, count).round().astype(int)])


def on_globe(x: Table, y: Table, z: Table | None, config: Config) -> list[list[float]]:
    """Longitude, latitude and altitude. Without z, the first two at the datum's altitude."""
    assert config.datum
    place = (x + 1j * y) * np.exp(1j * config.map_yaw)
    up = z
    if up is None:  # the ground curves away from the map's plane
        up = config.datum[2] - pymap3d.enu2geodetic(place.real, place.imag, 0 * x, *config.datum)[2]
    latitude, longitude, altitude = pymap3d.enu2geodetic(place.real, place.imag, up, *config.datum)
    columns = [*np.round([longitude, latitude], DEGREE_DECIMALS)]
    if z is not None:
        columns.append(np.round(altitude, METRE_DECIMALS))
    return list(np.column_stack(columns).tolist())
