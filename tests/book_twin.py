"""A plain, slow order book, and random order flow to hold the compiled one to it."""

import datetime as dt
import random
from collections import defaultdict

from spoof_pipeline import diffs as d
from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.settings import Settings

DAY = d.SymbolDay("TEST", dt.date(2024, 3, 1))
START = 1_709_300_000 * d.SECOND
CENT = d.PRICE_SCALE // 100


def flow(*rows, **more):
    """Rows of (seconds, kind, side, cents, change[, order id[, aggressor id]])."""
    rows = [(*row, d.NO_ID, d.NO_ID)[:7] for row in rows]
    seconds, kind, side, cents, change, order, other = zip(*rows, strict=True)
    times = [START + round(s * 1e6) * 1000 for s in seconds]
    prices = [c * CENT for c in cents]
    return d.Diffs.of(times, kind, side, prices, change, order_id=order, other_order_id=other, **more)


def replayed(diffs, settings=None, **info):
    """A function from a day-stage table's name to its rows."""
    tables = MemoryTables([d.MemoryFeed(d.FeedInfo(DAY, "test", tick=CENT, **info), diffs)])
    tables.run(PIPELINE.day_steps, DAY, settings or Settings())
    return lambda name: tables.frame(name, DAY)


def twin_books(diffs):
    """After each row: (bids, asks), each a list of (price, size), best first."""
    sides = defaultdict(int), defaultdict(int), defaultdict(int)
    for side, price, change in zip(diffs.side, diffs.price.tolist(), diffs.change.tolist(), strict=True):
        sides[side][price] = max(sides[side][price] + change, 0)
        bids, asks = ([(p, s) for p, s in sorted(levels.items()) if s] for levels in sides[:2])
        yield bids[::-1], asks


def random_flow(seed, events=400, ids=True):
    """An uncrossed market with price-time priority, stub quotes and many equal stamps.

    Also gives each market order as (time, side, size, the opposite side's levels before it).
    """
    rng = random.Random(seed)
    resting, rows, orders, now = ([], []), [], [], 0.0
    for number in range(1, events):
        now += rng.choice([0, 0, 0.001, 0.03, 0.4])
        side = rng.randrange(2)
        sign = -1 if side == d.BID else 1
        own, other = resting[side], resting[1 - side]
        own.sort(key=lambda order: (sign * order[0], order[2]))
        action = rng.random()
        if action < 0.55 or len(own) < 4:
            edge = min((order[0] for order in other), key=lambda p: -sign * p, default=10_000)
            cents = edge + sign * rng.choice([1, 2, 3, rng.randrange(1, 60), 9_000])
            own.append([cents, rng.randrange(1, 500), number])
            rows.append((now, d.ADD, side, *own[-1]))
        elif action < 0.85:
            order = rng.choice(own)
            size = rng.choice([order[1], rng.randint(1, order[1])])
            order[1] -= size
            rows.append((now, d.CANCEL, side, order[0], -size, order[2]))
        else:
            now += 0.002
            levels = defaultdict(int)
            for cents, size, _ in own:
                levels[cents] += size
            wanted = rng.randint(1, sum(order[1] for order in own[:3]))
            orders.append((now, "sell" if side == d.BID else "buy", wanted, list(levels.items())))
            for order in own:
                if size := min(wanted, order[1]):
                    order[1] -= size
                    wanted -= size
                    rows.append((now, d.FILL, side, order[0], -size, order[2], number))
        own[:] = [order for order in own if order[1]]
    return flow(*(row if ids else row[:5] for row in rows)), orders


def cut(diffs, seed, pieces=12):
    """The rows in random chunks, some of them empty."""
    edges = sorted([0, len(diffs), *random.Random(seed).choices(range(len(diffs)), k=pieces)])
    return [diffs[a:b] for a, b in zip(edges, edges[1:])]  # noqa: B905, RUF007
