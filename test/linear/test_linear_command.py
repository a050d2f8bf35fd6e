"""The `filter` command on files as people save them."""

import csv
import io
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_estimator.cli.main import main
from kalman_estimator.linear.data_file import read_data
from kalman_estimator.linear.model_file import read_model
from kalman_estimator.linear.plot import draw

EXAMPLES = Path(__file__).parents[2] / "config" / "examples"
MODEL = """\
states: [p, v]
measurements: [pos, wheel_speed]
F: [[1, 1], [0, 1]]
H: [[1, 0], [0, 1]]
Q: [[0.001, 0], [0, 0.001]]
R: [[0.25, 0], [0, 1]]
x0: [0, 0]
P0: [[1, 0], [0, 4]]
"""
CONTROLLED = MODEL + "controls: [a]\nB: [0.5, 1]\n"
ONE_COLUMN = (EXAMPLES / "car.yaml").read_text(encoding="utf-8")
DATA = "t,pos,wheel_speed\n1,1.5,-0.25\n2,,1.125\n3,,\n4,1234.5,2\n"


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(data=DATA, model=MODEL, *flags, status=0):
        Path("m.yaml").write_text(model, encoding="utf-8")
        Path("d.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        assert main(["filter", "m.yaml", "d.csv", *flags]) == status
        printed = capsys.readouterr()
        if status:
            assert not printed.out
            assert printed.err.count("\n") == 1
        return printed

    return run


def table(printed):
    return list(csv.DictReader(io.StringIO(printed.out)))


SAVED = {
    "semicolons and decimal commas": DATA.replace(",", ";").replace(".", ","),
    "semicolons and decimal points": DATA.replace(",", ";"),
    "tabs": DATA.replace(",", "\t"),
    "tabs and decimal commas": DATA.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 't,pos,wheel_speed\n1,"1,5","-0,25"\n2,,"1,125"\n3,,\n4,"1234,5",2',
    "aligned": "t  pos wheel_speed\n1  1.5 -0.25\n2  NaN 1.125\n3 NaN NaN\n 4 1234.5  2\n",
    "byte-order mark": "\ufeffpos,wheel_speed,t\n1.5,-0.25,1\n,1.125,2\n,,3\n1234.5,2,4\n",
    "UTF-16": DATA.encode("utf-16"),
    "Windows-1252": ("Messung Süd\n" + DATA).encode("cp1252"),
    "CRLF": DATA.replace("\n", "\r\n"),
    "CR": DATA.replace("\n", "\r"),
    "letter case": DATA.replace("pos,wheel_speed", "POS,Wheel Speed"),
    "spaces": DATA.replace(",", " , ").replace("1.5", '"1.5"'),
    "blank rows": "\n" + DATA.replace("\n", "\n\n,,\n  \n"),
    "title": 'Run 3, "wet\nsep=,\n\n' + DATA,
    "title with the names": "pos,wheel_speed\nLog of pos wheel_speed\n" + DATA,
    "title, then numbers": "Log of pos wheel_speed\nRate 10\n" + DATA,
    "remarks": "# " + DATA.replace("\n3", "\n# stopped, briefly\n3"),
    "labels with #": DATA.replace("\n", "\n#").rstrip("#"),
    "extra columns": DATA.replace("\n", ',"a;b,\nc",\n'),
    "NaN and N/A": DATA.replace("2,,", "2,NaN,").replace("3,,", "3,N/A,#N/A"),
    "number styles": DATA.replace("1234.5", '"1,234.5"').replace("-0.25", "−2.5E-1"),
}


@pytest.mark.parametrize("style", SAVED)
def test_a_saved_file_gives_what_a_clean_one_does(command, style):
    assert command(SAVED[style]) == command(DATA)


def test_output_is_the_library_at_full_precision(command):
    rows = table(command(DATA, MODEL, "--smooth"))
    z = [[1.5, -0.25], [None, 1.125], None, [1234.5, 2]]
    series = read_model("m.yaml").new_filter().run(z)
    assert [float(row["p"]) for row in rows] == series.posterior.x[:, 0].tolist()
    assert [float(row["smoothed_var_v"]) for row in rows] == series.smooth().P[:, 1, 1].tolist()
    assert float(rows[0]["gain_p_wheel_speed"]) == series.updates[0].gain[0, 1]
    assert rows[2]["nis"] == rows[2]["innovation_pos"] == ""


def test_a_row_predicts_with_its_own_control_and_w(command):
    rows = table(command("a,pos,wheel_speed\n2,,\n-1,,\n", CONTROLLED + "W: 3\n"))
    assert [float(row["v"]) for row in rows] == [2, 1]
    assert float(rows[0]["var_v"]) == pytest.approx(4 + 0.001 + 3)


def test_names_that_differ_only_in_case_keep_their_own_columns(command):
    model = MODEL.replace("pos, wheel_speed", "a, A")
    row = table(command("A,a\n1,2\n", model))[0]
    assert (row["innovation_a"], row["innovation_A"]) == ("2.0", "1.0")


def test_a_lone_column_may_have_decimal_commas(command):
    assert command("Z\n\nz\n1,1\n2,25\n\n", ONE_COLUMN) == command("z\n1.1\n2.25", ONE_COLUMN)


def test_the_decimal_flag_settles_thousands(command):
    data = "pos;wheel_speed\n1.234;0,5\n"
    assert "'1.234' could be 1.234 or 1234" in command(data, status=2).err
    assert command(data, MODEL, "--decimal", "comma") == command("pos,wheel_speed\n1234,0.5\n")
    assert "'0,5' is not a number with" in command(data, MODEL, "--decimal", "point", status=2).err


@pytest.mark.parametrize(
    ("data", "model", "steps", "warning"),
    [
        ("z\n1\n\n2\n", ONE_COLUMN, 2, "line 3: skipped a blank row"),
        ('z\n1\n""\n2\n', ONE_COLUMN, 3, "line 3: read a row of empty cells as a step"),
        ("pos,wheel_speed\n1,1\n,\n2,1\n", MODEL, 3, "line 3: read a row of empty cells as a step"),
        ("pos,wheel_speed\n1,1\n,\n,\n", MODEL, 1, "line 3 and 1 more: skipped a blank row"),
        ("t,z\n1,1\n2\n", ONE_COLUMN, 2, "line 3: read the cells that a short row lacks"),
        ("t,z\n1,\n", ONE_COLUMN, 1, "column 'z' holds no measurement"),
    ],
)
def test_a_row_that_leaves_a_doubt_is_reported(command, data, model, steps, warning):
    printed = command(data, model)
    assert len(table(printed)) == steps
    assert warning in printed.err


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "d.csv has no column 'pos', 'wheel_speed'"),
        (b"PK\x03\x04\x00", "d.csv is not a text file"),
        ("Title\nt;pos;speed\n1;2;3\n", "no column 'wheel_speed'. Line 2 has 't', 'pos', 'speed'"),
        ("pos,wheel_speed\n", "line 1: no data follows"),
        ("pos,pos,wheel_speed\n1,2,3\n", "line 1: columns 1 and 2 are both 'pos'"),
        ("pos,wheel_speed\n-,-\n1,2\n", "If this row holds units"),
        ("pos;wheel_speed\n1.234;2\n", "line 2: in column 'pos', '1.234' could be"),
        (DATA + "5,1,5,2,5\n", "line 6: this row has 5 cells and the header has 3"),
        (DATA + "5,inf,1\n", "line 6: in column 'pos', 'inf' is not a finite number"),
        (DATA + "5,1e999,1\n", "line 6: in column 'pos', '1e999' is not a finite number"),
        (DATA + "5,1_0,1\n", "line 6: in column 'pos', '1_0' is not"),
        ("pos,wheel_speed\n1,1\n#DIV/0!,1\n", "line 3: in column 'pos', '#DIV/0!' is not"),
        (DATA + '5,1,"2\n6,1,2\n', "line 6: unexpected end of data"),
        (DATA + "Total,1236,3\n", "line 6: 'Total' looks like a summary"),
        (DATA + "End of export\n", "line 6: this row has 1 cells"),
        (DATA + DATA, "line 6: in column 'pos', 'pos' is not"),
        (DATA + "5,1.7e308,1\n6,-1.7e308,1\n", "line 7: x or P overflowed"),
    ],
)
def test_bad_data_is_refused_with_its_line(command, data, message):
    assert message in command(data, status=2).err


