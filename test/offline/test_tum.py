"""TUM files as people save them."""

import math

import numpy as np
import pytest

from kalman_estimator.errors import InputError
from kalman_estimator.offline.results.tum import read_tum

PLAIN = "1700000000.000000001 1.5 -2 0 0 0 0.6 0.8\n1700000001.25 2.5 3e-1 0 0 0 0 1\n"
SPELLINGS = {
    "plain": PLAIN.encode(),
    "comments": f"# ground truth\n\n# timestamp tx ty tz qx qy qz qw\n{PLAIN}# end".encode(),
    "titles": f"Run 7 of 2024\ntime,x,y,z,qx,qy,qz,qw\n{PLAIN.replace(' ', ',')},,,\n".encode(),
    "comma and space": PLAIN.replace(" ", ", ").encode(),
    "windows": PLAIN.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal comma": PLAIN.replace(" ", ";").replace(".", ",").encode("utf-8-sig"),
    "backwards": "\n".join(reversed(PLAIN.splitlines())).encode(),
    "lost sight": f"{PLAIN}1700000002 nan nan nan nan nan nan nan".encode(),
}


@pytest.mark.parametrize("contents", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_poses_to_the_nanosecond(contents, tmp_path):
    (tmp_path / "truth").write_bytes(contents)
    poses = read_tum(tmp_path / "truth")
    assert poses[["time", "x", "y"]].tolist() == [
        (1700000000_000000001, 1.5, -2.0),
        (1700000001_250000000, 2.5, 0.3),
    ]
    assert poses["yaw"] == pytest.approx([2 * math.atan2(0.6, 0.8), 0])


@pytest.mark.parametrize("quaternion", ["0 0 0 1", "0 0 0 0"])
def test_an_unfilled_orientation_is_no_heading(quaternion, tmp_path):
    (tmp_path / "truth").write_text(f"1 2 3 0 {quaternion}\n2 3 4 0 {quaternion}\n")
    assert np.isnan(read_tum(tmp_path / "truth")["yaw"]).all()


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ("", "no poses"),
        (f"{PLAIN}1700000002 1 2", "line 3: it has 3 values"),
        ("1 0 0 0 0 1 0 0 0 0 1 0", "line 1: it has 12 values"),
        (PLAIN.replace("2.5", "2.5m"), "line 2: '2.5m' is not a number"),
        (PLAIN.replace("1.5", "#DIV/0!"), "line 1: '#DIV/0!' is not a number"),
        (PLAIN.replace("1700000001.25", "#N/A"), "line 2: '#N/A' is not a number"),
        ("1700000000000000000 1 2 0 0 0 0 1", "line 1: .* Give seconds"),
        ("1 0 0 0 1 5 6 7", "no unit quaternion"),
        (f"# t x y z qw qx qy qz\n{PLAIN}", "line 1: the columns are"),
        (f"t y x z qx qy qz qw\n{PLAIN}", "line 1: the columns are"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(contents, words, tmp_path):
    (tmp_path / "truth").write_text(contents)
    with pytest.raises(InputError, match=words):
        read_tum(tmp_path / "truth")
