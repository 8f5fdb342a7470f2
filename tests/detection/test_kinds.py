"""Each kind of spoofer, written by hand into a quiet market, and honest trading that looks like it."""

import itertools
import math

import pandas as pd
import pytest
from order_flows import DEPTH, detect, market, spoof

import spoof_pipeline
from spoof_pipeline import diffs as d
from spoof_pipeline.settings import Settings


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


def test_a_wall_is_scored_while_it_stands():
    flow = market_with_a_wall()
    alerts = detect(flow)("alerts")
    assert set(alerts.kind) == {"standing"} and len(alerts) <= 2 and alerts.orders.sum() >= 0.9 * 244
    assert alerts.end_time[0].value < flow.open + 1700 * d.SECOND and "placed anew" in alerts.reason[0]


def test_a_wall_does_not_hide_a_burst_beside_it():
    flow, sizes = market_with_a_wall(), range(6000, 7000, 100)
    for number, size in enumerate(sizes):
        flow.show(1740 + 10 * number, 1742 + 10 * number, d.BID, 3, size)
    tables = detect(flow)
    listed = tables("alert_orders").merge(tables("alerts"), on="alert_id").groupby("kind")["size"].agg(set)
    assert listed["repeated"] >= set(sizes) and listed["standing"].isdisjoint(sizes)


def test_flips_spread_over_the_day():
    flow = market(day=1)
    for number, start in enumerate(flow.rng.uniform(100, 3500, 14)):
        for layer in range(3):
            flow.show(start + layer / 50, start + 0.7, number % 2, 0, int(flow.rng.integers(600, 750)))
        flow.trade(start + 0.702, number % 2)
    tables = detect(market(seed=5), flow)
    assert set(tables("alerts").kind) == {"flipping"} and tables("alerts").cycles.sum() >= 10
    assert set(tables("alerts").pattern) == {"taker"} and tables("alert_orders").placed_seq.is_unique


def test_a_lone_order_is_ranked_and_not_proved():
    flow = market()
    flow.show(1000, 1002, d.BID, 1, 2 * DEPTH)
    tables = detect(flow)
    assert tables("alerts").empty and tables("cycles").nlargest(1, "score")["size"].tolist() == [2 * DEPTH]


def test_one_extreme_cycle_alerts():
    flow = market()
    flow.show(1000, 1005, d.BID, 1, 25 * DEPTH)
    (alert,) = detect(flow)("alerts").itertuples()
    assert (alert.kind, alert.cycles, alert.size_score) == ("large", 1, pytest.approx(alert.score))


@pytest.mark.parametrize(("size", "named"), [(0.12, False), (1.0, True)])
def test_a_habit_too_small_to_move_the_imbalance_never_alerts(size, named):
    flow = market(names=True)
    for start in range(100, 3500, 20):
        flow.show(start, start + 3, d.BID, 1, int(size * DEPTH) + 1, "S")
        flow.trade(start + 2.9, d.ASK, "S", flow.anyone())
    tables = detect(flow)
    assert len(tables("pressure").query("trader == 'S' and pressure > 0.1")) > 160
    assert ("S" in set(tables("alerts").trader)) == named == tables("trader_cases").flagged.any()


def pressure_of(change):
    flow = market(900, names=True)
    order = flow.place(500, d.BID, 1, DEPTH, "S")
    flow.cancel(505, order, change(flow, order))
    return detect(flow)("pressure").query("trader == 'S' and side == 'buy'").pressure.sum()


