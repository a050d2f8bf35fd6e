"""One set of defaults, on the real recordings and on a family of simulated robots."""

import statistics

import pytest
from accuracy import measure

MOST_RMSE = {
    "potsdamer_1": 3.0,
    "potsdamer_spp_1": 28,
    "gendarmenmarkt_1": 4.6,
    "highway_280": 1.9,
    "labyrinth_1": 0.06,
    "uwb_los_a1": 0.9,
    "uwb_nlos_b3": 0.45,
}


@pytest.mark.parametrize("name", MOST_RMSE)
def test_a_recording_is_accurate_and_honest(recordings, name):
    figures = measure(recordings / name)
    assert figures.rmse <= MOST_RMSE[name]
    assert figures.coverage >= 0.85
    assert figures.claimed <= 3


def test_simulated_robots_beat_their_fixes_and_are_honest():
    robots = [measure(seed) for seed in range(16)]
    assert statistics.geometric_mean(each.rmse / each.raw for each in robots) < 0.6
    assert statistics.mean(each.coverage for each in robots) > 0.9
    assert statistics.median(each.claimed for each in robots) < 3
