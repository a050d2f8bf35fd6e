"""report.html in headless Chromium, offline and without WebGL."""

import shutil

import numpy as np
import pytest
from support.replays import parameters, read_estimate, replay_command, write_config

from kalman_estimator.offline.bags.writer import write_bag
from kalman_estimator.sim import load_scenario, simulate

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")

MARKUP = "<b>x</b> &lt; <br> %{y} $name </script><!-- <a href='#here'>\"é\"</a>"
BAG = "<i>bag &amp; ${name}"
PLOTS = "figure > div"


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-3d-apis"])


def opened(browser, folder):
    page = browser.new_page(offline=True, viewport={"width": 1280, "height": 900})
    page.set_default_timeout(120_000)
    complaints, requests = [], []
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    assert (complaints, page.inner_text("#trouble")) == ([], "")
    assert requests == [page.url]
    assert page.locator(f"{PLOTS}:has(.trace path)").count() == page.locator(PLOTS).count()
    return page


def traces(plot):
    return plot.evaluate("plot => Object.fromEntries(plot.data.map(each => [each.name, each]))")


def plot_of(page, title):
    return page.locator("figure", has_text=title).first.locator("> div")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A planar robot with markup in its names, and another filter's output."""
    folder = tmp_path_factory.mktemp("report")
    beacons = {MARKUP: [-12, -12, 2], "b": [12, -12, 2], "c": [0, 12, 2]}
    sensors = {"gyro": None, "wheels": {"rate": 10}, "gnss": {"outlier_share": 0.2}}
    robot = {"sensors": sensors | {"uwb": {"beacons": beacons}}}
    records = list(simulate(load_scenario(robot), 20))
    records += [(t, "/other", *rest) for t, topic, *rest in records if "truth" in topic]
    records = sorted(records, key=lambda record: record[0])
    write_bag(folder / BAG, records)
    values = parameters(robot)
    values["sensors"][MARKUP] = values["sensors"].pop("gnss")
    config = write_config(folder / "robot.yaml", values)
    flags = ["--config", config, "--out", folder / "out", "--smooth", "--compare", "/other"]
    assert replay_command(folder / BAG, *flags) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def page(browser, folder):
    return opened(browser, folder)


def test_the_map_shows_everything_and_the_estimate_is_the_files(page, folder):
    plot = plot_of(page, "Trajectory")
    assert set(plot.locator(".legendtext").all_text_contents()) == {
        *("estimate", "smoothed", "truth", "/other", "95% ellipses", "start", "uwb beacons"),
        *(MARKUP, f"{MARKUP}, refused"),
    }
    estimate, drawn = read_estimate(folder), traces(plot)["estimate"]
    np.testing.assert_allclose([drawn["x"], drawn["y"]], [estimate["x"], estimate["y"]], atol=1e-3)
    errors = traces(plot_of(page, "Error in x"))
    assert set(errors) == {"±2σ", "estimate", "smoothed", "/other"}
    assert not any(errors["/other"]["y"])  # it is the truth


def test_names_stay_text(page):
    assert BAG in page.title() and BAG in page.inner_text(".source")
    for place in ("#verdict li", "h1", "h3", ".sensors td", ".scores td"):
        assert any(MARKUP in each for each in page.locator(place).all_text_contents()), place
    assert MARKUP in page.locator(".textpoint").all_text_contents()

    plot = plot_of(page, "Trajectory")
    plot.evaluate("plot => Plotly.Fx.hover(plot, [{curveNumber: 0, pointNumber: 0}])")
    assert MARKUP in plot.locator(".hovertext").text_content()
    assert page.locator("b, i, br, a[href], svg a").count() == 0


def test_the_timeline_has_a_row_for_each_sensor(page):
    rows = plot_of(page, "Health").locator(".ytick").all_text_contents()
    assert {f"{MARKUP[:16]}…", "uwb", "wheels", "the estimate"} <= set(rows)


def test_no_toolbar_covers_a_legend(page):
    gaps = page.locator(PLOTS).evaluate_all(
        """plots => plots.map(plot => plot.querySelector(".legend").getBoundingClientRect().top
            - plot.querySelector(".modebar").getBoundingClientRect().bottom)"""
    )
    assert len(gaps) > 10 and min(gaps) >= 0


def test_charts_over_time_zoom_together_and_go_back(page):
    first, last = plot_of(page, "Error in x"), page.locator(PLOTS).last
    span = "plot => plot.layout.xaxis.range[1] - plot.layout.xaxis.range[0]"
    whole = first.evaluate(span)

    def last_comes_to(share):
        last.scroll_into_view_if_needed()
        near = f"plot => Math.abs(({span})(plot) / {whole} - {share}) < 0.02"
        page.wait_for_function(near, arg=last.element_handle(), timeout=30_000)
        first.scroll_into_view_if_needed()

    first.scroll_into_view_if_needed()
    box = first.locator(".nsewdrag").bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + box["width"] / 4, middle)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, middle, steps=3)
    page.mouse.up()
    last_comes_to(0.25)
    first.locator(".nsewdrag").dblclick(force=True)
    last_comes_to(1)


def test_a_track_without_truth_shows_position_against_time(browser, tmp_path):
    robot = {"sensors": {"gnss": None, "wheels": {"rate": 10}}}
    records = simulate(load_scenario(robot, "track"), 10)
    write_bag(tmp_path / "bag", (each for each in records if "truth" not in each[1]))
    config = write_config(tmp_path / "robot.yaml", parameters(robot, "track"))
    assert replay_command(tmp_path / "bag", "--config", config, "--out", tmp_path / "out") == 0

    page = opened(browser, tmp_path / "out")
    assert "No truth" in page.inner_text("h1")
    drawn = traces(plot_of(page, "Position along the track"))
    assert "truth" not in drawn and "sonar" in drawn
    estimate = read_estimate(tmp_path / "out")
    np.testing.assert_allclose(drawn["estimate"]["y"], estimate["x"], atol=1e-3)
    np.testing.assert_allclose(np.diff(drawn["estimate"]["x"]), 0.1, atol=1e-3)


def test_a_robot_on_hills_shows_height_attitude_and_the_imus_biases(browser, tmp_path):
    robot = {"sensors": {"imu": {"rate": 50}, "wheels": {"rate": 10}}}
    write_bag(tmp_path / "bag", simulate(load_scenario(robot, "inertial"), 6))
    config = write_config(tmp_path / "robot.yaml", parameters(robot, "inertial"))
    flags = ["--config", config, "--out", tmp_path / "out", "--skip", 2]
    assert replay_command(tmp_path / "bag", *flags) == 0

    page, estimate = opened(browser, tmp_path / "out"), read_estimate(tmp_path / "out")
    columns = estimate["z"], np.degrees(estimate["roll"]), np.degrees(estimate["pitch"])
    for title, column in zip(("Height", "Roll", "Pitch"), columns, strict=True):
        drawn = traces(plot_of(page, title))
        assert {"±2σ", "truth"} <= set(drawn) and ("gnss" in drawn) == (title == "Height")
        np.testing.assert_allclose(drawn["estimate"]["y"], column, atol=1e-3)
    assert {"x", "y", "z"} <= set(traces(plot_of(page, "Accelerometer bias")))
    assert "tilt RMSE" in page.inner_text(".scores")
