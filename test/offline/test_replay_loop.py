"""The replay loop gives what the node would have, whatever the recorder's clock did."""

import copy

import numpy as np
import pytest
from support.bags import simulated
from support.replays import ROBOT, parameters, replayed

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import LOCATED, SIZE
from kalman_estimator.estimator.state import Status
from kalman_estimator.offline.replay import journal, spool
from kalman_estimator.offline.replay.loop import Replay
from kalman_estimator.offline.scoring.errors import Rules
from kalman_estimator.offline.scoring.evaluation import evaluate
from kalman_estimator.offline.scoring.trajectory import laps
from kalman_estimator.sensors.channels.channel import Kind
from kalman_estimator.sim import START_NS

SECOND, TICK, DURATION = 10**9, 10**8, 30
RECORDS = simulated(DURATION, ROBOT)


@pytest.fixture(scope="module")
def clean():
    return replayed(RECORDS, keeps_log=True)


def rmse(result):
    truth = result.references["/ground_truth"]
    return evaluate(result, "", truth, Rules()).estimate.position.rmse


def restamped(topics, change, records=RECORDS):
    """`change` takes and gives a stamp in ns from the start."""
    records = copy.deepcopy(records)
    for _, topic, _, message in records:
        if topic in topics or (topics == "all" and topic != "/tf_static"):
            stamp = message.header.stamp
            old = stamp.sec * SECOND + stamp.nanosec - START_NS
            stamp.sec, stamp.nanosec = divmod(START_NS + change(old), SECOND)
    return records


def received(change, records=RECORDS):
    return [(START_NS + change(time - START_NS), *rest) for time, *rest in records]


def said(result, words):
    return [notice.text for notice in result.notices if words in notice.text]


def same(first, second):
    names = [name for name in first.dtype.names if name != "lap"]
    return first[names].tolist() == second[names].tolist()


def test_each_row_is_what_the_node_publishes_at_that_tick(clean):
    fusion, waiting, expected = Fusion(load_config(parameters())), list(RECORDS), []
    feeds = {f"/{feed.topic}": feed for feed in fusion.feeds}
    for tick in range(START_NS, RECORDS[-1][0] + 1, TICK):
        while waiting and waiting[0][0] <= tick:
            time, topic, _, message = waiting.pop(0)
            if topic == "/tf_static":
                fusion.receive_static(message)
            elif topic in feeds:
                fusion.receive(feeds[topic], message, time)
        row = fusion.tick(tick)
        if row is not None and row[LOCATED]:
            expected.append((tick, *row[:SIZE], row[SIZE], row[SIZE + 1], row[2 * SIZE + 1]))
    columns = ["time", "x", "y", "yaw", "vx", "vy", "yaw_rate", "var_x", "cov_xy", "var_y"]
    assert clean.estimate[columns].tolist() == expected
    assert len(expected) == 10 * DURATION - 1  # the first fix is 50 ms late


def test_a_fix_counts_from_the_very_tick_at_which_it_arrives():
    def first_row(arrival):
        fix = next(record for record in RECORDS if record[1] == "/gnss/fix")
        others = [record for record in RECORDS[:100] if record[1] != "/gnss/fix"]
        records = sorted([*others, (START_NS + arrival, *fix[1:])], key=lambda each: each[0])
        return replayed(records).estimate["time"][0] - START_NS

    assert (first_row(3 * TICK), first_row(3 * TICK + 1)) == (3 * TICK, 4 * TICK)


def test_later_messages_and_the_truth_change_no_row(clean):
    start = [record for record in RECORDS[:700] if record[1] != "/ground_truth"]
    estimate = replayed(start).estimate
    assert len(estimate) > 100 and same(estimate[:-1], clean.estimate[: len(estimate) - 1])


def test_relative_topics_in_the_records_resolve_too(clean):
    result = replayed((time, topic[1:], *rest) for time, topic, *rest in RECORDS)
    assert same(result.estimate, clean.estimate) and rmse(result) == rmse(clean)


def test_a_recorder_on_another_clock_changes_nothing(clean):
    result = replayed(received(lambda time: time + 10**8 * SECOND + 12345))
    assert same(result.estimate, clean.estimate)
    assert result.clock_offset == pytest.approx(1e8) and clean.clock_offset == 0
    assert said(result, "another clock") and not said(clean, "another clock")


