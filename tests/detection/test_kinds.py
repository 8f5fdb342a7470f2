"""Each kind of spoofer, written by hand into a quiet market, and honest trading that looks like it."""

import pandas as pd
import pytest
from order_flows import DEPTH, Flow

import spoof_pipeline
from spoof_pipeline import diffs as d
from spoof_pipeline.detection import scan
from spoof_pipeline.pipeline import PIPELINE, TABLES
from spoof_pipeline.settings import Settings
from spoof_pipeline.storage.memory import MemoryTables


def detect(*flows, **sections):
    """The last day's tables, by name. The model's tables are left empty, as no score needs them."""
    tables, settings = MemoryTables(flow.feed() for flow in flows), Settings.build(**sections)
    steps = [step for step in PIPELINE.history_steps if step.group == "alerts"]
    for flow in flows:
        tables.run(PIPELINE.day_steps, flow.day, settings, check_large=False)
    for flow in flows:
        for name in ("calibrated_parameters", "monitoring_indicators"):
            tables.stored[name, flow.day] = TABLES[name].arrow.empty_table()
        tables.run(steps, flow.day, settings)
    tables.run(PIPELINE.home_steps, None, settings)
    return lambda name: tables.frame(name, None if name == "trader_cases" else flows[-1].day)


def market(seconds=3600, **options):
    """With an ordinary cycle every minute or so."""
    flow = Flow(seconds, **options)
    for start in flow.rng.uniform(10, seconds - 200, seconds // 60):
        size, level = int(0.1 * DEPTH / flow.rng.uniform(0.1, 1)), int(flow.rng.integers(5))
        life = min(flow.rng.lognormal(2, 1.5), 180)
        flow.show(start, start + life, int(flow.rng.integers(2)), level, size, flow.anyone())
    return flow


def test_one_size_a_minute():
    flow = market()
    for start in range(1000, 1480, 60):
        flow.show(start, start + 2, d.ASK, 1, 6111)
    tables = detect(flow)
    (alert,) = tables("alerts").itertuples()
    assert (alert.kind, alert.side, alert.cycles) == (
        "same-size",
        "buy",
        8,
    ) and "always 6,111" in alert.reason
    assert tables("cycles").query("alert_id.notna()").order_size.tolist() == [6111] * 8
    assert tables("day_scores").score[0] == alert.score and tables("day_scores").p_value[0] < 0.05


def market_with_a_wall():
    flow = market()
    for layer in range(4):
        order = flow.place(600 + layer, d.BID, 3, 1250)
        for move in range(60):
            flow.cancel(time := 610 + 20 * move + layer / 10, order)
            order = flow.place(time + 0.01, d.BID, 3 + move % 2, 1250)
        flow.cancel(1850 + layer / 10, order)
    return flow


def test_a_wall_is_told_as_one_cycle():
    (alert,) = detect(market_with_a_wall())("alerts").itertuples()
    assert (alert.kind, alert.cycles) == ("standing", 1) and alert.orders == pytest.approx(244, abs=2)
    assert "for 21 min" in alert.reason and "moved 240 times" in alert.reason


def test_a_wall_does_not_hide_a_burst_beside_it():
    flow, sizes = market_with_a_wall(), range(6000, 7000, 100)
    for number, size in enumerate(sizes):
        flow.show(1740 + 10 * number, 1742 + 10 * number, d.BID, 3, size)
    tables = detect(flow)
    listed = tables("alert_orders").merge(tables("alerts"), on="alert_id").groupby("kind")["size"].agg(set)
    assert listed["repeated"] >= set(sizes) and listed["standing"].isdisjoint(sizes)


def test_a_second_thread_changes_no_score(monkeypatch):
    alone = detect(market_with_a_wall())
    monkeypatch.setattr(scan, "_MANY_ENTRIES", 0)
    threaded = detect(market_with_a_wall())
    for name in ("alert_thresholds", "cycles", "alerts"):
        pd.testing.assert_frame_equal(threaded(name), alone(name), check_exact=True)


def test_flips_spread_over_the_day():
    flow = market()
    for number, start in enumerate(flow.rng.uniform(100, 3500, 14)):
        for layer in range(3):
            flow.show(start + layer / 50, start + 0.7, number % 2, 0, int(flow.rng.integers(350, 550)))
        flow.trade(start + 0.702, number % 2)
    tables = detect(flow)
    assert set(tables("alerts").kind) == {"flipping"} and tables("alerts").cycles.sum() >= 10
    assert set(tables("alerts").pattern) == {"taker"} and tables("alert_orders").placed_seq.is_unique


def test_a_lone_order_is_ranked_and_not_proved():
    flow = market()
    flow.show(1000, 1002, d.BID, 1, 2 * DEPTH)
    tables = detect(flow)
    assert tables("alerts").empty and tables("cycles").nlargest(1, "score")["size"].tolist() == [2 * DEPTH]


def test_a_market_maker_is_quiet_only_for_its_excuse():
    flow = market()
    for start in range(1000, 1600, 10):
        for side in (d.BID, d.ASK):
            flow.show(start, start + 8, side, 1, int(flow.rng.integers(3000, 6000)))
    assert detect(flow)("alerts").empty
    assert len(detect(flow, alerts={"ignore": ["excuses", "activity"]})("alerts"))


def test_a_quote_that_flickers_while_nothing_trades_is_quiet():
    for trades, alerts in ((False, 0), (True, 1)):
        flow = market(1800)
        for start in range(1810, 1900, 4):
            flow.show(start, start + 1, d.BID, 0, 4321)
        if trades:
            flow.trade(1850.5, d.ASK)
        assert len(detect(flow)("alerts")) == alerts


def spoof(fakes, fills, start, account="S", taker=None):
    fakes.show(start, start + 3, d.BID, 1, int(fakes.rng.integers(4000, 6000)), account)
    fills.trade(start + 2.9, d.ASK, taker or account, fills.anyone())


def test_a_few_cycles_name_their_trader_and_the_genuine_orders():
    flow, honest = market(names=True), market(names=True)
    for start in (700, 1900, 3100):
        spoof(flow, flow, start, "<b>S")
        spoof(honest, honest, start, "<b>S", taker="T1")
    assert detect(honest)("alerts").empty
    tables = detect(flow)
    assert set(tables("alerts").trader) == {"<b>S"} and tables("alerts").kind[0] == "trader"
    roles = tables("alert_orders").groupby("role").side.agg(list)
    assert roles["genuine"] == ["sell"] * len(roles["withdrawn"]) and set(roles["withdrawn"]) == {"buy"}
    best = tables("trader_scores").nlargest(1, "score").iloc[0]
    assert (best.trader, best.cycles_with_fill, best.large_fill_rate, best.small_fill_rate) == (
        "<b>S",
        3,
        0,
        1,
    )


def test_one_cycle_a_day_becomes_a_case_across_accounts():
    days = [market(900, seed=day, day=day, names=True) for day in range(5)]
    for flow in days:
        spoof(flow, flow, 500, "A", taker="B")
    assert not detect(*days)("trader_cases").flagged.any()
    cases = detect(*days, related={"accounts": {"Fund": ["A", "B"]}})("trader_cases")
    assert (
        cases.trader[cases.flagged].tolist() == ["Fund"] and cases.cycles_with_fill[0] == cases.days[0] == 5
    )


@pytest.mark.parametrize(("group", "found"), [
    ({"together": ["ABC", "XYZ"]}, True), ({"together": ["ABC"], "opposite": ["XYZ"]}, False),
])  # fmt: skip
def test_a_fake_in_one_symbol_counts_against_a_fill_in_another(group, found):
    fakes, fills = market(1800, names=True), market(1800, seed=1, symbol="XYZ", names=True)
    for start in (300, 700, 1100, 1500):
        spoof(fakes, fills, start)
    tables = detect(fills, fakes, related={"symbols": [group]})
    assert ("S" in set(tables("alerts").trader)) == found


def test_one_who_hedges_a_small_fill_is_not_named():
    flow = market(1800, names=True)
    for start in (300, 700, 1100, 1500):
        order = flow.place(start, d.BID, 0, 5000, "S")
        flow.cancel(start + 2, order, 500, d.FILL, "T1")
        flow.trade(start + 2.9, d.BID, "T2", "S")
        flow.cancel(start + 3, order, 4500)
    tables = detect(flow)
    assert tables("cycles").query("trader == 'S'").excuse.isna().all()
    assert "S" not in set(tables("alerts").trader) and not tables("trader_cases").flagged.any()


def test_an_account_has_one_owner():
    with pytest.raises(ValueError, match="`A` stands in two groups"):
        Settings.build(related={"accounts": {"X": ["A"], "Y": ["A"]}})


def test_the_spoofer_that_abides_authors_wrote(real_data):
    spoofed, control = (
        spoof_pipeline.run(real_data / f"abides/{name}.csv.gz") for name in ("spoofed", "control")
    )
    assert set(spoofed["alerts"].trader) == {"T1001"} and spoofed["trader_cases"].trader[0] == "T1001"
    assert control["alerts"].empty and not control["trader_cases"].flagged.any()
