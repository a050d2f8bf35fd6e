"""Bags from other writers than rosbag2, and bags with a corrupt receive time."""

import random
import struct

import pytest
from rosbags.typesys import Stores
from support.bags import read_all, simulated, write_ros1, write_ros2
from support.replays import ROBOT, read_metrics, replay_command, write_config

from kalman_estimator.offline.bags.decoding import decoder, typestore
from kalman_estimator.offline.bags.reader import open_bag
from kalman_estimator.offline.bags.scanning.streams import Stream
from kalman_estimator.sim import START_NS

SECOND, YEAR = 10**9, 31_557_600 * 10**9
RECORDS = simulated(8.0, {"sensors": {"gyro": {"rate": 20}, "wheels": {"rate": 10}}})
ONE_OF_EACH = {kind: message for _, _, kind, message in RECORDS}
JAZZY = typestore(Stores.ROS2_JAZZY)
FIX, TF = "sensor_msgs/msg/NavSatFix", "tf2_msgs/msg/TFMessage"


def as_cdr(message, kind):
    return bytes(JAZZY.serialize_cdr(message, kind))


def contents(records):
    return sorted((time, topic, kind, as_cdr(each, kind)) for time, topic, kind, each in records)


def write_bare_mcap(path, records, spell=str, encoding="cdr"):
    """The least that the specification allows: no chunk, index or summary."""

    def text(words):
        return struct.pack("<I", len(words)) + words.encode()

    parts, channels = [(1, text("ros2") + text(""))], {}
    for time, topic, kind, message in records:
        if topic not in channels:
            number = channels[topic] = struct.pack("<H", len(channels) + 1)
            parts.append((3, number + text(spell(kind)) + text("ros2msg") + text("")))
            parts.append((4, 2 * number + text(topic) + text(encoding) + bytes(4)))
        head = channels[topic] + struct.pack("<IQQ", 0, time, time)
        parts.append((5, head + as_cdr(message, kind)))
    parts += [(15, bytes(4)), (2, bytes(20))]
    body = b"".join(struct.pack("<BQ", opcode, len(data)) + data for opcode, data in parts)
    path = path.with_suffix(".mcap")
    path.write_bytes(b"\x89MCAP0\r\n" + body + b"\x89MCAP0\r\n")
    return path


WRITERS = {
    "mcap": write_ros2,
    "bare mcap": write_bare_mcap,
    "sqlite": lambda *given: write_ros2(*given, "sqlite3"),
    "ros1": lambda path, records: write_ros1(path.with_suffix(".bag"), records),
}


@pytest.mark.parametrize("kind", ONE_OF_EACH)
def test_bytes_after_the_last_field_are_ignored(kind):
    data, decode = as_cdr(ONE_OF_EACH[kind], kind), decoder(Stream("/topic", kind, "cdr"))
    for count in (1, 3, 4, 7, 8, 64, 1000):
        for byte in (b"\0", b"\xff"):
            assert as_cdr(decode(data + count * byte), kind) == data


def test_and_so_they_are_in_ros_1():
    data = bytes(JAZZY.cdr_to_ros1(as_cdr(ONE_OF_EACH[FIX], FIX), FIX))
    fix = decoder(Stream("/fix", FIX, "ros1"))(data + bytes(8))
    assert fix.altitude == ONE_OF_EACH[FIX].altitude


def test_a_short_range_does_not_cost_the_next_one_its_variance():
    kind = "sensor_msgs/msg/Range"
    data, decode = as_cdr(ONE_OF_EACH[kind], kind), decoder(Stream("/range", kind, "cdr"))
    assert not hasattr(decode(data[:-4]), "variance")
    assert decode(data).variance == pytest.approx(ONE_OF_EACH[kind].variance)


# As pycdr2, Cyclone DDS's serializer, writes them.
XCDR2_FIXES = {
    "plain, little-endian": "00070000010000000200000005000000676e737300ff03000000000000404a40"
    "0000000000802a400000000000005340" + struct.pack("<9dB", *range(9), 2).hex(),
    "delimited, big-endian": "00080000000000850000001500000008000000010000000200000005676e7373"
    "0000000000000004ff000003404a400000000000402a8000000000004053000000000000"
    + struct.pack(">9dB", *range(9), 2).hex(),
}
XCDR2_TRANSFORMS = (
    "00070000540000000100000001000000020000000300000061620000020000006300"
    "0000" + struct.pack("<7d", 1, 2, 3, 0, 0, 0, 1).hex()
)


@pytest.mark.parametrize("digits", XCDR2_FIXES.values(), ids=XCDR2_FIXES)
def test_xcdr2_is_read(digits):
    data, decode = bytes.fromhex(digits), decoder(Stream("/fix", FIX, "cdr"))
    fix = decode(data)
    assert (fix.header.stamp.nanosec, fix.header.frame_id) == (2, "gnss")
    assert (fix.status.status, fix.status.service) == (-1, 3)
    assert (fix.latitude, fix.longitude, fix.altitude) == (52.5, 13.25, 76.0)
    assert (list(fix.position_covariance), fix.position_covariance_type) == (list(range(9)), 2)
    assert all(decode(data[:size]) is None for size in range(len(data)))


