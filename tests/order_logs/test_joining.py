"""The join, against feeds whose owners are known."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from log_tools import firm, known_day, netted, own_log, public
from order_log_tools import feed_of, join, log_of, share_of_distinct_orders, shares

from spoof_pipeline import diffs as d
from spoof_pipeline.own_orders.store import with_own_orders


@pytest.mark.parametrize(("ids", "jitter_ms", "least"), [(True, 0, 0.99), (False, 0, 0.99), (True, 1, 0.95)])
def test_the_firms_rows_are_named_and_the_book_stays(ids, jitter_ms, least):
    """Simulated market makers place alike orders microseconds apart, which jitter makes ambiguous."""
    day = known_day()
    diffs, quality = join(public(day, ids), own_log(day, jitter_ms=jitter_ms))
    for column in ("trader", "other_trader"):
        right, wrong = shares(day, diffs, column)
        assert right > least and wrong < 0.005
    assert share_of_distinct_orders(day, diffs) > 0.97 and quality["own_matched_share"] > 0.97
    for name in ("time", "kind", "side", "price", "change", "size", "order_id", "settled"):
        assert np.array_equal(getattr(diffs, name), getattr(public(day, ids).diffs, name))
    assert quality["own_clock_offset_s"] == pytest.approx(0.007, abs=0.0002)
    assert quality["own_matched_share"] + quality["own_ambiguous"] / quality["own_orders"] > 0.995
    assert quality["own_orders_warning"] is None


@pytest.mark.parametrize(
    "stamps",
    [
        lambda time: time.dt.floor("s"),
        lambda time: time + (time - time.min()) * 0.001,
        lambda time: time - pd.Timedelta("3min"),
    ],
    ids=["whole seconds", "drifting", "minutes slow"],
)
def test_poor_clocks(stamps):
    day, log = known_day(), own_log(known_day())
    right, wrong = shares(day, join(public(day), log.assign(time=stamps(log["time"])))[0], "trader")
    assert right > 0.9 and wrong < 0.005


def test_a_log_that_does_not_fit_says_why():
    day, log = known_day(), own_log(known_day())
    diffs, quality = join(public(day), log.assign(time=log["time"] - pd.Timedelta("5h")))
    assert "5 h behind the feed's, so its time zone seems wrong" in quality["own_orders_warning"]
    assert shares(day, diffs, "trader")[0] > 0.95 and share_of_distinct_orders(day, diffs) > 0.97
    for other, cause in (
        (own_log(known_day(seed=1)), "not in the feed at any offset"),
        (log.assign(price=log["price"] * 3, last_px=log["last_px"] * 3), "its prices lie outside"),
    ):
        diffs, quality = join(public(day), other)
        assert diffs.trader is None and quality["own_matched_share"] == 0
        assert cause in quality["own_orders_warning"]
    notes = with_own_orders([public(day)], log.assign(symbol="ABC.N"))[1]
    assert "symbols ABC.N, for which there is no feed" in notes[0] and "log_symbols" in notes[0]
    notes = with_own_orders([public(day)], log.assign(time=log["time"] + dt.timedelta(7)))[1]
    assert "ABC 2024-03-11, days without a feed" in notes[0] and "are of 2024-03-04" in notes[0]


TWINS = [(0, d.ADD, 9, 7, 10), (1000, d.ADD, 10, 100, 11), (1000, d.ADD, 10, 100, 12)]
ANCHOR = (0, "A", "x", 9, 7, 7, "New")
PLACED, CANCELLED = (1000, "A", "y", 10, 100, 100, "New"), (3000, "A", "y", 10, 100, 0, "Cancelled")


def test_later_events_tell_twins_apart():
    feed = feed_of(*TWINS, (2000, d.CANCEL, 10, -100, 11), (3000, d.CANCEL, 10, -100, 12))
    assert join(feed, log_of(ANCHOR, PLACED, CANCELLED))[0].trader.to_pylist() == ["A", None, "A", None, "A"]


def test_twins_with_one_fate():
    feed = feed_of(*TWINS, (3000, d.CANCEL, 10, -100, 11), (3000, d.CANCEL, 10, -100, 12))
    diffs, quality = join(feed, log_of(ANCHOR, PLACED, CANCELLED))
    assert (diffs.trader.to_pylist(), quality["own_ambiguous"]) == (["A", None, None, None, None], 1)

    def second(account):
        return [(time, account, "z", *rest) for time, _, _, *rest in (PLACED, CANCELLED)]

    assert join(feed, log_of(ANCHOR, PLACED, CANCELLED, *second("A")))[0].trader.to_pylist() == ["A"] * 5
    assert join(feed, log_of(ANCHOR, PLACED, CANCELLED, *second("B")))[1]["own_ambiguous"] == 2
    with_ids = log_of(ANCHOR, PLACED, CANCELLED, exchange_order_id=[10, 12, 12])
    assert join(feed, with_ids)[0].trader.to_pylist() == ["A", None, "A", None, "A"]


def test_ids_that_are_equal_by_chance_are_not_followed():
    day, log = known_day(), own_log(known_day())
    first = day.diffs.order_id[day.diffs.kind == d.ADD].min()
    diffs, _ = join(public(day), log.assign(order_id=first + log["order_id"].factorize()[0]))
    right, wrong = shares(day, diffs, "trader")
    assert right > 0.95 and wrong < 0.005 and share_of_distinct_orders(day, diffs) > 0.97


def test_replaces_and_orders_older_than_the_log():
    feed = feed_of(
        (0, d.ADD, 8, 55, 1),
        (1000, d.ADD, 10, 300, 2),
        (2000, d.CANCEL, 10, -300, 2),  # this venue gives a smaller order a new id
        (2000, d.ADD, 10, 200, 3),
        (2500, d.ADD, 10, 200, 4),
        (3000, d.CANCEL, 10, -200, 3),
        (3000, d.ADD, 11, 200, 3),
        (4000, d.CANCEL, 8, -55, 1),
    )
    log = log_of(
        (1000, "A", "x", 10, 300, 300, "New"),
        (2000, "A", "x", 10, 200, 200, "Replaced"),
        (3000, "A", "x", 11, 200, 200, "Replaced"),
        (4000, "B", "old", 8, 55, 0, "Cancelled"),
    )
    assert join(feed, log)[0].trader.to_pylist() == ["B", "A", "A", "A", None, "A", "A", "B"]


def test_netted_changes_are_split(monkeypatch):
    day, step = known_day(), d.SECOND
    feed = netted(day, step)
    diffs, quality = join(feed, own_log(day))

    def frame(diffs):
        names = ("time", "kind", "side", "price", "change", "size", "settled")
        return pd.DataFrame({name: getattr(diffs, name) for name in names})

    def by_level(diffs):
        sums = frame(diffs).groupby(["time", "side", "price"])[["change", "size"]].sum()
        return sums[sums.any(axis=1)]

    rows = frame(diffs).assign(trader=diffs.trader.to_pandas())
    pd.testing.assert_frame_equal(by_level(diffs), by_level(feed.diffs))
    assert len(diffs) > len(feed.diffs) and diffs.settled.sum() == feed.diffs.settled.sum()
    assert (
        rows["time"].is_monotonic_increasing and rows.groupby(["side", "price"])["change"].cumsum().min() == 0
    )
    assert ((rows["kind"] == d.ADD) == (rows["change"] > 0))[rows["kind"] <= d.FILL].all()
    truth = frame(day.diffs).assign(trader=day.diffs.trader.to_pandas())
    truth = truth[truth["trader"].isin(firm(day))].value_counts(["trader", "side", "price", "change"])
    found = rows.value_counts(["trader", "side", "price", "change"])
    assert found.sub(truth, fill_value=0).abs().sum() < 0.1 * truth.sum()
    assert quality["own_matched_share"] > 0.9

    monkeypatch.setattr(d, "CHUNK_ROWS", 97)
    again, _ = join(feed, own_log(day))
    assert frame(again).equals(frame(diffs)) and again.trader.equals(diffs.trader)


@pytest.mark.parametrize("ids", [True, False])
def test_logs_with_few_kinds_of_report(ids):
    day, log = known_day(), own_log(known_day(), jitter_ms=0)
    diffs, _ = join(public(day, ids), log[log["last_qty"] > 0])
    right, wrong = shares(day, diffs, "other_trader")
    assert right > 0.95 and wrong < 0.005
    taking = log[log["last_qty"] > 0].assign(order_type="market", price=None)
    assert shares(day, join(public(day, ids), taking)[0], "other_trader")[0] > 0.95
    diffs, quality = join(public(day, ids), log[log["status"] == "New"].assign(status="Rejected"))
    assert (diffs.trader, quality["own_orders"], quality["own_clock_offset_s"]) == (None, 0, None)


def test_sizes_with_decimals():
    day = known_day()
    day = d.MemoryFeed(replace(day.info, size_decimals=3), day.diffs)
    diffs, _ = join(public(day), own_log(day))
    assert shares(day, diffs, "trader")[0] > 0.95 and share_of_distinct_orders(day, diffs) > 0.97


def test_icebergs_and_hidden_orders():
    feed = feed_of(
        (0, d.ADD, 10, 100, 1),
        (2000, d.FILL, 10, -100, 1),
        (2000, d.ADD, 10, 100, 2),  # the next part, under a new id
        (4000, d.CANCEL, 10, -100, 2),
        (6000, d.HIDDEN, 9, 0, d.NO_ID),
    )
    feed.diffs.size[-1] = 40
    log = log_of(
        (0, "A", "x", 10, 900, 900, "New"),
        (0, "B", "y", 9, 40, 40, "New"),
        (2000, "A", "x", 10, 900, 800, "PartiallyFilled"),
        (4000, "A", "x", 10, 900, 0, "Cancelled"),
        (6000, "B", "y", 9, 40, 0, "Filled"),
        display_qty=[100, 0, 100, 100, 0],
    )
    assert join(feed, log)[0].trader.to_pylist() == ["A", "A", "A", "A", "B"]
