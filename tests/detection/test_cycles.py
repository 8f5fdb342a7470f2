import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from order_flows import Flow, day_tables

from spoof_pipeline import diffs as d
from spoof_pipeline.execution import memory
from spoof_pipeline.simulation.market import MarketLaws, simulate_day


def cycles_of(flow, **options):
    return day_tables(flow.feed(**options))["cycle_shapes"]


@pytest.fixture
def flow():
    return Flow(200)


@pytest.fixture(scope="module")
def simulated():
    return simulate_day("SIM", dt.date(2024, 3, 4), MarketLaws(length_s=600, traders=True), 0).feed


def test_small_orders_make_no_cycle(flow):
    assert cycles_of(flow).empty


@pytest.mark.parametrize("ids", [True, False])
def test_layers_built_and_pulled_slowly_are_one_cycle(flow, ids):
    for layer in range(8):
        flow.show(100 + layer, 130 + layer / 2, d.ASK, 1 + layer % 3, 300)
    (cycle,) = cycles_of(flow, ids=ids).itertuples()
    assert (cycle.side, cycle.orders, cycle.size, cycle.order_size) == ("sell", 8, 2400, 300)
    assert cycle.lifetime_s == pytest.approx(28.25)
    assert (cycle.end_time - cycle.start_time).total_seconds() == 33.5


def test_orders_that_did_not_rest_together_are_apart(flow):
    flow.show(100, 101, d.BID, 2, 3000)
    flow.show(102, 103, d.BID, 2, 3000)
    assert cycles_of(flow).orders.tolist() == [1, 1]


def test_an_order_cut_to_a_stub_is_withdrawn(flow):
    flow.cancel(105, flow.place(100, d.BID, 2, 3000), size=2999)
    assert day_tables(flow.feed())["withdrawals"]["size"].tolist() == [2999]


def test_quotes_on_both_sides_offset_each_other_unless_their_owners_differ():
    for other, opposite in (("A", [2000, 2000]), ("B", [0, 0])):
        flow = Flow(200)
        flow.show(100, 104, d.BID, 0, 3000, "A")
        flow.show(100, 104, d.ASK, 0, 2000, other)
        assert cycles_of(flow).opposite_size.tolist() == pytest.approx(opposite)


def test_a_like_fill_speaks_less_for_a_child_order_the_longer_ago_it_was(flow):
    flow.show(40, 50, d.BID, 0, 2222)
    flow.cancel(95, flow.place(91, d.BID, 0, 2222), kind=d.FILL)
    flow.show(96, 105, d.BID, 0, 2222)
    flow.show(150, 160, d.BID, 0, 2222)
    before, next_one, later = cycles_of(flow).like_filled_size
    assert before == 0 <= later < next_one and next_one > 1500


@pytest.mark.parametrize(("after", "dodged"), [(0.003, True), (0.1, False)])
def test_a_flip_is_cancelled_just_before_a_market_order(flow, after, dodged):
    flow.show(100, 100.6, d.ASK, 0, 1500)
    flow.trade(100.6 + after, d.ASK)
    assert cycles_of(flow).dodged.tolist() == [dodged]


@pytest.mark.parametrize("fault", [d.GAP, d.SNAPSHOT, d.ADJUST])
def test_what_nobody_was_seen_to_cancel_is_no_cycle(flow, fault):
    order = flow.place(100, d.BID, 2, 3000)
    if fault == d.GAP:
        flow.add_row(101, d.GAP)
    flow.cancel(102, order, kind=d.CANCEL if fault == d.GAP else fault)
    assert cycles_of(flow).empty


def test_an_order_pulled_before_the_open_is_in_the_auction(flow):
    flow.show(0.1, 0.5, d.BID, 1, 9000)
    assert cycles_of(flow).in_auction.tolist() == [True]


def test_accounts_with_one_owner_make_one_cycle(flow):
    for account in "AB":
        flow.show(100, 104, d.BID, 2, 1500, account)
    assert day_tables(flow.feed())["cycle_shapes"].trader.tolist() == ["A", "B"]
    grouped = day_tables(flow.feed(), owners={"Fund": ["A", "B"]})
    assert grouped["cycle_shapes"].trader.tolist() == ["Fund"]
    assert grouped["withdrawals"].trader.tolist() == ["A", "B"]


def test_every_row_is_what_the_diffs_say(simulated):
    tables, diffs = day_tables(simulated), simulated.diffs
    orders, fills = tables["withdrawals"], tables["fills"]
    placed, cancelled = diffs[orders.placed_seq.to_numpy() - 1], diffs[orders.cancelled_seq.to_numpy() - 1]
    assert len(orders) > 50 and (placed.kind == d.ADD).all() and (cancelled.kind == d.CANCEL).all()
    assert (placed.order_id == cancelled.order_id).all() and (
        orders.order_id == placed.order_id.astype(str)
    ).all()
    assert (orders["size"] == -cancelled.change).all() and orders.trader.tolist() == placed.trader.to_pylist()
    shapes = tables["cycle_shapes"]
    assert orders.groupby("cycle_id").size().tolist() == (shapes.orders + shapes.replacements).tolist()
    traded = diffs.size[diffs.kind == d.FILL].sum()
    assert fills.groupby("side")["size"].sum().tolist() == [traded, traded]
    resting = fills[fills.passive]
    assert resting["first"].tolist() == (~resting.order_id.duplicated()).tolist()


@pytest.mark.parametrize("rows", [97, 1500])
def test_chunks_decimals_and_the_ids_spelling_change_nothing(simulated, rows, monkeypatch):
    diffs, whole = simulated.diffs, day_tables(simulated)
    other = dataclasses.replace(
        diffs, change=diffs.change * 1000, size=diffs.size * 1000,
        order_id=-2 - diffs.order_id, order_label=pa.array(diffs.order_id.astype(str)),
        other_order_id=np.where(diffs.other_order_id == d.NO_ID, d.NO_ID, -2 - diffs.other_order_id),
    )  # fmt: skip
    monkeypatch.setattr(memory, "CHUNK_ROWS", rows)
    pieces = day_tables(d.MemoryFeed(dataclasses.replace(simulated.info, size_decimals=3), other))
    for name in ("orders", "fills", "cycle_shapes", "withdrawals"):
        skipped = ["order_id"] if name == "fills" else []  # an aggressor's id has no spelling in the diffs
        pd.testing.assert_frame_equal(
            pieces[name].drop(columns=skipped), whole[name].drop(columns=skipped), check_exact=True
        )
    pd.testing.assert_frame_equal(pieces["trader_habits"], whole["trader_habits"])
