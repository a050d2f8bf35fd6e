"""Bags as people have them."""

import copy
import itertools
import os
import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from rosbags.typesys import Stores
from support.bags import (
    drop_definitions,
    fingerprint,
    read_all,
    simulated,
    storage_file,
    write_ros1,
    write_ros2,
)

from kalman_estimator.errors import InputError
from kalman_estimator.offline.bags import mcap_index
from kalman_estimator.offline.bags import reader as bag_reader
from kalman_estimator.offline.bags.decoding import decoder, typestore
from kalman_estimator.offline.bags.reader import Span, open_bag
from kalman_estimator.offline.bags.scanning.streams import Stream
from kalman_estimator.offline.bags.storage import Storage
from kalman_estimator.sim import START_NS
from kalman_estimator.wire.quick_decoding import QUICK_DECODERS

RECORDS = simulated(4.0)
WRITERS = {
    "mcap": write_ros2,
    "mcap, chunks compressed": lambda *given: write_ros2(*given, compression="storage"),
    "mcap, file compressed": lambda *given: write_ros2(*given, compression="file"),
    "mcap, messages compressed": lambda *given: write_ros2(*given, compression="message"),
    "sqlite": lambda *given: write_ros2(*given, "sqlite3"),
    "sqlite, file compressed": lambda *given: write_ros2(*given, "sqlite3", "file"),
    "sqlite, messages compressed": lambda *given: write_ros2(*given, "sqlite3", "message"),
    "humble": lambda *given: write_ros2(*given, layout=Stores.ROS2_HUMBLE),
    "humble, no definitions": lambda *given: drop_definitions(
        write_ros2(*given, "sqlite3", layout=Stores.ROS2_HUMBLE)
    ),
    "jazzy, no definitions": lambda *given: drop_definitions(write_ros2(*given, "sqlite3")),
    "kilted": lambda *given: write_ros2(*given, layout=Stores.ROS2_KILTED),
    "ros1": lambda path, records: write_ros1(path.with_suffix(".bag"), records),
    "ros1, lz4": lambda path, records: write_ros1(path.with_suffix(".bag"), records, "lz4"),
    "ros1, bz2": lambda path, records: write_ros1(path.with_suffix(".bag"), records, "bz2"),
}
MAIN_KINDS = ["mcap", "sqlite", "ros1"]


def gist(records):
    """Times, topics and one number from deep inside each message."""
    values = {
        "/gnss/fix": lambda message: message.latitude,
        "/imu": lambda message: message.linear_acceleration.z,
        "/range": lambda message: round(float(message.range), 2),
        "/wheel/odometry": lambda message: message.twist.twist.angular.z,
        "/ground_truth": lambda message: message.pose.pose.position.x,
        "/cmd_accel": lambda message: message.accel.linear.x,
        "/tf_static": lambda message: message.transforms[0].transform.translation.z,
    }
    return [(time, topic, kind, values[topic](message)) for time, topic, kind, message in records]


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_of_bag_gives_the_same_messages_however_it_is_named(kind, tmp_path):
    bag = WRITERS[kind](tmp_path / "bag", RECORDS)
    before = fingerprint(tmp_path)
    for path in {bag, storage_file(bag), *bag.glob("metadata.yaml")}:
        records, warnings = read_all(path)
        assert sorted(gist(records)) == sorted(gist(RECORDS))
        assert [record[0] for record in records] == [record[0] for record in RECORDS]
        assert warnings == []
    assert fingerprint(tmp_path) == before


def test_a_range_keeps_its_variance_where_it_has_one(tmp_path):
    ranges = [record for record in RECORDS if record[1] == "/range"]
    new, _ = read_all(WRITERS["jazzy, no definitions"](tmp_path / "new", ranges))
    old, _ = read_all(WRITERS["humble, no definitions"](tmp_path / "old", ranges))
    assert new[0][3].variance == pytest.approx(ranges[0][3].variance)
    assert not hasattr(old[0][3], "variance")


