"""What is to be written of the scales, the mountings and the beacons."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from transforms3d.euler import euler2mat, mat2euler

from kalman_estimator.config import Config, Triple
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.tuning.beacons import RANGE_ERRORS
from kalman_estimator.offline.tuning.estimates import (
    LIMITS,
    SIGNIFICANT,
    UNKNOWN,
    Estimate,
    Finding,
    is_refuted,
    judged,
)
from kalman_estimator.offline.tuning.mounting import mounting_angles
from kalman_estimator.offline.tuning.settings import Key, value_of

CONTRADICTED = "the bag contradicts this, but a mounting that you gave stays"
INCOMPLETE = "it is written only with the other two angles"


def geometry_findings(
    config: Config,
    fit: Mapping[Key, Estimate],
    mountings: Mapping[Key, Triple],
    felt: Mapping[str, Table],
) -> list[Finding]:
    fit, findings = dict(fit), []
    for imu, rows in felt.items():
        angles, ratio = mounting_angles(rows)
        found = list(rpy_findings(config, imu, angles, mountings))
        findings += found
        if any(each.new is not None for each in found):  # its readings will then be other ones
            if scale := fit.get(key := (imu, "yaw_rate_scale_error")):
                ratio *= 1 + value_of(config, key)
                fit[key] = Estimate((1 + scale.value) / ratio - 1, scale.error)
            if offset := fit.get(key := (imu, "yaw_offset")):
                fit[key] = Estimate(offset.value + angles[2].value, offset.error)
    for key, estimate in fit.items():
        if key[1] == "xyz":
            findings.append(lever_finding(config, key, estimate, mountings))
        elif key[1] in LIMITS and key[1] != "delay":
            findings.append(judged(key, value_of(config, key), estimate))
    for beacon in dict.fromkeys(key[:3] for key in fit if key[1] == "beacons"):
        findings += place_findings(config, beacon, [fit[(*beacon, axis)] for axis in (0, 1)])
    return list(with_range_errors(findings, fit))


def lever_finding(
    config: Config, key: Key, found: Estimate, mountings: Mapping[Key, Triple]
) -> Finding:
    given = value_of(config, key[:2]) or mountings.get(key[:2])
    finding = judged(key, given[key[2]] if given else 0.0, found)
    if finding.new is not None and given:
        return finding._replace(new=None, remark=CONTRADICTED)
    return finding


def rpy_findings(
    config: Config, imu: str, angles: Sequence[Estimate], mountings: Mapping[Key, Triple]
) -> Iterator[Finding]:
    given = value_of(config, (imu, "rpy")) or mountings.get((imu, "rpy"))
    old = given or (0.0, 0.0, 0.0)
    values = [it.value if it.error < math.inf else old[axis] for axis, it in enumerate(angles)]
    # Compared as a rotation about the base's axes, since other angles may mean the same mounting.
    turn = mat2euler(euler2mat(*values) @ euler2mat(*old).T)
    off = [is_refuted("rpy", angle, it.error) for angle, it in zip(turn, angles, strict=True)]
    for axis, found in enumerate(angles):
        finding = Finding((imu, "rpy", axis), old[axis], found)
        if given:
            yield finding._replace(remark=CONTRADICTED * off[axis])
        elif any(each.error == math.inf for each in angles):  # the guess would then count as given
            yield finding._replace(remark=INCOMPLETE * off[axis])
        else:
            yield finding._replace(new=found.value if any(off) else None)


def place_findings(config: Config, beacon: Key, moved: list[Estimate]) -> Iterator[Finding]:
    distance = math.hypot(*(each.value for each in moved))
    for axis, old in enumerate(value_of(config, beacon)[:2]):
        found = Estimate(old + moved[axis].value, moved[axis].error)
        remark = f"'{beacon[2]}' stands {distance:.2f} m from its listed place" * (not axis)
        yield Finding((*beacon, axis), old, found, found.value, remark)


def with_range_errors(findings: list[Finding], fit: Mapping[Key, Estimate]) -> Iterator[Finding]:
    """They trade off against each other and the speed's scale, so all change together or none."""
    ranging = {each.key[0] for each in findings if each.key[1] == "offset"}
    changing = {name for name in ranging if fit.get((name, "misfit"), UNKNOWN).value > SIGNIFICANT}
    changing |= ranging & {
        key[0] for key, _, _, new, _ in findings if key[1] in (*RANGE_ERRORS, "beacons") and new
    }
    for each in findings:
        if each.key[1] not in RANGE_ERRORS or each.found.error == math.inf:
            yield each
        elif each.key[0] in ranging:
            yield each._replace(new=each.found.value if each.key[0] in changing else None)
        else:
            yield each._replace(new=each.found.value) if changing else each
