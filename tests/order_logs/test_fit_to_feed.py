"""Histories, units, and what the join says of itself."""

import pandas as pd
import pytest
from feed_tools import save
from log_tools import ACCOUNTS, MILLISECOND, known_day, own_log, public, with_owners
from order_log_tools import feed_of, fix, join, log_of, shares

from spoof_pipeline import diffs as d
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.own_orders import drop_copy
from spoof_pipeline.own_orders.findings import summary
from spoof_pipeline.own_orders.store import with_own_orders
from spoof_pipeline.settings import FeedSettings

ROWS = [
    (1200, d.ADD, 10, 70, 1), (2300, d.ADD, 11, 40, 2), (3400, d.FILL, 11, -15, 2),
    (5100, d.CANCEL, 10, -70, 1), (6700, d.FILL, 11, -25, 2), (7200, d.ADD, 9, 33, 3), (8100, d.ADD, 9, 5, 4),
    (9900, d.CANCEL, 9, -33, 3),
]  # fmt: skip
NAMED = ["own"] * 6 + [None, "own"]
ORDERS = [("a", 10, 70, 0, "Canceled", 1200, 5100), ("b", 11, 40, 40, "Filled", 2300, 6700),
          ("c", 9, 33, 0, "Canceled", 7200, 9900)]  # fmt: skip


def history(placed, updated, unit="ms"):
    log = pd.DataFrame(ORDERS, columns=["order_id", "price", "qty", "executed", "status", placed, updated])
    for name in (placed, updated):
        log[name] = (pd.Timestamp("2024-03-04 15:00Z") + pd.to_timedelta(log[name], unit="ms")).dt.floor(unit)
    return log.assign(side="buy", symbol="ABC")


@pytest.mark.parametrize(
    "stamps",
    [("created_at", "updated_at"), ("time", "updateTime"), ("cTime", "uTime"), ("Date(UTC)", "Time")],
)
def test_a_history_gives_the_names_and_the_true_clock(tmp_path, stamps):
    path = save(tmp_path / "orders.csv", history(*stamps).to_csv(index=False))
    diffs, quality = join(feed_of(*ROWS), path)
    assert diffs.trader.to_pylist() == NAMED
    assert (quality["own_clock_offset_s"], quality["own_rows_matched_share"]) == (0, 1)


def test_a_history_in_whole_seconds_with_the_asset_after_its_sizes():
    log = history("created_at", "updated_at", "s")
    log[["qty", "executed"]] = log[["qty", "executed"]].astype(str) + "AB"
    assert join(feed_of(*ROWS), log)[0].trader.to_pylist() == NAMED


def test_a_history_against_levels_leaves_fills_of_unknown_time_unnamed():
    diffs, _ = join(public(feed_of(*ROWS), ids=False), history("created_at", "updated_at"))
    assert diffs.trader.to_pylist() == ["own", "own", None, "own", None, "own", None, "own"]


def test_a_history_of_an_order_that_took_on_arrival_and_then_rested():
    feed = feed_of((0, d.ADD, 12, 30, 9), *ROWS, (11000, d.FILL, 12, -30, 9), (11000, d.ADD, 12, 70, 5),
                   (14000, d.CANCEL, 12, -70, 5))  # fmt: skip
    feed.diffs.side[[0, -3]] = d.ASK
    log = history("created_at", "updated_at")
    start = pd.Timestamp("2024-03-04 15:00:11Z")
    log.loc[3] = ["d", 12, 100, 30, "Canceled", start, start + pd.Timedelta("3s"), "buy", "ABC"]
    diffs, _ = join(feed, log)
    assert diffs.trader.to_pylist()[-3:] == [None, "own", "own"] and diffs.other_trader[-3].as_py() == "own"


def test_a_second_clock_does_not_make_a_history():
    day, log = known_day(), own_log(known_day(), jitter_ms=0)
    diffs, quality = join(public(day), log.assign(updated_at=log["time"] + pd.Timedelta("2s")))
    assert shares(day, diffs, "trader") == (1, 0) and quality["own_clock_offset_s"] == 0.007


def scaled(log):
    return log.assign(**{name: log[name] * 100 for name in ("price", "last_px")},
                      **{name: log[name] / 50 for name in ("qty", "last_qty", "leaves_qty")})  # fmt: skip