@pytest.mark.parametrize("topic", ["/imu", "/ground_truth"])
def test_quick_decoding_loses_nothing_whatever_the_frames_and_byte_order(topic):
    _, _, kind, message = copy.deepcopy([each for each in RECORDS if each[1] == topic][-1])
    holders = [message] if topic == "/imu" else [message.pose, message.twist]
    for number, holder in enumerate(holders):
        for name in (name for name in holder.__slots__ if name.endswith("covariance")):
            getattr(holder, name)[:] = np.random.default_rng(number + len(name)).random(
                len(getattr(holder, name))
            )
    store, decode = typestore(Stores.ROS2_JAZZY), decoder(Stream(topic, kind, "cdr"))
    for frame, child in itertools.product(range(9), repeat=2):
        message.header.frame_id = "é" * (frame > 7) + "f" * frame
        if topic != "/imu":
            message.child_frame_id = "c" * child
        data = bytes(store.serialize_cdr(message, kind))
        assert store.serialize_cdr(QUICK_DECODERS[kind](data), kind) == data
        swapped = bytes(store.serialize_cdr(message, kind, little_endian=False))
        assert store.serialize_cdr(decode(swapped), kind) == data
        assert decode(data[:-8]) is None


def test_quick_decoding_of_transforms_loses_nothing_either():
    _, topic, kind, message = copy.deepcopy(RECORDS[0])
    store, decode = typestore(Stores.ROS2_JAZZY), decoder(Stream(topic, kind, "cdr"))
    message.transforms += copy.deepcopy(message.transforms)
    for frame, child in itertools.product(range(9), repeat=2):
        for number, each in enumerate(message.transforms):
            each.header.frame_id, each.child_frame_id = "f" * (frame + number), "c" * child
        data = bytes(store.serialize_cdr(message, kind))
        assert store.serialize_cdr(QUICK_DECODERS[kind](data), kind) == data
        swapped = bytes(store.serialize_cdr(message, kind, little_endian=False))
        assert store.serialize_cdr(decode(swapped), kind) == data
        assert decode(data[:-8]) is None
        assert len(decode(data[:4] + b"\1" + data[5:]).transforms) == 1  # the rest is left over


def test_a_path_with_signs_that_mean_something_in_a_url(tmp_path):
    bag = WRITERS["sqlite"](tmp_path / "bag", RECORDS).rename(tmp_path / "run #1? 100%25")
    records, warnings = read_all(bag)
    assert (gist(records), warnings) == (gist(RECORDS), [])