def test_fills_and_the_other_side_reduce_pressure_by_degrees():
    def filled(size):
        return lambda flow, order: flow.cancel(502, order, size, d.FILL) or DEPTH - size

    def twin(level, size):
        return lambda flow, _: flow.show(500, 505, d.ASK, level, size, "S")

    plain = pressure_of(lambda *_: None)
    assert plain == pytest.approx(1, abs=0.05)
    assert 0.99 * plain < pressure_of(filled(1)) < plain and pressure_of(twin(12, DEPTH // 2)) > 0.5 * plain
    for changes in (map(filled, (250, 750, 1500, 2500)), (twin(1, size) for size in (500, 1500, 2500, 4000))):
        falling = [plain, *map(pressure_of, changes)]
        assert falling == sorted(set(falling), reverse=True) and falling[1] > 0.85 and falling[-1] < 0.1


@pytest.mark.parametrize("way", ["amended", "cancel first", "new order first"])
def test_a_moved_order_counts_for_the_minutes_that_it_stood(way):
    flow = market(900)
    order = flow.place(200, d.BID, 3, 4000)
    for move in range(1, 60):
        time, level = 200 + 5 * move, 3 + move % 2
        flow.cancel(time, order)
        wait = {"amended": 0, "cancel first": 0.05, "new order first": -0.01}[way]
        order = flow.place(time + wait, d.BID, level, 4000, id=order[3] if way == "amended" else None)
    flow.cancel(500, order)
    tables = detect(flow)
    own = tables("pressure").merge(tables("cycle_shapes").query("order_size == 4000").cycle_id)
    assert len(own) == 60 and own.repetitions.sum() == pytest.approx(
        1 + 59 * (1 - math.exp(-1.6 * 5 / 60)), abs=1
    )
    assert own.standing_s.max() == pytest.approx(300, rel=0.2)


def test_an_order_that_moves_the_opening_price_and_leaves_is_found():
    flow = market(names=True)
    bid, ask = flow.place(-500, d.BID, 0, 4000, "T1"), flow.place(-490, d.ASK, -1, 3000, "T2")
    genuine = flow.place(-480, d.ASK, -1, 1000, "S")
    flow.show(-400, -100, d.BID, -4, 2 * DEPTH, "S")
    for order in (bid, ask, genuine):
        flow.cancel(-1, order, kind=d.FILL)
    tables = detect(flow)
    (alert,) = tables("alerts").itertuples()
    assert (alert.kind, alert.trader) == ("auction", "S") and "indicative price by up to 4." in alert.reason
    assert tables("alert_orders").role.tolist() == ["withdrawn", "genuine"]


def test_a_market_maker_is_quiet_only_for_its_other_side():
    flow = market()
    for start in range(1000, 1600, 10):
        for side in (d.BID, d.ASK):
            flow.show(start, start + 8, side, 1, int(flow.rng.integers(3000, 6000)))
    assert detect(flow)("alerts").empty
    assert len(detect(flow, alerts={"ignore": ["excuses"]})("alerts"))


@pytest.mark.parametrize(("sides", "alerts"), [((d.BID,), True), ((d.BID, d.ASK), False)])
def test_quotes_that_are_moved_on_their_own_clocks_offset_each_other(sides, alerts):
    flow = market()
    for side in sides:
        moves = 100 + flow.rng.exponential(40, 80).cumsum()
        for start, end in itertools.pairwise(moves[moves < 3500]):
            flow.show(start + 0.01, end, side, 2, 2400 + 300 * side)
    assert bool(len(detect(flow)("alerts"))) == alerts


def test_cycles_that_many_accounts_share_name_nobody():
    flow = market(names=True)
    for number, start in enumerate(range(1000, 1400, 20)):
        flow.show(start, start + 2, d.ASK, 1, 6111, f"S{number}")
    tables = detect(flow)
    (alert,) = tables("alerts").itertuples()
    assert alert.cycles == 20 and "no one trader: 20 took part" in alert.reason
    assert pd.isna(alert.trader) and not tables("trader_cases").flagged.any()


def test_a_quote_that_flickers_while_nothing_trades_is_quiet():
    for trades, alerts in ((False, 0), (True, 1)):
        flow = market(1800)
        for start in range(1810, 1900, 4):
            flow.show(start, start + 1, d.BID, 0, 4321)
        if trades:
            flow.trade(1850.5, d.ASK)
        assert len(detect(flow)("alerts")) == alerts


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
        cases.trader[cases.flagged].tolist() == ["Fund"]
        and cases.days[0] == 5
        and cases.cycles_with_fill[0] == cases.cycles[0] >= 4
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
    assert tables("pressure").query("trader == 'S'").own_fill.all()
    assert "S" not in set(tables("alerts").trader) and not tables("trader_cases").flagged.any()


def test_an_account_has_one_owner():
    with pytest.raises(ValueError, match="`A` stands in two groups"):
        Settings.build(related={"accounts": {"X": ["A"], "Y": ["A"]}})


@pytest.mark.parametrize(("market", "spoofer"), [("abides", "T1001"), ("pymarketsim", "SP193")])
def test_the_spoofers_that_others_wrote(real_data, market, spoofer):
    rows = pd.read_csv(real_data / f"{market}/spoofed.csv.gz", dtype=str)
    named, nameless = (
        spoof_pipeline.run(feed) for feed in (rows, rows.drop(columns=["trader", "other_trader"]))
    )
    cases, control = named["trader_cases"], spoof_pipeline.run(real_data / f"{market}/control.csv.gz")
    assert set(named["alerts"].trader) == {spoofer} == set(cases.trader[cases.flagged])
    best = nameless["alert_orders"].merge(nameless["alerts"].nlargest(1, "score").alert_id)
    assert best.order_id.isin(rows.order_id[rows.trader == spoofer]).mean() > 0.9
    assert control["alerts"].empty and not control["trader_cases"].flagged.any()