def test_a_control_may_not_be_missing_or_given_twice(command):
    data = "a,pos,wheel_speed\n,1,1\n"
    assert "line 2: the control 'a' has no value" in command(data, CONTROLLED, status=2).err
    assert "and a constant 'u'" in command(data, CONTROLLED + "u: 1\n", status=2).err


def test_yaml_as_people_type_it(command):
    typed = MODEL.replace("0.001", "1e-3").replace("0.25", "'0.25'").replace("P0", "p0")
    assert command(DATA, typed + "controls: []\nB:\n") == command(DATA, MODEL)
    model = MODEL.replace("p, v", "y, n").replace("pos, wheel_speed", "on, no")
    assert command("on,no\n1,2\n", model).out.startswith("step,y,n,var_y,var_n,cov_y_n,")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (MODEL, "[1]", "This is not a model"),
        ("states", "state", "Unknown key 'state'. Did you mean 'states'?"),
        ("x0: [0, 0]", "", "'x0' is missing"),
        ("x0: [0, 0]", "x0: [0, 0]\nX0: [1, 1]", "'x0' is given twice"),
        ("x0: [0, 0]", "x0: [0, 0, 0]", "x0 must be a list of length 2"),
        ("x0: [0, 0]", "x0: [0, true]", "x0[1] must be a number"),
        ("x0: [0, 0]", "x0: [0, 0]\nB: [1, 1]", "B and W need a control"),
        ("x0: [0, 0]", "x0: [0, 0]\nu: 1", "B is missing"),
        ("x0: [0, 0]", "x0: [0, 0]\ncontrols: [pos]", "both a control and a measurement"),
        ("0.25", "0,25", "R must hold only real numbers, in rows of equal length"),
        ("0.25", "-1", "m.yaml: R must be positive semi-definite"),
        ("pos, wheel_speed", "pos", "H must be 1×2"),
        ("p, v", "p, p", "lists 'p' twice"),
        ("p, v", "p, 2", "2 is none"),
        ("p, v", "p, var_p", "Two output columns would be called 'var_p'"),
        *(("p, v", f'p, "{start}A1"', "as a formula") for start in ("=", "+", "-", "@", "\\t=")),
        ("p, v", "p, 'v;=A1'", "holds a comma, semicolon"),
    ],
)
def test_a_bad_model_is_refused(command, old, new, message):
    assert message in command(DATA, MODEL.replace(old, new), status=2).err