@pytest.fixture
def split_bag(tmp_path):
    bag, size = tmp_path / "split", len(RECORDS) // 12 + 1
    bag.mkdir()
    for part in range(12):
        written = write_ros2(tmp_path / f"split_{part}", RECORDS[part * size : (part + 1) * size])
        storage_file(written).rename(bag / f"split_{part}.mcap")
    listing = {"relative_file_paths": [f"split/split_{part}.mcap" for part in range(12)]}
    (bag / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": listing}))
    return bag


def test_a_split_bag_is_read_in_order_with_or_without_its_metadata(split_bag):
    records, warnings = read_all(split_bag)
    assert (gist(records), warnings) == (gist(RECORDS), [])

    (split_bag / "metadata.yaml").write_text("")
    (split_bag / "split_12.mcap").touch()
    records, warnings = read_all(split_bag)
    assert gist(records) == gist(RECORDS)
    assert "no metadata.yaml" in warnings[0] and "split_12.mcap is empty" in warnings[1]


def test_a_missing_part_is_named(split_bag):
    (split_bag / "split_3.mcap").unlink()
    records, warnings = read_all(split_bag)
    assert len(records) == len(RECORDS) - (len(RECORDS) // 12 + 1)
    assert warnings == ["split_3.mcap is missing from the bag. The rest is used."]


@pytest.fixture(scope="module")
def longer():
    return simulated(30.0)


@pytest.mark.parametrize("zeros", [False, True], ids=["cut", "zeroed"])
@pytest.mark.parametrize(
    "kind", [*MAIN_KINDS, "mcap, chunks compressed", "sqlite, file compressed", "ros1, lz4"]
)
def test_a_power_loss_leaves_the_start_of_the_bag(kind, zeros, longer, tmp_path):
    bag = WRITERS[kind](tmp_path / "bag", longer)
    file = storage_file(bag)
    size = file.stat().st_size
    os.truncate(file, size // 2)
    if zeros:
        os.truncate(file, size)
    for metadata in bag.glob("metadata.yaml"):
        metadata.unlink()
    before = fingerprint(tmp_path)

    records, warnings = read_all(bag)

    assert 0.35 * len(longer) < len(records) < 0.6 * len(longer)
    # Only the message that the zeros begin in can be wrong.
    whole = len(records) - zeros
    assert gist(records[:whole]) == gist(longer[:whole])
    assert any("cut short" in warning for warning in warnings)
    assert fingerprint(tmp_path) == before


def test_what_only_the_write_ahead_log_holds_is_read_too(tmp_path):
    live = storage_file(write_ros2(tmp_path / "live", RECORDS, "sqlite3"))
    with closing(sqlite3.connect(live)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode = WAL;")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        database.commit()
        bag = shutil.copytree(live.parent, tmp_path / "lost" / "bag")
    before = fingerprint(bag)
    records, warnings = read_all(bag)
    assert gist(records) == gist(RECORDS)
    assert "not closed" in warnings[0]
    assert fingerprint(bag) == before


def test_a_message_longer_than_a_page_survives_in_a_cut_database(tmp_path):
    many = simulated(0.1)[0]
    many[3].transforms *= 200
    file = storage_file(write_ros2(tmp_path / "bag", [many, *RECORDS[1:]], "sqlite3"))
    os.truncate(file, file.stat().st_size // 2)
    records, _ = read_all(file)
    assert len(records[0][3].transforms) == len(many[3].transforms)


def test_a_bad_chunk_in_the_middle_costs_only_that_chunk(longer, tmp_path):
    file = storage_file(WRITERS["mcap, chunks compressed"](tmp_path / "bag", longer))
    data = bytearray(file.read_bytes())
    second_chunk = data.index(b"\x28\xb5\x2f\xfd", data.index(b"\x28\xb5\x2f\xfd") + 4)
    data[second_chunk : second_chunk + 4] = b"oops"
    file.write_bytes(data)
    records, warnings = read_all(file)
    found = gist(records)
    assert len(set(found)) == len(found) < len(longer) and set(found) < set(gist(longer))
    assert (found[0], found[-1]) == (gist(longer)[0], gist(longer)[-1])
    assert len(warnings) == 1 and "damaged" in warnings[0]


@pytest.mark.parametrize("kind", [*MAIN_KINDS, "mcap, chunks compressed", "ros1, lz4"])
def test_random_damage_gives_messages_or_one_clear_error(kind, tmp_path):
    file = storage_file(WRITERS[kind](tmp_path / "bag", RECORDS[:60]))
    whole, dice, read = file.read_bytes(), random.Random(1), 0
    for _ in range(40):
        data = bytearray(whole[: dice.choice([len(whole), dice.randrange(len(whole))])])
        for place in dice.sample(range(len(data)), min(len(data), dice.choice([1, 30]))):
            data[place] = dice.randrange(256)
        file.write_bytes(data)
        try:
            read += bool(read_all(file)[0])
        except InputError as error:
            assert str(file) in str(error)
    assert read >= 5


@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_a_recorder_whose_clock_went_back_is_read_in_the_order_written(kind, tmp_path):
    records, warnings = read_all(WRITERS[kind](tmp_path / "bag", RECORDS + RECORDS))
    assert (gist(records), warnings) == (gist(RECORDS + RECORDS), [])


@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_a_bag_written_topic_by_topic_is_read_in_order_of_time(kind, tmp_path):
    by_topic = sorted(RECORDS, key=lambda record: record[1])
    records, _ = read_all(WRITERS[kind](tmp_path / "bag", by_topic))
    assert [record[0] for record in records] == [record[0] for record in RECORDS]


@pytest.mark.parametrize("scatter", [0.0, 0.2, 0.9])
@pytest.mark.parametrize("compression", [None, "storage"])
def test_mcap_chunks_that_overlap_are_read_in_order(scatter, compression, longer, tmp_path):
    dice = random.Random(2)
    written = sorted(longer, key=lambda record: record[0] + scatter * 1e9 * dice.random())
    file = storage_file(write_ros2(tmp_path / "bag", written, compression=compression))
    with file.open("rb") as opened:
        assert len(list(mcap_index.chunks(opened))) > 2
    storage = Storage(file, pytest.fail)
    for topics, start, end in [({"/imu", "/gnss/fix"}, 0, 99), ({"/wheel/odometry"}, 11, 19)]:
        span = START_NS + start * 10**9, START_NS + end * 10**9
        wanted = [
            (t, topic) for t, topic, *_ in longer if topic in topics and span[0] <= t < span[1]
        ]
        found = [(time, stream.topic) for stream, time, _ in storage.messages(topics, *span)]
        assert sorted(found) == sorted(wanted) and len(found) >= 400
        assert [time for time, _ in found] == [time for time, _ in wanted]


@pytest.mark.parametrize(
    "damage", ["chunk's opcode", "chunk's times", "index's opcode", "index's channel", "message"]
)
def test_damage_that_no_checksum_covers_never_loses_messages_silently(damage, longer, tmp_path):
    file = storage_file(write_ros2(tmp_path / "bag", longer))
    with file.open("rb") as opened:
        start, size, indexes = list(mcap_index.chunks(opened))[1]
    last_message = max(int(index[:, 1].max()) for index in indexes.values())
    place, wrong = {
        "chunk's opcode": (start - 9, b"\x46"),
        "chunk's times": (start, b"\x7f" * 8 + bytes(8)),
        "index's opcode": (start + size, b"\x02"),
        "index's channel": (start + size + 9, b"\x63"),
        "message": (start + 40 + last_message, b"\0"),
    }[damage]
    data = bytearray(file.read_bytes())
    data[place : place + len(wrong)] = wrong
    file.write_bytes(data)
    records, warnings = read_all(file)
    if damage == "message":
        assert len(records) == len(longer) - 1 and "damaged" in warnings[0]
    else:
        assert (gist(records), warnings) == (gist(longer), [])


def test_topics_that_are_not_asked_for_are_never_decoded(tmp_path, monkeypatch):
    others = [("/camera", "sensor_msgs/msg/Image"), ("/vendor", "acme/msg/Secret")]
    noise = [(START_NS + 5, topic, kind, b"\xff" * 100_000) for topic, kind in others]
    path = write_ros2(tmp_path / "bag", noise + RECORDS)
    decoded = []
    monkeypatch.setattr(bag_reader, "decoder", lambda each: decoded.append(each) or decoder(each))
    with open_bag(path, pytest.fail) as bag:
        assert ("/vendor", "acme/msg/Secret", 1) in bag.topics
        records = list(bag.records([topic for topic in bag.topics if topic.name == "/imu"]))
    assert len(records) == 400
    assert [stream.topic for stream in decoded] == ["/imu"]


def test_a_message_that_cannot_be_decoded_comes_as_none(tmp_path):
    fixes = [record for record in RECORDS if record[1] == "/gnss/fix"]
    fixes[3] = (*fixes[3][:3], b"\0\1\0\0short")
    records, _ = read_all(write_ros2(tmp_path / "bag", fixes))
    assert [index for index, record in enumerate(records) if record[3] is None] == [3]


@pytest.mark.parametrize("kind", MAIN_KINDS)
def test_a_span_begins_with_the_static_transforms_from_before_it(kind, tmp_path):
    records, _ = read_all(WRITERS[kind](tmp_path / "bag", RECORDS), span=Span(1.0, 2.0))
    first, last = START_NS + 10**9, START_NS + 2 * 10**9
    assert records[0][:2] == (first, "/tf_static")
    assert sorted(gist(records[1:])) == sorted(gist(r for r in RECORDS if first <= r[0] <= last))


def test_what_is_no_bag_says_so(tmp_path):
    (tmp_path / "notes.mcap").write_text("hello")
    (tmp_path / "empty.db3").touch()
    (tmp_path / "fleet").mkdir()
    write_ros2(tmp_path / "fleet" / "monday", [])
    for name, words in {
        "absent": "no bag at",
        "notes.mcap": "not a bag",
        "empty.db3": "is empty",
        "fleet": "such as .*monday",
        "fleet/monday": "no message",
    }.items():
        with pytest.raises(InputError, match=words):
            read_all(tmp_path / name)
    with pytest.raises(InputError, match=r"--start is 9 s, but .* lasts 4.0 s"):
        read_all(write_ros2(tmp_path / "short", RECORDS), span=Span(9.0))
