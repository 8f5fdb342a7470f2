"""A small market written by hand: a steady book of five levels a side, in which tests place orders."""

import datetime as dt

import numpy as np

from spoof_pipeline import diffs as d
from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.settings import Settings

OPEN = 1_709_560_800 * d.SECOND  # 2024-03-04 14:00 UTC
DEPTH = 5_000  # of five levels


class Flow:
    """Each second someone places and cancels a small order, and someone trades. Level 0 is the best price."""

    def __init__(self, seconds=600, seed=0, symbol="ABC", day=0, names=False):
        self.rows, self.ids, self.rng, self.names = [], 0, np.random.default_rng(seed), names
        self.day = d.SymbolDay(symbol, dt.date(2024, 3, 4) + dt.timedelta(day))
        self.open = OPEN + day * 86_400 * d.SECOND
        for side in (d.BID, d.ASK):
            for level in range(5):
                self.place(0, side, level, DEPTH // 5)
        for second in range(1, seconds):
            side, start = int(self.rng.integers(2)), second + self.rng.random()
            order = self.place(
                start, side, int(self.rng.integers(5)), int(self.rng.integers(1, 90)), self.anyone()
            )
            self.cancel(start + self.rng.exponential(2), order)
            self.trade(second + self.rng.random(), int(self.rng.integers(2)), self.anyone(), self.anyone())

    def anyone(self):
        return f"T{self.rng.integers(100)}" if self.names else None

    def add_row(self, time, kind, side=d.NO_SIDE, price=0, change=0, id=d.NO_ID, trader=None, taker=None):
        self.ids += 1
        aggressor = self.ids if kind == d.FILL else d.NO_ID
        self.rows.append(
            (self.open + round(time * d.SECOND), kind, side, price, change, id, aggressor, trader, taker)
        )

    def place(self, time, side, level, size, trader=None, id=None):
        price, id = round((100 - level if side == d.BID else 101 + level) * d.PRICE_SCALE), id or self.ids + 1
        self.add_row(time, d.ADD, side, price, size, id, trader)
        return side, price, size, id, trader

    def cancel(self, time, order, size=None, kind=d.CANCEL, taker=None):
        side, price, whole, id, trader = order
        self.add_row(time, kind, side, price, -(size or whole), id, trader, taker)

    def show(self, start, end, side, level, size, trader=None):
        self.cancel(end, self.place(start, side, level, size, trader))

    def trade(self, time, side, maker=None, taker=None):
        """A small order rests on this side, and is filled."""
        self.cancel(time, self.place(time - 0.01, side, 0, 7, maker), kind=d.FILL, taker=taker)

    def feed(self, ids=True):
        *numbers, id, aggressor, trader, taker = zip(*sorted(self.rows, key=lambda row: row[0]), strict=True)
        more = {"order_id": id, "other_order_id": aggressor} if ids else {}
        more |= {"trader": trader, "other_trader": taker} if any(trader) else {}
        return d.MemoryFeed(d.FeedInfo(self.day, "test", tick=d.PRICE_SCALE), d.Diffs.of(*numbers, **more))


def day_tables(feed, owners=None):
    """The tables that follow from the feed alone, by name."""
    tables = MemoryTables([feed])
    tables.run(PIPELINE.day_steps, feed.info.day, Settings.build(related={"accounts": owners or {}}))
    return {name: rows.to_pandas() for (name, _), rows in tables.stored.items()}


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
    return lambda name: tables.frame(name, flows[-1].day if TABLES[name].partitioned else None)


def market(seconds=3600, **options):
    """With an ordinary cycle every minute or so."""
    flow = Flow(seconds, **options)
    for start in flow.rng.uniform(10, seconds - 200, seconds // 60):
        size, level = int(0.1 * DEPTH / flow.rng.uniform(0.1, 1)), int(flow.rng.integers(5))
        life = min(flow.rng.lognormal(2, 1.5), 180)
        flow.show(start, start + life, int(flow.rng.integers(2)), level, size, flow.anyone())
    return flow


def spoof(fakes, fills, start, account="S", taker=None):
    fakes.show(start, start + 3, d.BID, 1, int(fakes.rng.integers(4000, 6000)), account)
    fills.trade(start + 2.9, d.ASK, taker or account, fills.anyone())