def test_the_plot_shows_each_sensor_in_its_states_unit():
    model = read_model(EXAMPLES / "rail_robot.yaml")
    data = read_data(EXAMPLES / "rail_robot.csv", model, with_truth=True)
    series = model.new_filter().run(data.z, data.u)
    position, velocity = draw(model, data, series, None).axes
    lines = {line.get_label(): line.get_ydata() for line in position.lines}
    assert_allclose(lines["measured: range / 1000"], data.z[:, 1] / 1000)
    assert_allclose(lines["prediction"], series.prior.x[:, 0])
    assert_allclose(lines["truth"], data.truth["p"])
    upper = series.posterior.x[:, 1] + 2 * np.sqrt(series.posterior.P[:, 1, 1])
    assert_allclose(velocity.collections[0].get_paths()[0].vertices[:, 1].max(), upper.max())


def test_the_plot_takes_any_name_and_a_sensor_of_two_states(command):
    model = MODEL.replace("p, v", r"p, '$\oops<b>$'").replace("H: [[1, 0]", "H: [[1, 1]")
    assert command(DATA, model, "--plot", "out.svg").out == command(DATA, model).out
    ids = [element.get("id", "") for element in ElementTree.parse("out.svg").iter()]
    assert sum(name.startswith("axes_") for name in ids) == 3


def test_a_plot_that_cannot_be_written_is_refused(command):
    assert "Cannot draw d.csv" in command(DATA, MODEL, "--plot", "d.csv", status=2).err
    assert Path("d.csv").read_text() == DATA
    assert "Cannot write no/a.png" in command(DATA, MODEL, "--plot", "no/a.png", status=2).err


def test_a_reader_that_leaves_early_causes_no_traceback():
    files = [EXAMPLES / "car.yaml", EXAMPLES / "car.csv"]
    words = [sys.executable, "-m", "kalman_estimator", "filter", *files]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_a_vague_start_does_not_flatten_the_plot(tmp_path):
    (tmp_path / "m.yaml").write_text(ONE_COLUMN.replace("[[1, 0], [0, 4]]", "[[1e8, 0], [0, 1e8]]"))
    model = read_model(tmp_path / "m.yaml")
    data = read_data(EXAMPLES / "car.csv", model)
    series = model.new_filter().run(data.z)
    assert series.posterior.P[0, 1, 1] > 1e7
    low, high = draw(model, data, series, None).axes[1].get_ylim()
    assert -5 < low < 0 < 1.5 < high < 5
