"""Small order logs and feeds written by hand, and what is made of them."""

import numpy as np
import pandas as pd
from log_tools import DATE, MILLISECOND, firm

from spoof_pipeline import diffs as d
from spoof_pipeline.diffs import PRICE_SCALE, REASON_NAMES, SECOND
from spoof_pipeline.own_orders.findings import quality_columns
from spoof_pipeline.own_orders.store import with_own_orders

START = pd.Timestamp("2024-03-04 15:00Z").value


def table(header, *rows):
    """Each row starts with its seconds after START."""
    lines = [
        f"2024-03-04T15:00:{float(row.split(',')[0]):06.3f}Z,ABC,{row.partition(',')[2]}" for row in rows
    ]
    return "\n".join([f"time,symbol,{header}", *lines]) + "\n"


def told(feed):
    diffs, unit = feed.diffs, 10**feed.info.size_decimals
    return [
        f"{(time - START) / SECOND:g} {REASON_NAMES[kind]} "
        f"{(change or size) / unit:g}@{price / PRICE_SCALE:g}"
        for time, kind, price, change, size in zip(
            diffs.time, diffs.kind, diffs.price, diffs.change, diffs.size, strict=True
        )
    ]


def fix(*messages, version="FIX.4.4", mark="\x01", prefix=""):
    """Each message starts with its seconds after START."""
    lines = []
    for number, message in enumerate(messages, 1):
        seconds, kind, *fields = message.split()
        stamp = f"20240304-15:00:{float(seconds):06.3f}"
        head = [f"8={version}", "9=99", f"35={kind}", "49=EX", "56=US", f"34={number}", f"52={stamp}"]
        lines.append(prefix + mark.join([*head, *fields, "10=000", ""]))
    return "\n".join(lines) + "\n"


def join(feed, log, settings=None):
    (joined,), _ = with_own_orders([feed], log, settings)
    joined = d.MemoryFeed.load(joined)
    return joined.diffs, quality_columns(joined.info.counts)


def shares(day, diffs, column):
    """Of the firm's rows: those named rightly, and those named wrongly."""
    truth = getattr(day.diffs, column).to_pandas()
    truth, found = truth.where(truth.isin(firm(day))), getattr(diffs, column).to_pandas()
    return (truth == found).sum() / truth.count(), (found.notna() & (truth != found)).sum() / truth.count()


def share_of_distinct_orders(day, diffs):
    """The share named rightly of the firm's rows, without the orders that a jittery log cannot tell apart.

    Those have a twin: another account's order that is alike, and starts and ends within 0.25 ms of it.
    """
    rows = pd.DataFrame({name: getattr(day.diffs, name) for name in ("time", "side", "price", "change")})
    rows = rows.assign(id=day.diffs.order_id, owner=day.diffs.trader.to_pandas())
    orders = rows.groupby("id", as_index=False).agg(
        side=("side", "first"), price=("price", "first"), changes=("change", tuple),
        start=("time", "first"), end=("time", "last"), owner=("owner", "first"),
    )  # fmt: skip
    pairs = orders[orders.owner.isin(firm(day))].merge(orders, on=["side", "price", "changes"])
    apart = np.maximum((pairs.start_x - pairs.start_y).abs(), (pairs.end_x - pairs.end_y).abs())
    twins = pairs.id_x[(pairs.owner_x != pairs.owner_y) & (apart < MILLISECOND / 4)]
    distinct = rows.owner.isin(firm(day)) & ~rows.id.isin(twins)
    return (diffs.trader.to_pandas() == rows.owner)[distinct].mean()


def feed_of(*rows):
    """Each row is milliseconds, kind, price, change and id, on the bid."""
    time, kind, price, change, order = np.array(rows).T
    diffs = d.Diffs.of(
        START + time * MILLISECOND, kind, 0 * kind, price * d.PRICE_SCALE, change, order_id=order
    )
    return d.MemoryFeed(d.FeedInfo(d.SymbolDay("ABC", DATE), "test"), diffs)


def log_of(*rows, **more):
    log = pd.DataFrame(rows, columns=["time", "account", "order_id", "price", "qty", "leaves_qty", "status"])
    return log.assign(time=pd.to_datetime(START + log["time"] * MILLISECOND, utc=True), side="Buy", **more)
