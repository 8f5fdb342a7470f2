"""The baselines that look at orders, on a day worked by hand and against a plain twin."""

import numpy as np
import pytest
from planting_tools import tape
from scipy.stats import binom

from spoof_pipeline import diffs as d
from spoof_pipeline.evaluation import rules
from spoof_pipeline.evaluation.planting import HONEST, Owners, merge, plant_campaign


def day():
    return tape(length_s=1500)


def test_the_level_lets_just_so_many_untouched_leads_through():
    untouched = rules.Leads(np.array([5.0, 9, 7]), np.full(3, rules.NONE))
    planted = rules.Leads(np.array([9.0, 8, 6, 20]), np.array([0, 1, 2, rules.NONE]))
    found = [rules.finds(planted, untouched, allowed, 3).tolist() for allowed in (0, 1, 2, 5)]
    assert found == [[False] * 3, [True, True, False], [True] * 3, [True] * 3]


@pytest.mark.parametrize(
    ("kind", "rule"), [("far", rules.LARGE), ("same-size", rules.REPEATED), ("wall", rules.STANDING)]
)
def test_each_rule_finds_the_kind_that_it_is_made_for(kind, rule):
    untouched, planted = (rules.leads(p, day()) for p in (merge(day(), []), plant_campaign(day(), kind)))
    assert any(rules.finds(own, untouched[key], 0, 1)[0] for key, own in planted.items() if key[0] == rule)
    assert not any(rules.finds(own, own, 0, 1)[0] for own in untouched.values())


def test_a_small_peg_is_regular_and_harmless():
    rows = plant_campaign(day(), "small-peg").rows
    assert len(rows) > 100 and rows.change.cumsum().max() <= 0.12 * np.mean(day().depth)


@pytest.mark.parametrize("kind", [kind for kind in HONEST if kind != "small-peg"])
def test_a_careless_rule_falls_for_each_look_alike(kind):
    copies = (plant_campaign(day(), kind, seed) for seed in range(3))
    assert any(rules.careless(rules.leads(planted, day()), 1)[0] for planted in copies)


def test_the_test_by_trader_agrees_with_a_plain_twin():
    named = Owners(day()).name(plant_campaign(day(), "same-size"))
    diffs, (name,) = named.feed.diffs, named.episodes.trader
    maker, taker = (np.array(names.to_pylist()) == name for names in (diffs.trader, diffs.other_trader))
    orders = rules.cancelled_orders(named, day())
    net = np.zeros(len(diffs))
    for order in orders[orders.near & orders.unfilled & maker[orders["first"]]].itertuples():
        gone = diffs.time.searchsorted(diffs.time[order.last] + d.SECOND // 100, "right")
        net[order.first : gone] += order.depths * (1 if order.side == d.BID else -1)
    fills = np.flatnonzero(diffs.kind == d.FILL)
    trades, expected = fills[np.r_[True, np.diff(diffs.time[fills]) > 0]], 0
    for side, way in ((d.ASK, 1), (d.BID, -1)):
        own = fills[np.where(diffs.side[fills] == side, maker[fills], taker[fills])]
        own = own[np.r_[True, np.diff(diffs.time[own]) >= 2 * d.SECOND]]
        chance = max(np.mean(way * net[trades] >= 0.5), 1 / len(diffs))
        expected -= np.log10(binom.sf(np.sum(way * net[own] >= 0.5) - 1, len(own), chance))
    found = rules.leads(named, day())[rules.BY_TRADER, "from 0.5 D"]
    assert found.scores[found.episodes == 0] == pytest.approx([expected])
    assert expected > 1
