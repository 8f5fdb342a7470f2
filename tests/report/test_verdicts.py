"""A verdict follows its episode when the alerts are cut otherwise. The alerts here are written by hand."""

import datetime as dt
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spoof_pipeline.diffs import SECOND, SymbolDay
from spoof_pipeline.report.items import give_verdict
from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERTS
from spoof_pipeline.schemas.reviews import Item, stamp_of
from spoof_pipeline.storage.home import Home

DAY = SymbolDay("X", dt.date(2024, 3, 4))
OLD_REASON = "9 times in 90 s, sell orders of about 500 in all were placed."


class Desk:
    """Order n is placed in second n and rests for half a second. One with a negative n is a buy order."""

    def __init__(self, folder):
        self.home, self.alerts = Home.create(folder), {}
        self.reviews = Reviews(self.home)

    def raise_alerts(self, save=True, **alerts):
        if save:
            self.reviews.save_orders(DAY)
        self.alerts, numbers = alerts, np.array([n for own in alerts.values() for n in own], int)
        orders = {
            "alert_id": pa.array([name for name, own in alerts.items() for _ in own], pa.string()),
            "side": np.where(numbers < 0, "buy", "sell"),
            "price": np.full(len(numbers), 10.0),
            "size": np.full(len(numbers), 500.0),
            "placed_time": (abs(numbers) * SECOND).view("M8[ns]"),
            "cancelled_time": (abs(numbers) * SECOND + SECOND // 2).view("M8[ns]"),
        }
        named = {"alert_id": list(alerts), "trader": [None] * len(alerts)}
        for table, rows in ((ALERTS, named), (ALERT_ORDERS, orders)):
            self.home.store.path(table, DAY).parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(pa.table(rows), self.home.store.path(table, DAY))

    def line(self, name):
        start, end = min(self.alerts[name]) * SECOND, max(self.alerts[name]) * SECOND + SECOND // 2
        times = {"start_time": stamp_of(start), "end_time": stamp_of(end)}
        return {"alert_id": name, "symbol": "X", "date": "2024-03-04", "score": 9.0, **times}

    def review(self, name, state):
        give_verdict(self.home, [Item(**self.line(name), reason="", side="buy")], state, "", "me")

    def review_as_version_0_1(self, name, state):
        verdict = {"state": state, "note": "", "reviewer": "me", "reviewed_time": stamp_of(0)}
        with self.reviews.path.open("a") as trail:
            print(json.dumps(self.line(name) | verdict | {"reason": OLD_REASON}), file=trail)

    def states(self):
        """As SQL has them, having checked that pages say the same."""
        counting = [row for row in self.reviews.rows().to_pylist() if row["latest"]]
        found = {row["alert_id"]: row["state"] for row in counting}
        assert len(found) == len(counting)
        states = {name: found.get(name, "open") for name in self.alerts}
        assert states == {name: self.reviews.history(name, DAY).state for name in self.alerts}
        return states


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.mark.parametrize("how", ["today", "by version 0.1", "without its orders"])
@pytest.mark.parametrize(
    ("new", "dismissed", "escalated"),
    [
        (range(13, 24), True, True),  # somewhat shifted
        (range(12, 15), True, True),  # a part
        (range(5, 23), True, True),  # somewhat longer
        (range(1, 100), False, True),  # mostly orders that nobody has seen
        (range(30, 40), False, False),  # later
        (range(-19, -9), False, False),  # meanwhile, on the other side
        ([1, 15, 40, 80], False, False),  # a sparse alert across it
    ],
)
def test_a_verdict_goes_to_the_alert_that_holds_its_orders(tmp_path, how, new, dismissed, escalated):
    for state, follows in (("dismissed", dismissed), ("escalated", escalated)):
        desk = Desk(tmp_path / state)
        desk.raise_alerts(old=range(10, 20))
        (desk.review if how == "today" else desk.review_as_version_0_1)("old", state)
        trail = desk.reviews.path.read_bytes()
        desk.raise_alerts(save=how == "by version 0.1", new=new)
        assert desk.states() == {"new": state if follows else "open"}
        assert desk.reviews.history("old", DAY).state == state and desk.reviews.path.read_bytes() == trail


def test_saved_orders_tell_interleaved_episodes_apart(desk):
    desk.raise_alerts(old=range(10, 30, 2))
    desk.review_as_version_0_1("old", "dismissed")
    desk.raise_alerts(same=range(12, 30, 2), other=range(11, 29, 2))
    assert desk.states() == {"same": "dismissed", "other": "open"}


def test_merged_and_split_alerts(desk):
    desk.raise_alerts(a=range(10), b=range(20, 30), c=range(40, 50))
    desk.review("a", "dismissed")
    desk.raise_alerts(merged=[*range(10), *range(20, 30), *range(40, 50)])
    assert desk.states() == {"merged": "open"} and len(desk.reviews.history("merged", DAY).reviews) == 1

    desk.raise_alerts(b=range(20, 30), c=range(40, 50))
    desk.review("b", "dismissed")
    desk.raise_alerts(merged=[*range(10), *range(20, 30), *range(40, 50)])
    assert desk.states() == {"merged": "dismissed"}

    desk.raise_alerts(b=range(20, 30), c=range(40, 50))
    desk.review("c", "escalated")
    desk.review("b", "dismissed")
    desk.raise_alerts(merged=[*range(10), *range(20, 30), *range(40, 50)])
    assert desk.states() == {"merged": "escalated"}

    desk.raise_alerts(c=range(40, 45), d=range(45, 50))
    assert desk.states() == {"c": "escalated", "d": "escalated"}


def test_the_last_word_on_an_episode_counts_under_any_id(desk):
    desk.raise_alerts(first=range(10, 20))
    desk.review("first", "escalated")
    desk.raise_alerts(second=range(12, 22))
    desk.review("second", "dismissed")
    desk.raise_alerts(third=range(9, 21))
    assert desk.states() == {"third": "dismissed"}
    desk.review("third", "open")
    desk.raise_alerts(first=range(10, 20))
    assert desk.states() == {"first": "open"}
    assert [r.alert_id for r in desk.reviews.history("first", DAY).reviews] == ["first", "second", "third"]
