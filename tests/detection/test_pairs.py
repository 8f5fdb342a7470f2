"""One account's pressure against another's fills."""

import datetime as dt
import itertools
import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from order_flows import Flow, detect, market, spoof

import spoof_pipeline
from spoof_pipeline import diffs as d
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.links import best_links
from spoof_pipeline.detection.pair_test import neighbours, usual_shares

STARTS = range(300, 1700, 170)


def flagged(tables):
    pairs = tables("trader_pairs").query("flagged")
    return set(zip(pairs.placer.fillna("anyone"), pairs.beneficiary, strict=True))


@pytest.mark.parametrize(("placers", "found"), [
    (["A"], "A"), (["A1", "A2", "A3", "A4", "A5"], "anyone"), ([None], "anyone"),
])  # fmt: skip
def test_the_account_that_gains_is_found_whoever_places_the_fakes(placers, found):
    flow = market(1800, names=True)
    for start, placer in zip(STARTS, itertools.cycle(placers)):
        spoof(flow, flow, start, placer, taker="B")
    tables = detect(flow)
    assert flagged(tables) == {(found, "B")}
    pair = tables("trader_pairs").iloc[0]
    assert (pair.cycles_with_fill, pair.traded_size) == (len(STARTS), 7 * len(STARTS))
    assert pair.expected_with_fill < 1 and pair.fill_share > 10 * pair.usual_fill_share
    assert "B" not in set(tables("trader_cases").query("flagged").trader)


def test_one_cycle_a_day_adds_up_to_a_pair():
    days = [market(900, seed=day, day=day, names=True) for day in range(5)]
    for flow in days:
        spoof(flow, flow, 500, "A", taker="B")
    assert flagged(detect(*days[:1])) == set() and flagged(detect(*days)) == {("A", "B")}


class WithMaker(Flow):
    """One account makes 30% of the passive sales, and no others."""

    def trade(self, time, side, maker=None, taker=None):
        super().trade(time, side, "maker" if side == d.ASK and self.rng.random() < 0.3 else maker, taker)


def test_the_only_named_account_is_not_flagged_for_ordinary_trading():
    flow = market(names=True)
    flow.rows = [(*row[:7], *(name if name == "T1" else None for name in row[7:])) for row in flow.rows]
    tables = detect(flow)
    assert len(tables("pair_fills")) and (tables("trader_pairs").score < 0.5).all()


def test_following_the_imbalance_quoting_into_it_or_taking_the_order_is_clean():
    flow = WithMaker(3600, names=True)
    for start in range(100, 3500, 25):
        order = flow.place(start, d.BID, 1, 5000, "A")
        flow.cancel(start + 1, order, 100, d.FILL, "takes the order")
        flow.cancel(start + 3, order, 4900)
        flow.trade(start + 3.1, d.BID, flow.anyone(), "follower")  # sells once the bids have gone
        for lag in (1.5, 2.9):  # buys while they are there
            flow.trade(start + lag, d.ASK, flow.anyone(), "follower")
    assert flagged(detect(flow)) == set()


@pytest.mark.parametrize("taker", ["S", "B"])
def test_across_products(taker):
    fakes, fills = market(1800, names=True), market(1800, seed=1, symbol="XYZ", names=True)
    for start in STARTS:
        spoof(fakes, fills, start, taker=taker)
    together, opposite = {"together": ["ABC", "XYZ"]}, {"together": ["ABC"], "opposite": ["XYZ"]}
    table = "trader_cases" if taker == "S" else "trader_pairs"
    found = detect(fills, fakes, related={"symbols": [together]})(table).iloc[0]
    assert found.flagged and found.related and found.cycles_with_fill == len(STARTS)
    assert (
        "related"
        not in detect(fills, fakes, related={"symbols": [opposite]})(table).query("flagged").reason.sum()
    )