@pytest.mark.parametrize("ids", [True, False])
def test_inferred_units_are_said(ids):
    day = known_day()
    diffs, quality = join(public(day, ids), scaled(own_log(day)))
    assert diffs.trader.equals(join(public(day, ids), own_log(day))[0].trader)
    assert "prices fit the feed's when multiplied by 0.01," in quality["own_orders_warning"]
    assert "sizes fit the feed's when multiplied by 50," in quality["own_orders_warning"]


def test_settings_overrule_inferred_units():
    day, log = known_day(), scaled(own_log(known_day()))
    diffs, quality = join(public(day), log, FeedSettings(log_price_scale=0.01, log_size_scale=50))
    assert shares(day, diffs, "trader")[0] > 0.95 and quality["own_orders_warning"] is None
    assert join(public(day), log, FeedSettings(log_price_scale=1))[0].trader is None
    assert join(public(day), scaled(own_log(known_day(seed=1))))[0].trader is None


def test_matched_counts_rows():
    """Every order is placed in the feed, but none is cancelled when the log says."""
    feed = feed_of(*((1000 * at, d.ADD, 10, at, at) for at in range(1, 5)), (9000, d.ADD, 9, 1, 9))
    rows = [(1000 * at, "A", at, 10, at, at, "New") for at in range(1, 5)]
    _, quality = join(feed, log_of(*rows, *((8000, "A", at, 10, at, 0, "Cancelled") for at in range(1, 4))))
    assert summary(quality).startswith("4 own orders, 25.0% matched (57.1% of rows)")
    assert "57.1% of its placings, cancels and fills" in quality["own_orders_warning"]


@pytest.mark.parametrize("ids", [True, False])
def test_a_poor_join_names_nobody_unless_the_rest_went_to_another_venue(ids):
    day, log = known_day(), own_log(known_day())
    elsewhere = log["order_id"].factorize()[0] % 3 > 0
    log["price"] += 0.003 * elsewhere
    diffs, quality = join(public(day, ids), log)
    assert (diffs.trader, diffs.other_trader) == (None, None)
    assert "no account is named, as only" in quality["own_orders_warning"]
    diffs, _ = join(public(day, ids), log.assign(venue=pd.Series(elsewhere).map({True: "B", False: "A"})))
    right, wrong = shares(day, diffs, "trader")
    assert right > 0.2 and wrong < 0.005


def test_without_ids_an_alike_row_makes_an_order_ambiguous():
    feed = feed_of(*ROWS[:6], (7200, d.ADD, 9, 33, 4), ROWS[-1])
    diffs, quality = join(public(feed, ids=False), history("created_at", "updated_at"))
    assert diffs.trader.to_pylist()[-3:] == [None] * 3 and quality["own_ambiguous"] == 1


def test_an_idle_session_and_nobodys_orders(tmp_path):
    orders = ((1.2, 10, 70, "448=0 447=P 452=3"), (2.3, 11, 40, "1=A"))
    save(
        tmp_path / "a.log",
        fix(*(f"{t} 8 55=ABC 54=1 37=x{q} 150=0 44={p} 38={q} {who}" for t, p, q, who in orders)),
    )
    save(tmp_path / "idle.log.gz", fix("0 A 98=0", "30 0"))
    assert join(feed_of(*ROWS[:2]), tmp_path)[0].trader.to_pylist() == [None, "A"]


def test_accounts_that_lost_their_zeros_in_one_file(tmp_path):
    log = own_log(known_day())
    for name, part in (("007", log[:300]), ("7", log[300:])):
        part.assign(account=name).to_csv(tmp_path / f"{name}.csv", index=False)
    assert "007 and 7 differ only in leading zeros" in with_own_orders([public(known_day())], tmp_path)[1][0]


@pytest.mark.parametrize("file", ["databento/esh4-*", "days/CLX5_*"])
def test_few_names_are_wrong_on_the_cme_without_ids(real_data, file):
    with read_feeds(next(real_data.glob(file))) as feeds:
        truth = with_owners(d.MemoryFeed.load(feeds[0]))
    log = drop_copy.log_of(truth, ACCOUNTS, 7 * MILLISECOND, MILLISECOND)
    found, owners = (diffs.trader.to_pandas() for diffs in (join(public(truth, False), log)[0], truth.diffs))
    assert found.count() > 0.5 * owners.count()
    assert (found.notna() & (found != owners)).sum() <= 0.02 * found.count()
