import dataclasses

import pytest
from numpy.testing import assert_allclose
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability

from kalman_estimator.cli.main import main
from kalman_estimator.errors import InputError
from kalman_estimator.offline.bag_writer import write_bag
from kalman_estimator.sim import load_scenario, simulate
from kalman_estimator.sim.motion_sensors import COMMAND_TYPES


def assert_same(ours, decoded):
    if dataclasses.is_dataclass(ours):
        names = [field.name for field in dataclasses.fields(ours)]
        assert names == [f.name for f in dataclasses.fields(decoded) if f.name[0].islower()]
        for name in names:
            assert_same(getattr(ours, name), getattr(decoded, name))
    elif isinstance(ours, list):
        for pair in zip(ours, decoded, strict=True):
            assert_same(*pair)
    elif isinstance(ours, (str, int)):
        assert ours == decoded
    else:
        assert_allclose(ours, decoded, rtol=1e-7)  # Range holds 32-bit floats


def assert_holds(bag, records):
    with AnyReader([bag]) as reader:
        stored = sorted(reader.messages(), key=lambda row: (row[1], row[0].topic))
        expected = sorted(records, key=lambda record: (record[0], record[1].lstrip("/")))
        for (connection, arrival_ns, data), record in zip(stored, expected, strict=True):
            assert connection.topic == "/" + record[1].lstrip("/")
            assert (arrival_ns, connection.msgtype) == (record[0], record[2])
            assert_same(record[3], reader.deserialize(data, connection.msgtype))
        (qos,) = reader.topics["/tf_static"].connections[0].ext.offered_qos_profiles
        assert qos.durability == QosDurability.TRANSIENT_LOCAL


@pytest.mark.parametrize("control", COMMAND_TYPES)
def test_every_message_has_exactly_the_ros_fields(tmp_path, control):
    scenario = load_scenario({"control": {"type": control}, "sensors": {"amcl": {"type": "pose"}}})
    records = list(simulate(scenario, 0.2))
    assert write_bag(tmp_path / "bag", records) == len(records)
    assert_holds(tmp_path / "bag", records)


@pytest.mark.parametrize(("storage", "file"), [("mcap", "run.mcap"), ("sqlite3", "run.db3")])
def test_the_command_writes_the_scenario(tmp_path, storage, file):
    bag, scenario = tmp_path / "new" / "run", tmp_path / "scenario.yaml"
    scenario.write_text("sensors: {sonar: {sigma: 1e-3}}")
    flags = ["--model", "track", "--duration", "1", "--seed", "3", "--storage", storage]
    assert main(["simulate", "--out", str(bag), "--scenario", str(scenario), *flags]) == 0
    assert {path.name for path in bag.parent.rglob("*")} == {"run", "metadata.yaml", file}
    assert_holds(bag, simulate(load_scenario(scenario, model="track", seed=3), 1))


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "mine").write_text("precious")
    for out, words in [(".", "exists"), ("mine", "exists"), ("mine/bag", "Cannot write")]:
        assert main(["simulate", "--out", str(tmp_path / out)]) == 2
        assert words in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_folder_that_appears_meanwhile_is_kept(tmp_path):
    def records():
        yield from simulate(load_scenario(), 0.1)
        (tmp_path / "bag").mkdir()

    with pytest.raises(InputError, match="exists"):
        write_bag(tmp_path / "bag", records())
    assert list(tmp_path.rglob("*")) == [tmp_path / "bag"]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_an_interruption_leaves_nothing(tmp_path, storage):
    def records():
        yield from simulate(load_scenario(), 0.1)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_bag(tmp_path / "bag", records(), storage)
    assert list(tmp_path.iterdir()) == []
