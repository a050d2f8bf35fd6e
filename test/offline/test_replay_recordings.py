"""Scores on real recordings agree with what was measured when they were converted."""

import json

import pytest
from support.replays import read_metrics, replay_command, write_config


@pytest.mark.parametrize("name", ["potsdamer_1", "potsdamer_spp_1"])
def test_the_raw_fixes_score_as_the_recording_says(name, recordings, tmp_path):
    facts = json.loads((recordings / name / "facts.json").read_text())
    sensors = {"gnss": {"type": "gnss", "topic": "gnss/fix"}}
    values = {"datum": facts["datum"], "frequency": 5, "sensors": sensors}
    config, out = write_config(tmp_path / "car.yaml", values), tmp_path / "out"
    bag = recordings / name / "bag"
    assert replay_command(bag, "--config", config, "--out", out, "--skip", 0) == 0

    metrics, known = read_metrics(out), facts["baselines"]["/gnss/fix"]
    fixes = metrics["errors"]["sensors"]["gnss"]["position"]
    for key in ("rmse", "p95", "max"):
        assert fixes[key] == pytest.approx(known[f"horizontal_{key}_m"], rel=0.005)
    assert metrics["sensors"]["gnss"]["received"] == facts["topics"]["/gnss/fix"]["count"]
    assert metrics["clock_offset"] == 0
