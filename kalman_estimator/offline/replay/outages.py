"""`--outage`: replays a bag once more, with its fixes withheld for spans of a given length."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.bags.files import bag_root
from kalman_estimator.offline.bags.reader import WHOLE, Bag, Span, Topic, open_bag
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.offline.progress import say
from kalman_estimator.offline.replay.job import Job, run, study_bag
from kalman_estimator.offline.replay.timeline import Record
from kalman_estimator.offline.results.files import check_out, write_results
from kalman_estimator.offline.results.metrics import Json
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.scoring.drift import Drift, recovery_before, score_drift
from kalman_estimator.offline.scoring.evaluation import Limits
from kalman_estimator.sensors.channels.channel import PLACING, Kind

FROM_OUTSIDE = (*PLACING, Kind.VELOCITY)


def replay_with_outages(job: Job, length: float) -> Json:
    """As `replay_bag`. The estimate and the rest of the verdict are those with every fix."""
    inputs = [bag_root(job.bag), *([job.truth] if isinstance(job.truth, Path) else [])]
    check_out(job.out, job.extras, inputs, job.config_file)
    if job.config:
        withheld_topics(job.config)  # refuses before the long work
    study = study_bag(job)
    study = study._replace(drift=drift_of(job, study.result, length))
    return write_results(study, job.out, job.extras, job.config_file)


def drift_of(job: Job, whole: Result, length: float) -> Drift:
    withheld = withheld_topics(whole.config)
    if not job.quiet:
        say(f"note: replaying again, with outages of {length:g} s.")
    again = replace(job, compare=(), limits=Limits(), quiet=True)
    with open_bag(job.bag, lambda told_before: None) as bag:
        starving = cast(Bag, BagWithOutages(bag, withheld, length))
        starved = run(again, starving, whole.config, None, keeps_log=False)
    return score_drift(whole, starved, length, sorted({*withheld.values()}))


def withheld_topics(config: Config) -> dict[str, str]:
    """Each with its sensor. A `heading` is taken to come from GNSS, unless it is a compass."""
    fusion = Fusion(config)
    if not any(each.kind == Kind.POSITION for each in fusion.engine.quantities):
        raise InputError(
            "--outage scores dead reckoning against fixes, and no sensor gives a position "
            "to score it by. Ranges to beacons will not do. Add a 'gnss' or 'pose' sensor, or "
            "leave --outage out."
        )
    return {
        absolute(feed.topic): feed.source.name
        for feed in fusion.feeds
        if any(each.quantity.kind in FROM_OUTSIDE for each in feed.source.channels)
        or (feed.source.settings.type == "heading" and not feed.source.settings.learn_offset)
    }


class BagWithOutages:
    """A bag in which some topics fall silent at regular times."""

    def __init__(self, bag: Bag, topics: Collection[str], length: float) -> None:
        self._bag, self._topics = bag, topics
        self._recovery = round(recovery_before(length) * 1e9)
        self._period = self._recovery + round(length * 1e9)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._bag, name)

    def records(self, topics: Collection[Topic], span: Span = WHOLE) -> Iterator[Record]:
        first = None
        for record in self._bag.records(topics, span):
            received, topic, *_ = record
            if absolute(topic) in self._topics:
                first = received if first is None else first
                if (received - first) % self._period > self._recovery:
                    record = (received, "", "", None)  # the clock still moves on
            yield record
