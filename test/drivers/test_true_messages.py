"""What the log says is true when it is shown."""

import pytest
from support.faults import FIX, both, drop, spoiled

from kalman_estimator.sim import load_scenario

LATITUDE, LONGITUDE, ALTITUDE = load_scenario().datum


@pytest.mark.parametrize(
    ("datum", "words"),
    [
        ([LONGITUDE, LATITUDE, ALTITUDE], "seem swapped"),
        ([LATITUDE + 1, LONGITUDE, ALTITUDE], "111 km from 'datum'"),
    ],
)
def test_a_datum_far_from_the_fixes_is_named_once(datum, words):
    (warning,) = spoiled(None, 2, {"datum": datum}).said("from 'datum'")
    assert words in warning


def test_a_datum_nearby_is_not():
    assert not spoiled(None, 2, {"datum": [LATITUDE + 0.05, LONGITUDE, ALTITUDE]}).said("'datum'")


def test_a_gyro_alone_is_not_called_no_measurement():
    summary = spoiled(None, 5, gnss=None, wheels=None).overall.summary
    assert summary.startswith("No speed or position")


def test_the_last_word_on_a_sensor_that_came_back_twice_is_that_it_is_in_use():
    run = spoiled(both(drop({FIX}, 2, 6), drop({FIX}, 8, 42), drop({FIX}, 44, 48)), 75)
    assert run.said("gnss: ")[-1] == "gnss: in use."