def test_so_is_a_sequence_of_structs_in_it():
    (link,) = decoder(Stream("/tf", TF, "cdr"))(bytes.fromhex(XCDR2_TRANSFORMS)).transforms
    assert (link.header.frame_id, link.child_frame_id) == ("ab", "c")
    assert (link.transform.translation.z, link.transform.rotation.w) == (3, 1)


def test_an_encoding_that_cannot_be_read_is_named(tmp_path):
    listed = write_ros2(tmp_path / "listed", [(START_NS, "/fix", FIX, b"\0\x0b" + bytes(200))])
    foreign = write_bare_mcap(tmp_path / "foreign", RECORDS[:1], encoding="json")
    for bag, name in [(listed, "PL_CDR2"), (foreign, "'json'")]:
        (record,), (warning,) = read_all(bag)
        assert record[3] is None and name in warning


@pytest.mark.parametrize("middle", ["/", "::msg::", "::msg::dds_::"])
def test_other_spellings_of_a_type(middle, tmp_path):
    def spell(kind):
        return kind.replace("/msg/", middle) + "_" * ("dds_" in middle)

    records, warnings = read_all(write_bare_mcap(tmp_path / "bag", RECORDS, spell))
    assert (contents(records), warnings) == (contents(RECORDS), [])


@pytest.mark.parametrize("order", ["by topic", "jittered", "shuffled", "reversed", "one late"])
def test_an_mcap_with_no_index_is_read_in_order_of_time(order, tmp_path):
    dice = random.Random(3)
    key = {
        "by topic": lambda record: record[1],
        "jittered": lambda record: record[0] + dice.randrange(SECOND // 2),
        "shuffled": lambda record: dice.random(),
        "reversed": lambda record: -record[0],
        "one late": lambda record: record is RECORDS[40],
    }[order]
    records, warnings = read_all(write_bare_mcap(tmp_path / "bag", sorted(RECORDS, key=key)))
    assert [record[0] for record in records] == [record[0] for record in RECORDS]
    assert (contents(records), warnings) == (contents(RECORDS), [])


def with_time(records, place, time):
    changed = list(records)
    changed[place] = (time, *records[place][1:])
    return changed


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    ("place", "time"),
    [
        (300, START_NS + YEAR),
        (300, START_NS + 11 * SECOND),
        (300, START_NS - 3 * SECOND),
        (300, 0),
        (0, 0),
        (0, START_NS + YEAR),
        (-1, START_NS + 60 * SECOND),
        (-1, 0),
    ],
)
def test_a_corrupt_receive_time_is_an_outlier(kind, place, time, tmp_path):
    bag, warnings = WRITERS[kind](tmp_path / "bag", with_time(RECORDS, place, time)), []
    with open_bag(bag, warnings.append) as opened:
        assert opened.duration == pytest.approx(8.0, abs=0.1)
        records = list(opened.records(opened.topics))
    assert [record[1] for record in records] == [record[1] for record in RECORDS]
    assert records[place][0] == pytest.approx(RECORDS[place][0], abs=SECOND / 10, rel=0)
    (warning,) = warnings
    assert warning.startswith(f"{RECORDS[place][1]}: the receive time of 1 message")


def test_a_time_beyond_64_signed_bits_is_one_too(tmp_path):
    records, (warning,) = read_all(
        write_bare_mcap(tmp_path / "bag", with_time(RECORDS, 300, 2**64 - 1))
    )
    assert len(records) == len(RECORDS) and "receive time" in warning


def test_a_long_silence_is_no_outlier(tmp_path):
    written = RECORDS + [(time + YEAR, *rest) for time, *rest in RECORDS[1:20]]
    records, warnings = read_all(write_ros2(tmp_path / "bag", written))
    assert (contents(records), warnings) == (contents(written), [])


@pytest.mark.parametrize("seconds", [300, 2], ids=["outside", "inside"])
def test_a_corrupt_receive_time_does_not_stretch_or_spoil_a_replay(seconds, tmp_path):
    records = simulated(8.0, ROBOT)
    place = next(n for n, record in enumerate(records) if n > 200 and record[1] == "/gnss/fix")
    bag = write_ros2(
        tmp_path / "bag", with_time(records, place, records[place][0] + seconds * SECOND)
    )
    config = write_config(tmp_path / "robot.yaml")
    words = ["--config", config, "--out", tmp_path / "out", "--skip", 3, "--max-rmse", 1]
    assert replay_command(bag, *words) == 0
    metrics = read_metrics(tmp_path / "out")
    assert metrics["duration"] == pytest.approx(8.0, abs=0.1)
    assert metrics["filter"]["resets"] == 0
