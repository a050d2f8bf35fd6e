"""`state_file`, in the running executable."""

import json
import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml
from nav_msgs.msg import Odometry
from support.processes import OWN_TF
from support.ros_bench import planar

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.notices import WARN, Notices
from kalman_estimator.ros.state_file import StateFile, write_atomically

SMALL = {"sensors": {"gnss": {"type": "gnss", "topic": "fix"}}}


def test_after_kill_9_it_knows_its_datum_and_heading_before_any_fix(bench, start, tmp_path):
    path, config = tmp_path / "kept" / "state.json", tmp_path / "robot.yaml"
    sensors = {
        "gnss": {"type": "gnss", "topic": "gnss/fix"},
        "wheels": {"type": "wheel_odometry", "topic": "wheel/odometry"},
    }
    config.write_text(yaml.safe_dump({"state_file": str(path), "sensors": sensors}))
    shared = ["-r", "__ns:=/mower", *OWN_TF]
    estimates = bench.listen(Odometry, "/mower/odometry/filtered")
    simulator = start("simulator", *shared)
    first = start("estimator", *shared, "-p", f"config_file:={config}")
    bench.spin_until(lambda: path.exists() and json.loads(path.read_text())["pose"])
    first.stop(signal.SIGKILL)
    saved = json.loads(path.read_text())

    second = start("estimator", *shared, "-r", "gnss/fix:=no_fix", "-p", f"config_file:={config}")
    bench.spin_until(lambda: "Restored the calibration, datum, pose" in second.log())
    killed = len(estimates)
    bench.spin_until(lambda: len(estimates) > killed)
    x, y, yaw = planar(estimates[killed].pose.pose)
    assert math.hypot(x - saved["pose"]["x"], y - saved["pose"]["y"]) < 1.0
    assert abs(math.remainder(yaw - saved["pose"]["yaw"], math.tau)) < 0.5

    assert second.stop(signal.SIGTERM) == simulator.stop(signal.SIGTERM) == 0
    assert json.loads(path.read_text())["datum"] == saved["datum"]
    assert [each.name for each in path.parent.iterdir()] == [path.name]


def warnings_of(path):
    fusion, log = Fusion(load_config(SMALL)), Notices()
    file, fusion.heard = StateFile(str(path), fusion, log), True
    file.keep()
    file.close()
    return [each.text for each in log.take() if each.level == WARN]


def test_closing_saves(tmp_path):
    fusion = Fusion(load_config(SMALL))
    file, fusion.heard = StateFile(str(tmp_path / "state.json"), fusion, Notices()), True
    file.close()
    assert json.loads((tmp_path / "state.json").read_text())["version"] == 1


def test_nodes_that_share_a_file_never_damage_it(tmp_path):
    path = tmp_path / "state.json"

    def save_and_read(number):
        write_atomically(path, {"number": number, "copies": [number] * number})
        return json.loads(path.read_text())

    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(save_and_read, range(100)):
            assert found["copies"] == [found["number"]] * found["number"]
    assert list(tmp_path.iterdir()) == [path]


def test_a_damaged_file_gives_one_warning_and_is_kept(tmp_path):
    (path := tmp_path / "state.json").write_text("my notes")
    (warning,) = warnings_of(path)
    assert "damaged" in warning and (tmp_path / "state.json.rejected").read_text() == "my notes"
    assert warnings_of(path) == []


@pytest.mark.parametrize("name", [".", "file/state.json", "x" * 300])
def test_a_path_that_cannot_be_written_gives_one_warning(tmp_path, name):
    (tmp_path / "file").touch()
    (warning,) = warnings_of(tmp_path / name)
    assert "'state_file'" in warning
