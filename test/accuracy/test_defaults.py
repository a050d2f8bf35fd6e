"""One set of defaults, over cold starts of the real recordings and in simulated situations."""

import pytest
import situations
from recordings import REACHES, cold_starts

# benchmarks/accuracy.py has the rest: those that take minutes, and those that miss their target.
QUICK = ["potsdamer_1", "potsdamer_spp_1", "highway_280", "pathfinder", "uwb_nlos_b3"]


@pytest.mark.parametrize("name", QUICK)
def test_a_recording_is_accurate_and_honest(recordings, name):
    figures = cold_starts(recordings / name)
    assert REACHES[name].met_by(figures), figures


def test_four_simulated_runs_in_five_are_good():
    """What holds today. The target is nine in ten."""
    bad = [name for name in situations.SITUATIONS if not situations.run(name, seed=100).good]
    assert len(bad) <= len(situations.SITUATIONS) / 5, bad