@pytest.mark.parametrize(
    "pace",
    [lambda t: 3 * t, lambda t: t // 5, lambda t: t + 3600 * SECOND * (t > 12.01 * SECOND)],
    ids=["slow", "fast", "paused"],
)
def test_a_simulation_at_its_own_pace_is_unharmed(pace, clean):
    result = replayed(received(lambda time: pace(time) + 10**17))
    assert np.array_equal(result.estimate["time"], clean.estimate["time"])
    assert rmse(result) == pytest.approx(rmse(clean), rel=0.02)
    assert [sensor.restamped for sensor in result.end.sensors] == [0] * 4


@pytest.mark.parametrize("recorder", [0, 10**17], ids=["same clock", "another clock"])
@pytest.mark.parametrize(
    ("name", "topic", "change"),
    [
        ("gnss", "/gnss/fix", lambda stamp: -START_NS),
        ("gyro", "/imu", lambda stamp: stamp + 3 * SECOND),
        ("wheels", "/wheel/odometry", lambda stamp: stamp - 18 * SECOND * (stamp > 9 * SECOND)),
    ],
    ids=["zero", "ahead", "jumps"],
)
def test_a_wrong_clock_falls_back_to_arrival_times(name, topic, change, recorder, clean):
    result = replayed(received(lambda time: time + recorder, restamped([topic], change)))
    assert np.array_equal(result.estimate["time"], clean.estimate["time"])
    assert rmse(result) < 2 * rmse(clean)
    assert {text.split(":")[0] for text in said(result, "arrival times")} == {name}
    assert result.end.filter.resets == 0


def test_one_stray_stamp_causes_no_reset(clean):
    stray = restamped(["/imu"], lambda stamp: stamp - 900 * SECOND * (stamp == 15 * SECOND))
    result = replayed(stray)
    assert result.end.filter.resets == 0 and rmse(result) < 1.3 * rmse(clean)
    assert result.end.sensors[1].refused == {"too_old": 1}


@pytest.mark.parametrize("pause", [DURATION * SECOND, 0], ids=["recorder runs on", "goes back too"])
def test_a_looped_bag_resets_once_and_gives_the_same_again(pause, clean):
    result = replayed(RECORDS + received(lambda time: time + pause), keeps_log=True)
    (_, first), (_, second) = laps(result.estimate)
    # /tf_static has no say in the clock, so its second copy can still end the first lap.
    assert same(first[first["time"] < START_NS + DURATION * SECOND], clean.estimate)
    assert second["x"] == pytest.approx(clean.estimate["x"], abs=0.05)
    assert len(said(result, "the clock jumped back")) == result.end.filter.resets == 1
    assert rmse(result) == pytest.approx(rmse(clean), rel=0.02)
    assert result.duration == pytest.approx(2 * DURATION, abs=0.3)
    assert [stretch.lap for stretch in result.log] == [0, 1]
    assert same(result.log[0].readings, clean.log[0].readings)


def test_a_gap_of_years_has_no_rows(clean):
    def later(time):
        return time + 10**8 * SECOND * (time > 15.01 * SECOND)

    records = received(later, restamped("all", later))
    result = replayed([r for r in records if "wheel" not in r[1]])
    assert len(result.estimate) == pytest.approx(len(clean.estimate), abs=25)
    assert said(result, "No message for 100000000 s: that gap has no rows")
    assert result.duration == pytest.approx(DURATION, abs=0.3)


def test_rows_go_on_when_every_sensor_dies_and_it_is_said(clean):
    alive = [r for r in RECORDS if r[0] < START_NS + 15 * SECOND or r[1] == "/ground_truth"]
    result = replayed(alive)
    assert result.estimate["time"][-1] == clean.estimate["time"][-1]
    assert said(result, "the estimate has stopped")


def test_numbers_that_overflow_reset_the_filter_and_reach_no_row():
    replay = Replay(load_config(parameters()), keeps_log=True)

    def records():
        yield from RECORDS[:1000]
        replay.engine.finish()  # so that no rewind undoes the damage
        replay.engine.state.bank.P[:] = np.inf
        yield from RECORDS[1000:]

    with np.errstate(all="ignore"):
        result = replay.run(records())
    assert said(result, "its numbers overflowed") and result.end.filter.resets == 1
    assert np.isfinite(result.estimate["x"]).all() and len(result.estimate) > 10 * DURATION - 30
    assert len(result.log) == 2


def test_an_undecodable_message_is_dropped_and_counted(clean):
    broken = [
        (*r[:3], None) if r[1] == "/imu" and i % 10 == 0 else r for i, r in enumerate(RECORDS)
    ]
    result, lost = replayed(broken), sum(record[3] is None for record in broken)
    gyro = result.end.sensors[1]
    assert (gyro.received, gyro.refused) == (20 * DURATION, {"undecodable": lost})
    assert said(result, "gyro: dropped a message because it cannot be decoded")


def test_no_records_give_an_empty_result():
    result = replayed([])
    assert len(result.estimate) == 0 and "Waiting for a position" in result.end.filter.summary


def test_the_channels_hold_what_the_log_holds(clean):
    (stretch,) = clean.log
    assert (np.diff(stretch.readings["time"]) >= 0).all()
    kinds = [quantity.kind for quantity in clean.quantities]
    outcomes = stretch.outcomes[stretch.readings["channel"] == kinds.index(Kind.POSITION)]
    fixes = clean.channels[0]
    assert (fixes.sensor, len(fixes.trace) + len(fixes.outliers)) == ("gnss", 5 * DURATION)
    assert len(fixes.outliers) == np.sum(outcomes["status"] == Status.OUTLIER)

    used = outcomes[(outcomes["status"] != Status.OUTLIER) & np.isfinite(outcomes["innovation"])]
    scores = np.array([used[f"innovation{y}"] / np.sqrt(used[f"variance{y}"]) for y in ("", "_y")])
    assert fixes.innovations.nis == pytest.approx(np.mean(scores**2))
    lagged = np.sum(scores[:, 1:] * scores[:, :-1]) / np.sum(scores**2)
    assert fixes.innovations.autocorrelation == pytest.approx(lagged, abs=0.01)


def test_drift_that_the_filter_ignores_shows_as_coloured_innovations():
    def whiteness(**gnss):
        scenario = {"sensors": {"sonar": None, "gnss": {"outlier_share": 0, **gnss}}}
        scenario["sensors"]["wheels"] = {"rate": 5, "scale_error": 0}
        values = parameters(scenario, "track", textbook=True, frequency=1)
        return replayed(simulated(100, scenario, model="track"), values).channels[0].innovations

    honest, drifting = whiteness(drift=0), whiteness(sigma=0.2, drift=2, drift_time=3)
    assert honest.white and honest.nis == pytest.approx(1, abs=0.2)
    assert not drifting.white and drifting.autocorrelation > 0.7


def test_a_long_run_keeps_even_samples_yet_exact_statistics(clean, monkeypatch):
    for name, value in {"MOST_TRACED": 50, "MOST_LOOKS": 4, "HANDFUL": 100}.items():
        monkeypatch.setattr(journal, name, value)
    monkeypatch.setattr(spool, "MOST_IN_MEMORY", 5000)
    result = replayed(RECORDS, keeps_log=True)
    assert same(result.estimate, clean.estimate)
    assert same(result.log[0].readings, clean.log[0].readings)
    assert len(result.looks) <= 5 and result.end == clean.end
    for thinned, whole in zip(result.channels, clean.channels, strict=True):
        stride = 2 ** int(np.ceil(np.log2(len(whole.trace) / 50)))
        assert np.array_equal(thinned.trace["time"], whole.trace["time"][::stride])
        assert thinned.innovations == pytest.approx(whole.innovations)


def test_a_notice_that_repeats_is_told_a_few_times_and_kept_a_bounded_number(monkeypatch):
    monkeypatch.setattr(journal, "MOST_ALIKE", 5)
    told = []
    result = replayed(RECORDS[:100] * 9, tell=told.append)
    assert len([notice for notice in told if "jumped back" in notice.text]) == 3
    assert len(said(result, "jumped back")) == 5 and result.notices_left_out >= 3
