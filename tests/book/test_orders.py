"""The table `orders`, against a plain twin that keeps a dictionary of orders."""

import datetime as dt

import numpy as np
import pytest
from order_flows import Flow, day_tables

from spoof_pipeline import diffs as d
from spoof_pipeline.book.ladder import Ladder, apply_diff, indicative_price
from spoof_pipeline.simulation.market import MarketLaws, simulate_day


def plain_orders(diffs):
    resting, rows = {}, []
    columns = diffs.kind, diffs.order_id, diffs.price, diffs.change
    for seq, (kind, id, price, change) in enumerate(zip(*map(np.ndarray.tolist, columns), strict=True), 1):
        if change > 0:
            resting[id] = [str(id), price / d.PRICE_SCALE, change, 0, seq]
        elif change:
            order = resting[id]
            left = order[2] - order[3] + change
            order[3] -= change * (kind == d.FILL)
            if kind == d.CANCEL:
                rows.append((*order, -change, seq, "reduced" if left else "cancelled"))
                order[2:4] = left, 0
            elif not left:
                rows.append((*order, 0, seq, "filled"))
            if not left:
                del resting[id]
    return rows + [
        (*order, 0, len(diffs), "resting") for order in sorted(resting.values(), key=lambda o: o[4])
    ]


def test_every_stretch_is_what_the_diffs_say():
    feed = simulate_day("SIM", dt.date(2024, 3, 4), MarketLaws(length_s=200), 0).feed
    names = ["order_id", "price", "size", "filled_size", "placed_seq", "cancelled_size", "end_seq", "reason"]
    assert list(day_tables(feed)["orders"][names].itertuples(False, None)) == plain_orders(feed.diffs)


def test_a_partial_cancel_starts_a_stretch_and_distance_is_averaged_over_time():
    flow = Flow(100)
    order = flow.place(10, d.BID, 2, 900, "A")
    flow.show(15, 20, d.BID, -0.5, 5)
    flow.cancel(20, order, 600)
    flow.cancel(30, order, 300)
    own = day_tables(flow.feed())["orders"].query("trader == 'A'")
    assert own[["size", "cancelled_size", "reason", "mean_distance"]].values.tolist() == [
        [900, 600, "reduced", 2.25],
        [300, 300, "cancelled", 2.0],
    ]
    assert own.placed_time.nunique() == 1 and own.start_time.iloc[1] == own.end_time.iloc[0]


@pytest.mark.parametrize("seed", range(20))
def test_the_indicative_price_trades_the_most_volume(seed):
    rng, ladder = np.random.default_rng(seed), Ladder()
    prices, sizes = 2 * rng.integers(95, 105, (2, 8)), rng.integers(1, 9, (2, 8))
    for side in (d.BID, d.ASK):
        for price, size in zip(prices[side], sizes[side], strict=True):
            apply_diff(ladder.levels, ladder.counts, 0, d.ADD, side, price, size)

    def traded(price):
        return min(sizes[0][prices[0] >= price].sum(), sizes[1][prices[1] <= price].sum())

    assert traded(indicative_price(ladder.levels, ladder.counts)) == max(map(traded, range(190, 210))) > 0
