"""A simulated day whose owners are known, and the log that some of them kept."""

import datetime as dt
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline import diffs as d
from spoof_pipeline.own_orders.drop_copy import log_of
from spoof_pipeline.simulation.market import MarketLaws, Simulation

DATE = dt.date(2024, 3, 4)
MILLISECOND = d.SECOND // 1000
ACCOUNTS = [f"A{number}" for number in range(12)]


@cache
def known_day(seed=0, date=DATE):
    return d.MemoryFeed.load(Simulation("ABC", date, MarketLaws(length_s=300, traders=True), seed))


def firm(day):
    return sorted(day.diffs.trader.drop_null().unique().to_pylist())[::5]


def own_log(day, offset_ms=7, jitter_ms=1):
    return log_of(day, firm(day), offset_ms * MILLISECOND, jitter_ms * MILLISECOND)


def with_owners(feed, share=0.2):
    """Orders from before the feed, and trades against hidden ones, are nobody's."""

    def owners(ids, among):
        draw = pd.util.hash_array(ids) % round(len(ACCOUNTS) / share)
        return pa.array(ACCOUNTS).take(pa.array(draw, mask=(draw >= len(ACCOUNTS)) | ~among))

    diffs = feed.diffs
    placed = np.isin(diffs.order_id, diffs.order_id[diffs.kind == d.ADD]) & (diffs.change != 0)
    takers = np.where(diffs.other_order_id == d.NO_ID, diffs.time, diffs.other_order_id)
    pairs = [pd.MultiIndex.from_arrays(ids) for ids in ((diffs.order_id, takers), (takers, diffs.order_id))]
    in_auction = pairs[0].isin(pairs[1])  # both orders of the trade have a row
    trader = owners(diffs.order_id, placed)
    other = owners(takers, (diffs.kind == d.FILL) & (diffs.change != 0) & ~in_auction)
    return d.MemoryFeed(feed.info, replace(diffs, trader=trader, other_trader=other))


def history_of(log):
    """A row for each order, as brokers export them."""
    orders = log.groupby("order_id", sort=False)
    terms = orders[["symbol", "account", "side", "price", "qty", "status"]].last()
    stamps = {"created_at": orders["time"].first(), "updated_at": orders["time"].last()}
    return terms.assign(filled=orders["last_qty"].sum().round(9), **stamps).reset_index()


def public(day, ids=True):
    none = np.full(len(day.diffs), d.NO_ID)
    hidden = {} if ids else {"order_id": none, "other_order_id": none, "order_label": None}
    return d.MemoryFeed(day.info, replace(day.diffs, trader=None, other_trader=None, **hidden))


def netted(day, step):
    """One row for each level and interval, stamped at its end. Trades keep rows of their own."""
    rows = pd.DataFrame(
        {name: getattr(day.diffs, name) for name in ("kind", "side", "price", "change", "size")}
    )
    rows["time"], is_act = -(-day.diffs.time // step) * step, day.diffs.kind <= d.CANCEL
    acts = rows[is_act].groupby(["time", "side", "price"], as_index=False)[["change", "size"]].sum()
    acts["kind"] = np.where(acts["change"] > 0, d.ADD, d.CANCEL)
    rows = pd.concat([acts[acts["change"] > 0], rows[~is_act], acts[acts["change"] < 0]])
    rows = rows.sort_values("time", kind="stable")
    settled = rows["time"] != rows["time"].shift(-1)
    return d.MemoryFeed(day.info, d.Diffs.of(**{name: rows[name] for name in rows}, settled=settled))
