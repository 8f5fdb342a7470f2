import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
import pytest

from spoof_pipeline.detection import usual
from spoof_pipeline.diffs import CANCEL, NO_ID, MemoryFeed
from spoof_pipeline.execution.memory import run_in_memory
from spoof_pipeline.settings import Settings
from spoof_pipeline.simulation.market import MarketLaws, Spoof, simulate_day

DATES = [dt.date(2024, 3, day) for day in (4, 5, 6)]
MARKET = MarketLaws(length_s=3600, traders=True)
SPOOFS = (Spoof(600, "taker", "buy", cycles=10), Spoof(2000, "passive", "sell", cycles=10))


def last_day(*feeds, **alerts):
    """With a small budget, since the default one allows a chance alert in five hours."""
    tables = run_in_memory(feeds, Settings.build(alerts={"budget": 0.02} | alerts))
    return lambda name: tables.frame(name, feeds[-1].info.day)


def without(feed, *names):
    blank = {name: np.full(len(feed.diffs), NO_ID) if name.endswith("id") else None for name in names}
    return MemoryFeed(feed.info, dataclasses.replace(feed.diffs, **blank))


@pytest.fixture(scope="module")
def spoofed():
    return simulate_day("SIM", DATES[-1], MARKET, 1, SPOOFS)


@pytest.fixture(scope="module")
def tables(spoofed):
    return last_day(spoofed.feed)


def test_each_episode_is_one_alert_with_its_orders_and_its_trader(spoofed, tables):
    alerts, orders = tables("alerts"), tables("alert_orders")
    assert len(alerts) == len(spoofed.episodes)
    for alert, episode in zip(alerts.itertuples(), spoofed.episodes, strict=True):
        assert (alert.side, alert.pattern, alert.trader) == (episode.side, episode.pattern, episode.trader)
        assert abs(alert.start_time.value - episode.start_time) < 10e9
        assert abs(alert.end_time.value - episode.end_time) < 10e9
        assert alert.start_time < alert.detected_time <= alert.end_time
        assert alert.p_value <= 1e-3 and alert.in_sample and episode.trader in alert.reason
        named, fakes = (
            set(orders.order_id[(orders.alert_id == alert.alert_id) & (orders.role == "withdrawn")]),
            set(map(str, episode.order_ids)),
        )
        assert len(named & fakes) >= 0.8 * max(len(named), len(fakes))


def test_the_terms_add_up_to_the_score(tables):
    alerts = tables("alerts")
    terms = alerts[["size_score", "repeat_score", "trade_score", "owner_score"]]
    assert np.allclose(terms.sum(axis=1), alerts.score) and (terms.owner_score > 0).all()


def test_an_orders_trades_are_those_made_while_it_rested(tables):
    trades = tables("market_orders")
    orders = tables("alert_orders").query("role == 'withdrawn'")
    assert orders.trade_time.notna().mean() > 0.9  # a fake need not get its fill
    for order in orders.itertuples():
        during = trades[trades.seq.between(order.placed_seq, order.cancelled_seq)]
        listed = trades[trades.seq.isin(order.trade_seqs)]
        assert set(during.seq) <= set(listed.seq)
        assert (listed.time - order.cancelled_time <= pd.Timedelta("50ms")).all()
        assert order.traded_size == listed["size"].sum()


def test_without_ids_or_traders_it_points_to_prices_and_times(spoofed, tables):
    bare = last_day(without(spoofed.feed, "order_id", "other_order_id", "trader", "other_trader"))
    alerts, orders = bare("alerts"), bare("alert_orders")
    assert (
        alerts.side.tolist() == ["buy", "sell"]
        and alerts.trader.isna().all()
        and orders.order_id.isna().all()
    )
    shared = orders.merge(tables("alert_orders"), on=["price", "placed_time", "cancelled_time"])
    assert len(shared) >= 0.8 * len(orders)


def test_an_id_outlives_a_change_of_budget(spoofed, tables):
    looser = last_day(spoofed.feed, budget=0.2)
    loose, strict = (found("alert_thresholds").iloc[0] for found in (looser, tables))
    assert loose.threshold == pytest.approx(strict.threshold - strict.tail_scale * np.log(10))
    assert set(looser("alerts").alert_id) >= set(tables("alerts").alert_id)


def test_spoofing_in_a_fifth_of_the_reference_period_hides_nothing(spoofed):
    many = [Spoof(start, "taker", "buy", cycles=10) for start in range(300, 3400, 700)]
    clean, dirty = (
        last_day(*(simulate_day("SIM", date, MARKET, 1, spoofs).feed for date in DATES[:2]), spoofed.feed)
        for spoofs in ((), many)
    )
    row = dirty("alert_thresholds").iloc[0]
    assert not row.in_sample and list(row.reference_dates) == DATES[:2]
    assert row.threshold < clean("alert_thresholds").threshold[0] * 1.4
    alerts = dirty("alerts")
    for episode in spoofed.episodes:
        assert alerts.detected_time.astype(int).between(episode.start_time, episode.end_time).any()


def test_clean_days_keep_to_the_budget():
    days = [simulate_day("SIM", date, MarketLaws(), 2).feed for date in DATES[:2]]
    hours = MarketLaws().length_s / 3600
    assert len(last_day(*days, budget=0.01)("alerts")) <= 1
    assert 0 < len(last_day(*days, budget=2, imbalance_weight=0)("alerts")) <= 2 * hours * 1.5


def test_too_little_data_is_a_status():
    tables = last_day(simulate_day("SIM", DATES[0], MarketLaws(length_s=120), 0, [Spoof(10, cycles=10)]).feed)
    assert tables("alert_thresholds").status[0].startswith("too few market orders")
    assert tables("alerts").empty


def test_a_few_busy_minutes_are_no_reference(spoofed):
    brief = simulate_day("SIM", DATES[0], MarketLaws(length_s=300, activity=10)).feed
    row = last_day(brief, spoofed.feed)("alert_thresholds").iloc[0]
    assert row.in_sample and list(row.reference_dates) == DATES[-1:]


def test_a_busy_symbol_leaves_out_its_smallest_cycles(monkeypatch, spoofed):
    monkeypatch.setattr(usual, "C", usual.C._replace(most_a_day=100))
    tables = last_day(spoofed.feed)
    counted = tables("pressure").query("repetitions > 0")
    assert len(tables("scores")) == 100 < len(counted)
    assert set(tables("scores").cycle_id) == set(counted.nlargest(100, "pressure").cycle_id)
    assert len(tables("alerts")) == len(spoofed.episodes)


def test_the_distances_count_only_when_asked(spoofed, tables):
    weighed = last_day(spoofed.feed, imbalance_weight=1)("alerts")
    assert (tables("alerts").imbalance_score == 0).all() and tables("alerts").distance_spoofed.notna().any()
    assert weighed.imbalance_score.abs().between(0, 1).all() and weighed.imbalance_score.any()
    assert np.allclose(weighed.score, weighed.order_score + weighed.imbalance_score)


def test_an_unsound_day_raises_no_alerts_and_is_no_reference(spoofed):
    feeds = [simulate_day("SIM", DATES[0], MARKET, 1).feed, spoofed.feed]
    diffs = feeds[0].diffs
    lost_deletes = diffs[np.flatnonzero((diffs.kind != CANCEL) | (np.arange(len(diffs)) % 2 == 0))]
    tables = run_in_memory([MemoryFeed(feeds[0].info, lost_deletes), feeds[1]])
    first, second = (tables.frame("alert_thresholds", feed.info.day).iloc[0] for feed in feeds)
    assert first.status.startswith("unsound book: ") and second.in_sample