@pytest.mark.parametrize("name", ["pymarketsim/control", "pymarketsim/spoofed", "abides/control"])
def test_no_pair_of_honest_agents_is_flagged(real_data, name):
    results = spoof_pipeline.run(real_data / f"{name}.csv.gz")
    assert len(results["pair_fills"]) and not results["trader_pairs"].flagged.any()


def test_usual_shares_equal_a_plain_count():
    rng = np.random.default_rng(0)
    kind, owner = rng.integers(3, size=1500), rng.integers(-1, 4, 1500) * (np.arange(1500) // 500 + 1) % 7 - 1
    weight = rng.random(1500) * (rng.random(1500) < 0.3)
    tested = np.flatnonzero(weight)
    near = neighbours(kind, owner)[tested]
    for at, share in zip(
        tested, usual_shares(near, 0 * tested, owner[tested] + 1, weight[tested]), strict=True
    ):
        own, rank = owner[kind == kind[at]] == owner[at], np.sum(kind[:at] == kind[at])
        left = np.where(np.arange(1500) == at, 1, 1 - weight)[kind == kind[at]]
        around = slice(max(rank - 100, 0), rank + 101)
        assert share == pytest.approx(max(own.mean(), np.average(own[around], weights=left[around])))


def tables_of(hits, gain=2.0, miss=-0.3):
    """From `[placer, day]`: each placer has one cycle a day, and B trades against it where `hits`."""
    placers, days = (values.ravel() for values in np.indices(hits.shape))
    rows = pd.DataFrame(
        {"placer": placers.astype(str), "symbol": "ABC", "related": False, "least_pressure": 1.6}
        | {"date": [dt.date(2024, 1, 1) + dt.timedelta(int(day)) for day in days]}
    )
    placed = dict.fromkeys(("cycles", "cycles_with_trade", "trades", "withdrawn_size", "weight"), 1)
    filled = dict.fromkeys(("cycles_with_fill", "traded_size", "lift"), 1) | {"share": 0.01}
    return (
        pa.table(rows.assign(**placed, accounts=50, evidence=miss)),
        pa.table(rows[hits.ravel()].assign(**filled, beneficiary="B", evidence=gain)),
    )


def test_the_best_run_of_dates_is_the_one_that_trying_all_finds():
    hits = np.random.default_rng(0).random((30, 40)) < np.linspace(0.02, 0.4, 30)[:, None]
    links, evidence = best_links(*tables_of(hits)).set_index("placer"), np.where(hits, 1.7, -0.3)
    for placer, days in enumerate(evidence):
        runs = itertools.combinations(range(41), 2)
        best = max(days[first:stop].sum() - math.log10(40) * (first > 0) for first, stop in runs)
        raw = best - math.log10(1 + 30 * 50 / 10**C.pair_slack)
        if raw >= -1:
            link, limit = links.loc[str(placer)], (2.4 / C.harmless) ** 2
            assert link.score == pytest.approx(raw * limit / (limit + max(raw, 0)))
            counted = hits[placer, (link.from_date - dt.date(2024, 1, 1)).days :][: link.cycles]
            assert link.cycles_with_fill == counted.sum() and counted[-1]
        else:
            assert str(placer) not in links.index
    assert 10 < len(links) < 30


def test_fair_bets_keep_to_the_budget_and_honest_months_hide_nothing():
    rng, found = np.random.default_rng(0), 0
    for _ in range(12):
        hits = rng.random((40, 60)) < 0.1
        found += (
            best_links(*tables_of(hits, math.log10(11), math.log10(0.5))).score > -math.log10(0.2)
        ).sum()
    assert found <= 12 * 0.2
    hits[7, -10:] = True
    placed, filled = tables_of(hits, math.log10(11), math.log10(0.5))
    links = best_links(placed, filled).reset_index(drop=True)
    assert links.placer[0] == "7" and links.score[0] > 1
    shuffled = best_links(placed.take(rng.permutation(len(placed))), filled).reset_index(drop=True)
    pd.testing.assert_frame_equal(shuffled, links)
