"""The datum that a run of the bag would choose for itself."""

from __future__ import annotations

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.bags.reader import Bag
from kalman_estimator.offline.survey.draft import Draft

ENOUGH = 100  # good fixes; the estimator settles its datum within a few
DECIMALS = (9, 9, 3)  # each a millimetre or better


def automatic_datum(bag: Bag, draft: Draft) -> list[float] | None:
    """Hands the bag's first fixes to the estimator's own sensors, so that its rules decide."""
    sensors = {name: e.values for name, e in draft.enabled.items() if e.values["type"] == "gnss"}
    if not sensors:
        return None
    fusion = Fusion(load_config({"sensors": sensors}))
    feeds = {
        (feed.topic, kind): feed for feed in fusion.feeds for kind in feed.source.message_types
    }
    good = 0
    for time, topic, kind, message in bag.records([t for t in bag.topics if t[:2] in feeds]):
        good += bool(message and feeds[topic, kind].read(message, time))
        if good >= ENOUGH:
            break
    datum = fusion.map_frame.datum
    return datum and [round(*each) for each in zip(datum, DECIMALS, strict=True)]
