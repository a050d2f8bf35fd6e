"""A fix is the one quick message that has small integers, and so padding, among its fields."""

import struct

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from kalman_estimator.wire import messages as msg
from kalman_estimator.wire.quick_decoding import decode_fix

STORE, FIX = get_typestore(Stores.ROS2_JAZZY), "sensor_msgs/msg/NavSatFix"


@pytest.mark.parametrize("frame", ["é", *("f" * length for length in range(9))])
def test_a_fix_loses_nothing_and_anything_unusual_is_left_to_the_library(frame):
    header, status = msg.header(1_700_000_000_123_456_789, frame), msg.NavSatStatus(-2, 0x0F05)
    fix = msg.NavSatFix(header, status, 52.5, -13.4, 76.0, np.arange(9.0), 3)
    data = bytes(STORE.serialize_cdr(fix, FIX))
    for padded in (data, data + bytes(3)):
        assert STORE.serialize_cdr(decode_fix(padded), FIX) == data
    swapped = bytes(STORE.serialize_cdr(fix, FIX, little_endian=False))
    for unusual in (swapped, data[:-1], data + bytes(4)):
        with pytest.raises((ValueError, struct.error)):
            decode_fix(unusual)
