"""New values go into the owner's own text, whatever its layout."""

import pytest

from kalman_estimator.estimator.configuration import read_config
from kalman_estimator.estimator.parameter_file import read_parameters
from kalman_estimator.offline.tuning.editing import edited
from kalman_estimator.offline.tuning.settings import changed

CHANGES = {
    ("sensors", "a", "delay"): 1e-5,
    ("sensors", "a", "xyz"): [0.8, 0.0, 0.0],
    ("sensors", "a", "beacons", "10.7"): [4.0, 5.0, 6.0],
    ("sensors", "a", "beacon_offsets", "10.7"): 0.1,
    ("sensors", "a", "beacon_offsets", "y"): -0.2,
    ("process_noise", "acceleration"): 0.3,
}
REST = "type: beacon_range, topic: r, beacons: {'10.7': [1, 2, 3], y: [0, 0, 0]}"
LAYOUTS = {
    "block": """# 1
/**:
    ros__parameters:
        process_noise:  # 2
        sensors:
            a:
                type: beacon_range
                topic: r
                delay: 0.5   # 3
                xyz:
                beacons:
                    y: [0, 0, 0]
                    10.7:
                    - 1  # 4
                    - 2
                    - 3  # 5
# 6""",
    "flow": f"# 1\nsensors: {{a: {{{REST}, beacon_offsets: {{}}, xyz: '',}}}}  # 2\n",
    "dotted": "sensors.a.type: beacon_range  # 1\nsensors.a.topic: >-\n  r\n\n"
    "sensors.a.beacons.y: [0, 0, 0]\nsensors.a.beacons.10.7: [1, 2, 3]\n",
    "nodes": f"/**: {{ros__parameters: {{sensors: {{a: {{{REST}}}}}}}}}  # 1\n"
    "robot:\n  kalman_estimator:\n    ros__parameters:\n      sensors.a.delay: 2  # 2\n"
    "amcl:\n  ros__parameters:\n    alpha1: 0.2\n",
    "alias": f"sensors:\n  b: &uwb {{{REST}}}  # 1\n  a: *uwb  # 2\n",
    "anchor": f"sensors:\n  a: &uwb {{{REST}}}  # 1\n  b:\n    <<: *uwb\n    topic: s  # 2\n",
    "merge": f"sensors:\n  b: &uwb {{{REST}}}  # 1\n  a:\n    topic: s\n    <<: *uwb  # 2\n",
    "alias last": f"history: &h 1.0\nsensors:\n  a:\n    <<: {{{REST}}}\n"
    "    rpy:\n    - *h  # 1\n    - 0\n    - *h  # 2\n",
    "empty section": f"/**: {{ros__parameters: {{sensors: {{a: {{{REST}}}}}}}}}  # 1\n"
    "kalman_estimator:\n  ros__parameters: ~\n",
    "shared value": f"history: &d 0.5  # 1\nsensors:\n  a: {{{REST}, delay: *d}}\n",
    "anchored values": f"sensors:\n  a: {{{REST}, delay: &d 0.5, xyz: &p [&z 0, *z, 1]}}  # 1\n"
    f"  b: {{{REST}, delay: *d, xyz: *p, rpy: [*z, 0, 0]}}  # 2\n",
    "dotted anchor": f"sensors: {{a: {{{REST}}}}}\nsensors.a.delay: &d 0.5  # 1\nhistory: *d\n",
    "dotted alias": f"history: &d 0.5\nsensors: {{a: {{{REST}}}}}\nsensors.a.delay: *d  # 1\n",
}
KEYS = f"    history: 1e0  # 2\n    sensors: &s\n      a: {{{REST}, delay: 0.5}}  # 3\n"
FIRST = f"ONE: &node  # 1\n  ros__parameters: &keys\n{KEYS}"
SECONDS = {
    "node": "TWO: *node  # 4\n",
    "merged node": "TWO:\n  <<: *node  # 4\n",
    "section": "TWO:\n  ros__parameters: *keys  # 4",
    "merged section": "TWO:\n  ros__parameters:\n    <<: *keys  # 4\n    frequency: 5\n",
    "merged list": "TWO: {ros__parameters: {<<: [{history: 2}, *keys]}}  # 4\n",
    "sensors": "TWO:\n  ros__parameters:\n    sensors: *s  # 4\n",
    "chain": "TWO: &two {<<: *node}  # 4\nthird: *two  # 5\n",
}
LAYOUTS |= {
    f"{name} of {one}": (FIRST + second).replace("ONE", one).replace("TWO", two)
    for name, second in SECONDS.items()
    for one, two in [("kalman_estimator", "spare"), ("spare", "kalman_estimator")]
}


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_values_change_and_every_comment_stays(layout, newline, tmp_path):
    old, new = tmp_path / "old.yaml", tmp_path / "new.yaml"
    text = LAYOUTS[layout].replace("\n", newline)
    old.write_bytes(text.encode())
    new.write_bytes((result := edited(text, CHANGES)).encode())
    assert read_config(new) == changed(read_config(old), CHANGES)
    for node in ("spare", "third"):
        if node in text:
            assert read_parameters(new, node) == read_parameters(old, node)

    def comments(text):
        return [line.partition("#")[2] for line in text.split(newline) if "#" in line]

    assert comments(result) == comments(text)
    assert ("alpha1: 0.2" + newline in result) == (layout == "nodes")


def test_a_new_key_goes_under_its_sensor_as_ros_can_read_it():
    text = "sensors:\n  a:\n    type: imu  # mine\n\n  # next\n  b: {type: gnss}\n"
    changes = {("sensors", "a", "delay"): 1e-5, ("sensors", "a", "beacon_offsets", "y"): 1.0}
    added = "    delay: 1.0e-05\n    beacon_offsets: {'y': 1.0}\n"
    assert edited(text, changes) == text.replace("# mine\n", "# mine\n" + added)


def test_a_later_section_for_all_nodes_gets_none_of_our_sensors():
    ours = "kalman_estimator:\n  ros__parameters:\n    sensors.a.delay: {}\n"
    text = ours + "/**:\n  ros__parameters:\n    use_sim_time: true\n"
    assert edited(text.format(0.5), {("sensors", "a", "delay"): 0.1}) == text.format(0.1)


def test_another_node_gets_a_readable_copy_of_the_section_that_it_shared():
    ours = "kalman_estimator:\n  ros__parameters: &p\n    sensors:\n      a: {{delay: {}}}\n"
    spare = "spare:\n  ros__parameters:\n    <<:{}  # alike\n{}    frequency: 5\n"
    copy = "      sensors:\n        a:\n          delay: 0.5\n"
    new = edited(ours.format(0.5) + spare.format(" *p", ""), {("sensors", "a", "delay"): 0.1})
    assert new == ours.format(0.1) + spare.format("", copy)
