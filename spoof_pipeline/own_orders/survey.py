"""The first pass over the feed: its hours, whether it shares the log's order ids, and the log's clock."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spoof_pipeline.diffs import ADD, CANCEL, FILL, NO_ID, NO_SIDE, SECOND, DayFeed, Diffs, Ints
from spoof_pipeline.feeds.order_log.book_rows import book_rows
from spoof_pipeline.feeds.order_log.chains import mixed
from spoof_pipeline.feeds.order_log.events import OrderEvents, may_take, trade_prices
from spoof_pipeline.feeds.order_log.reports import NO_PRICE
from spoof_pipeline.feeds.order_log.states import TRADE
from spoof_pipeline.own_orders import findings
from spoof_pipeline.own_orders.clock import Clock, estimate
from spoof_pipeline.own_orders.matching import Timeline, is_trade

_SAMPLE = 3000  # of the log's book rows; and a third as many of its trades
_KEPT_ROWS = 1_000_000
_ID_FIELDS = ("exchange_order_id", "order_id")


@dataclass(frozen=True)
class Survey:
    span: tuple[int, int]  # the feed's first stamp and its last
    has_ids: bool
    id_field: str | None  # of the log's reports: the one that holds the feed's ids
    clock: Clock | None
    misfit: int  # see `findings`
    share: float  # of a sample of the log's rows: those with their like in the feed at that clock
    price: float  # the feed's usual one, without its sign; 0 if it has none


def spread(rows: Any, count: int) -> Any:
    return rows[:: len(rows) // count + 1]


def grain_of(time: Ints) -> int:
    """The step of stamps, such as a millisecond."""
    return int(np.gcd.reduce(time, initial=SECOND))


class _Tally:
    """What the pass keeps. If that grows too much, the rows with the commonest keys go: they tell least."""

    def __init__(self, keys: Ints, ids: Ints) -> None:
        self.keys, self.ids = np.unique(keys), np.unique(ids)
        self.kept, self.ids_met = np.zeros((2, 0), np.int64), np.zeros(0, np.int64)
        self.span, self.prices, self.grain = [2**62, 0], [2**62, -(2**62)], SECOND
        self.adds, self.adds_with_id, self.some_prices = 0, 0, [np.zeros(0, np.int64)]

    def add(self, diffs: Diffs) -> None:
        trades, adds = is_trade(diffs.kind), diffs.kind == ADD
        keys = mixed(
            np.where(trades, FILL, diffs.kind),
            np.where(trades, NO_SIDE, diffs.side),
            diffs.price,
            np.where(trades, diffs.size, diffs.change),
        )
        named = np.flatnonzero(adds & np.isin(diffs.order_id, self.ids))
        self.ids_met = np.union1d(self.ids_met, diffs.order_id[named])
        for own, time in ((keys, diffs.time), (mixed(keys[named], diffs.order_id[named]), diffs.time[named])):
            wanted = self.keys[self.keys.searchsorted(own) % len(self.keys)] == own
            self.kept = np.concatenate([self.kept, [own[wanted], time[wanted]]], 1)
        if self.kept.shape[1] > _KEPT_ROWS:
            keys, counts = np.unique(self.kept[0], return_counts=True)
            rarest = counts.argsort()
            common = keys[rarest[counts[rarest].cumsum().searchsorted(_KEPT_ROWS // 2) + 1 :]]
            self.keys, self.kept = (
                np.setdiff1d(self.keys, common),
                self.kept[:, ~np.isin(self.kept[0], common)],
            )
        self.span = [min(self.span[0], int(diffs.time[0])), int(diffs.time[-1])]
        if len(traded := diffs.price[trades]):
            self.prices = [min(self.prices[0], traded.min()), max(self.prices[1], traded.max())]
        self.grain = min(self.grain, grain_of(spread(diffs.time, 1000)))
        self.some_prices.append(np.abs(spread(diffs.price[adds | trades], 1000)))
        self.adds += int(adds.sum())
        self.adds_with_id += int((adds & (diffs.order_id != NO_ID)).sum())


def survey(feed: DayFeed, log: OrderEvents) -> Survey:
    events = log.events
    rows = book_rows(events, may_take(events))
    rows = spread(rows[(rows["kind"] == ADD) | (rows["kind"] == CANCEL)], _SAMPLE)
    trades = spread(events[(events["kind"] == TRADE) & ~events["undated"]], _SAMPLE // 3)
    row_keys, same = (
        mixed(rows["kind"], rows["side"], rows["price"], rows["change"]),
        np.ones(len(trades), int),
    )
    keys = np.concatenate(
        [row_keys, mixed(FILL * same, NO_SIDE * same, trade_prices(trades), trades["traded"])]
    )
    times, adds = np.concatenate([rows["time"], trades["time"]]), rows["kind"] == ADD
    ids = {field: log.reports[field][events["report"][rows["event"][adds]]] for field in _ID_FIELDS}
    id_keys = {field: mixed(row_keys[adds], own) for field, own in ids.items()}

    tally = _Tally(np.concatenate([[0], keys, *id_keys.values()]), np.setdiff1d([*ids.values()], NO_ID))
    for diffs in filter(len, feed):
        tally.add(diffs)
    span = tally.span[0], tally.span[1]

    # Two systems that count from 1 share ids by chance. The feed's own ids come with its prices and sizes.
    agreeing = {field: int(np.isin(own, tally.kept[0]).sum()) for field, own in id_keys.items()}
    shared = [field for field, own in ids.items() if 2 * agreeing[field] > np.isin(own, tally.ids_met).sum()]
    id_field = max(shared, key=agreeing.__getitem__, default=None)
    if id_field:
        keys[: len(rows)][adds] = id_keys[id_field]
    counted, grain = np.isin(keys, tally.keys), max(tally.grain, grain_of(events["time"]))
    timeline = Timeline(*tally.kept)
    has_ids, clock = 2 * tally.adds_with_id > tally.adds, None
    # A feed without ids may publish its book later than its trades, so the book's rows are tried alone first.
    for among in [counted & (np.arange(len(keys)) < len(rows))] * (not has_ids) + [counted]:
        clock = clock or estimate(
            keys[among], times[among], timeline, tally.kept[1], span, grain, bool(id_field)
        )
    misfit = findings.FITS if clock or not len(keys) else _misfit(log, tally)
    share, prices = 0.0, np.concatenate(tally.some_prices)
    if clock:
        times = clock.to_feed(times)
        due = counted & (times >= span[0] - clock.slack) & (times <= span[1] + clock.slack)
        share = np.count_nonzero(timeline.count(keys[due], times[due], clock.reach)) / max(due.sum(), 1)
    return Survey(
        span, has_ids, id_field, clock, misfit, share, float(np.median(prices)) if len(prices) else 0
    )


def _misfit(log: OrderEvents, tally: _Tally) -> int:
    time, price = log.events["time"], trade_prices(log.events)
    price, (low, high) = price[price != NO_PRICE], tally.prices
    if len(price) and 0 < low <= high and not low / 1.5 <= np.median(price) <= high * 1.5:
        return findings.OTHER_PRICES
    is_within = (time >= tally.span[0]) & (time <= tally.span[1])
    return findings.OTHER_ORDERS if is_within.any() else findings.OTHER_HOURS
